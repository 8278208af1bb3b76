package doctor

import (
	"cmp"
	"context"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"authlab/internal/check/report"
	"authlab/internal/client/mcpclient"
	"authlab/internal/oauth/account"
	"authlab/internal/oauth/protected"
	"authlab/internal/rules"
	"authlab/internal/traffic"
)

func (t *trial) scopeToRequest() string {
	if t.asksForNoScope {
		return ""
	}
	scopes := strings.Fields(t.challenge.Scope)
	if len(scopes) == 0 {
		scopes = t.Resource.Scopes
	}
	if t.asksForIssuersScopes && len(t.Server.Scopes) > 0 {
		scopes = t.Server.Scopes
	}
	if t.addsOfflineAccess && len(scopes) > 0 && slices.Contains(t.Server.Scopes, "offline_access") {
		scopes = protected.Unique(append(slices.Clip(scopes), "offline_access"))
	}
	return strings.Join(scopes, " ")
}

// metadata returns what the client registers. A loopback redirect URI gets doctor's port and path, so that more can be shared.
func (t *trial) metadata() account.Metadata {
	uris := t.redirectURIs
	if t.loopbackHost != "" {
		uris = []string{t.callback.uri(t.loopbackHost)}
	} else if uris == nil { // an SDK's is the application's choice
		uris = []string{cmp.Or(t.doctor.RedirectURI, t.callback.uri("127.0.0.1"))}
	}
	sent := newClient("", t.applicationType, uris...)
	if t.omitsGrantTypes {
		sent.GrantTypes, sent.ResponseTypes = nil, nil
	}
	if t.registersScope {
		sent.Scope = t.scope
	}
	if methods := t.authMethods(); t.choosesAuthMethod && methods != nil && !slices.Contains(methods, "none") {
		sent.AuthMethod = t.secretMethod()
	}
	return sent
}

func (t *trial) getClientID(ctx context.Context) verdict {
	switch hasEndpoint := t.Server.RegistrationEndpoint != ""; {
	case t.bound && t.dpop == never:
		return fails("The server requires DPoP, and it sends no proofs.")
	case t.bound:
		return unknown("The server requires DPoP, and it is not known to send proofs unless it is set up to.")
	case t.usesDocument && t.Server.ClientDocuments && (!t.documentNeedsNone || slices.Contains(t.authMethods(), "none")):
		return unknown("It uses a client ID metadata document, which the issuer must fetch from its vendor. Doctor does not try that, so sign-in was not tested.")
	case !hasEndpoint && t.options.ClientID != "":
		return unknown("The metadata has no registration_endpoint, so it needs a client ID typed in. It was not tried with one.")
	case !hasEndpoint:
		return fails("It cannot register, since the metadata has no registration_endpoint. It needs a client ID that you make at the issuer.")
	case !t.options.Login:
		return unknown("It finds the issuer. Add --login to try its registration and sign-in.")
	case t.options.ClientID != "" || t.options.Policy.Skips("other-clients"):
		return unknown("It finds the issuer. Its registration was not tried, because of --client-id or --skip.")
	case !rules.IsSecure(t.Server.RegistrationEndpoint):
		return unknown("The registration_endpoint is neither https nor on loopback, so doctor does not use it.")
	case t.registersFromPage && t.noCORSAtRegistration && !strings.HasSuffix(t.Server.RegistrationEndpoint, "/register"):
		return fails("It registers from the browser unless the endpoint's path ends in /register, and CORS stops that.")
	}
	t.scope = t.scopeToRequest()
	t.client = t.register(ctx, t.metadata())
	if t.client.err != nil || t.client.refusal != nil {
		return t.whyNotRegistered(ctx)
	}
	if v := t.read(ctx, "the reply from the registration_endpoint", t.client.reply); v.status != "" {
		return v
	}
	t.UseRegistration(t.client.reply)
	t.Secret, t.RedirectURI = t.client.reply.Field("client_secret"), t.client.sent.RedirectURIs[len(t.client.sent.RedirectURIs)-1]
	if t.authMethod = asRegistered(t.client.reply); t.authenticates != nil {
		t.authMethod = t.authenticates(t.client.reply, t.authMethods())
	}
	if t.ClientID == "" {
		return fails("The reply from the registration_endpoint has no client_id.")
	}
	return verdict{}
}

func (t *trial) whyNotRegistered(ctx context.Context) verdict {
	what := "the registration_endpoint"
	if t.client.refusal != t.client.reply {
		what = "the token_endpoint, since it is a public client"
	}
	v := refusedAt(what, t.client.refusal, t.client.err)
	if own := t.doctor.own; v.status == report.Fails && own != nil && own.refusal == nil && t.client.err == nil {
		if accepted := t.firstAccepted(ctx, t.client, own.sent); accepted != nil {
			_, changes := differences(t.client, accepted)
			v.reason += " It would be accepted with " + changes + "."
		}
	}
	return v
}

func (t *trial) getCode(ctx context.Context) verdict {
	t.options.Scope, t.Resource.Resource = t.scope, t.resourceSent
	asked := t.newRequest(t.RedirectURI)
	for name, sent := range map[string]bool{"state": t.sendsState, "resource": t.resourceSent != "", "scope": t.scope != ""} {
		if !sent {
			asked.Del(name)
		}
	}
	const what = "the authorization_endpoint"
	w, err := t.follow(ctx, asked)
	answer := w.answer
	personHelped := t.doctor.answer != nil && t.doctor.unattended.endsInError() // doctor's own request met such a page too
	switch {
	case err != nil:
		return refusedAt(what, nil, err)
	case answer != nil:
		t.hasCode = true
	case w.last.Status == http.StatusTooManyRequests || w.last.Status >= http.StatusInternalServerError ||
		w.endsInError() && !needsPerson(w.last) && !personHelped:
		return refusedAt(what, w.last, nil)
	case t.doctor.answer == nil && w.leadsNowhere():
		return fails("The authorization_endpoint answers with %s, which does not lead back to the client.", w.last.Outcome())
	case t.doctor.answer == nil:
		if answer = t.askPersonOnce(ctx, asked); answer == nil {
			return unknown("Its authorization request is accepted, but no sign-in was finished.")
		}
	default:
		answer = t.doctor.answer
	}
	return t.readAnswer(answer)
}

// askPersonOnce uses the run's one sign-in, where doctor itself stopped before it. It does so only at an issuer
// on the server's own host, so that the server cannot get a token that was meant for another.
func (t *trial) askPersonOnce(ctx context.Context, asked url.Values) *traffic.Exchange {
	host := traffic.PlaceOf(t.MCPURL).Host
	if t.personAsked || t.basis != tested || traffic.PlaceOf(t.Server.AuthorizationEndpoint).Host != host || traffic.PlaceOf(t.Server.TokenEndpoint).Host != host {
		return nil
	}
	t.answer = t.askPerson(ctx, asked, "Sign in, as "+t.name+" would have you", t.options.LoginTimeout)
	t.hasCode = t.answer != nil
	return t.answer
}

func (t *trial) readAnswer(redirect *traffic.Exchange) verdict {
	answer, issuer := redirect.Answer(), t.Server.Issuer
	wrongState := t.sendsState && answer.Get("state") != redirect.Authorization.Params.Get("state")
	hasIss := answer.Get("iss") != "" || answer.Has("iss") && t.iss == checksIss
	wrongIss := issuer != "" && (hasIss && answer.Get("iss") != issuer || !hasIss && t.Server.SendsIssuer)
	switch t.Code = answer.Get("code"); {
	case answer.Get("error") == "access_denied" && !t.hasCode:
		return unknown("Its authorization request is accepted, but doctor's own sign-in was denied.")
	case answer.Has("error"):
		return fails("Its authorization request, with the scope %s and the resource %s, gets error=%s: %s.",
			cmp.Or(t.scope, "(none)"), cmp.Or(t.resourceSent, "(none)"), answer.Get("error"), cmp.Or(answer.Get("error_description"), "no description"))
	case t.Code == "":
		return fails("The redirect has no code.")
	case wrongState:
		return fails("It discards the redirect, which does not bring its state back.")
	case wrongIss && t.iss == 0:
		return unknown("The redirect's iss is not the metadata's issuer, and whether it checks that is not known.")
	case wrongIss && t.iss != ignoresIss:
		return fails("It discards the redirect, whose iss is %s, since the metadata's issuer is %s.", cmp.Or(answer.Get("iss"), "missing"), issuer)
	case hasIss && !t.Server.SendsIssuer && t.iss == needsIssPromised:
		return fails("It discards a redirect with iss unless the metadata has authorization_response_iss_parameter_supported: true.")
	}
	return verdict{}
}

// requestTokens authenticates as the client does, which may be wrongly.
func (t *trial) requestTokens(ctx context.Context) (*traffic.Exchange, error) {
	form, request := t.CodeRequest(), http.Request{Header: http.Header{"Content-Type": {traffic.FormType}, "Accept": {"application/json"}}}
	if t.resourceSent == "" {
		form.Del("resource")
	}
	if t.authMethod == "client_secret_basic" {
		request.SetBasicAuth(url.QueryEscape(t.ClientID), url.QueryEscape(t.Secret))
		form.Del("client_id")
	} else if t.authMethod == "client_secret_post" && t.Secret != "" {
		form.Set("client_secret", t.Secret)
	}
	reply, err := t.Send(ctx, http.MethodPost, t.Server.TokenEndpoint, request.Header, form.Encode())
	if err == nil {
		reply.Step, t.secrets = traffic.StepToken, append(t.secrets, reply.Secrets()...)
		t.AccessToken, t.RefreshToken, t.SecretInForm = reply.Field("access_token"), reply.Field("refresh_token"), t.authMethod == "client_secret_post"
		t.secrets = append(t.secrets, t.AccessToken, t.RefreshToken)
	}
	return reply, err
}

// likeDoctors reports whether doctor's own token is one that this client would get, once it is authenticated.
func (t *trial) likeDoctors() bool {
	own := t.doctor
	// authlab is known to give the same aud for either spelling, and which scopes for none.
	sameResource := own.Resource.Resource == t.resourceSent || own.lab != nil && otherSlash(own.Resource.Resource) == t.resourceSent
	scopes := strings.Fields(t.scope)
	if len(scopes) == 0 && own.known.ID != "" {
		scopes = own.known.InitialScopes()
	}
	return own.redeemed != nil && own.Server.TokenEndpoint == t.Server.TokenEndpoint && sameResource &&
		len(rules.Lacking(append(slices.Clip(scopes), "offline_access"), strings.Fields(own.scopeToAsk()))) == 0
}

func (t *trial) getToken(ctx context.Context) verdict {
	const what = "the token_endpoint"
	if !t.hasCode {
		t.Code = madeUpCode
	}
	var reply *traffic.Exchange
	var err error
	if bothPublic := t.authMethod == "none" && t.doctor.Secret == ""; bothPublic && t.likeDoctors() {
		reply = t.doctor.redeemed
	} else {
		reply, err = t.once(func() (*traffic.Exchange, error) { return t.requestTokens(ctx) }, t.Server.TokenEndpoint, t.authMethod, t.resourceSent, t.scope)
	}
	if err == nil && !t.hasCode && reply.Field("error") == "invalid_grant" && reply != t.doctor.redeemed { // the client itself was accepted
		if !t.likeDoctors() {
			return unknown("Its authorization request is accepted. It asks for another resource or less scope than doctor, so its token would take a second sign-in.")
		}
		reply = t.doctor.redeemed
	}
	if t.redeemed = reply; err != nil || !reply.Succeeded() {
		return refusedAt(what+", with the token_endpoint_auth_method "+t.authMethod+" and the code and client_id that it was given", reply, err)
	}
	if v := t.read(ctx, "the reply from "+what, reply); v.status != "" {
		return v
	}
	if t.token = reply.Field("access_token"); t.token == "" {
		return fails("The reply from %s has no access_token.", what)
	}
	return verdict{}
}

func (t *trial) useToken(ctx context.Context) verdict {
	reply := t.connections[t.token]
	if reply == nil {
		var err error
		if reply, err = t.connect(ctx); err != nil {
			return refusedAt("the MCP endpoint", nil, err)
		}
		t.connections[t.token] = reply
	}
	challenge, _ := reply.Challenge()
	switch sessionless := reply.RequestHeader.Get("Mcp-Protocol-Version") == mcpclient.SessionlessRevision; {
	case challenge.Error == "insufficient_scope" && len(rules.Lacking(strings.Fields(t.scope), strings.Fields(challenge.Scope))) > 0:
		return unknown("It must step up at once, to the scope %s, which would take a second sign-in.", challenge.Scope)
	case !reply.Served():
		return refusedAt("the MCP endpoint, for the access_token that it was given", reply, nil)
	case sessionless && t.sessionless == never:
		return fails("The server speaks only %s, and with its defaults it does not.", mcpclient.SessionlessRevision)
	case sessionless && t.sessionless != always:
		return unknown("The server speaks only %s, and whether it does is not known.", mcpclient.SessionlessRevision)
	}
	reason := "It registers and signs in, and its token is accepted."
	if !t.hasCode {
		reason = "Its registration and its authorization request are accepted, and it accepts what doctor's own sign-in got."
	}
	if t.loopbackHost == "" && t.redirectURIs == nil && t.doctor.own != nil && strings.Contains(t.RedirectURI, "localhost") {
		reason += " Its application must use a redirect URI on localhost, since the issuer refuses 127.0.0.1."
	}
	if t.stepUp != nil && t.cannotStepUp && len(rules.Lacking(strings.Fields(t.scope), t.doctor.flow.Tool(t.options.Call).Scopes())) > 0 {
		reason += " But " + t.options.Call + " needs a step-up, which it does not do."
	}
	return verdict{report.Connects, reason}
}
