package doctor

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"authlab/internal/check/report"
	"authlab/internal/check/rules"
	"authlab/internal/client/mcpclient"
	"authlab/internal/finding"
	"authlab/internal/httpio"
	"authlab/internal/limit"
	"authlab/internal/oauth/discovery"
	"authlab/internal/oauth/dpop"
	"authlab/internal/oauth/protected"
	"authlab/internal/traffic"
)

// documents is what discovery found, beside the Resource and Server of the client's state.
type documents struct {
	// resourceReply and serverReply are set once each document has been read well enough to go on.
	resourceReply, serverReply *traffic.Exchange
	// fetched holds the reply that settled each search for a document, for better or worse.
	fetched []*traffic.Exchange
	// legacy says that the server is of 2025-03-26: it has no resource metadata, and its origin is its issuer.
	legacy bool
}

// fetch returns the first JSON object that one of addresses serves, or else what was wrong with the first.
// What fits of the object goes into document, since the rulebook judges its shape.
func fetch[Document any](ctx context.Context, e *examination, addresses []string, document *Document) (*traffic.Exchange, error) {
	var first *traffic.Exchange
	for _, address := range addresses {
		reply, err := e.getDocument(ctx, address, http.Header{"Accept": {"application/json"}})
		if err != nil {
			return nil, err
		}
		if reply.Status == http.StatusOK && reply.Object() != nil {
			_ = json.Unmarshal(httpio.TrimBOM([]byte(reply.Body)), document)
			e.fetched = append(e.fetched, reply)
			return reply, nil
		}
		first = cmp.Or(first, reply)
	}
	if first.Status == http.StatusOK {
		return nil, fmt.Errorf("%w, which is not a JSON object", mcpclient.Refusal{Exchange: first})
	}
	return nil, mcpclient.Refusal{Exchange: first}
}

// unread is the outcome for a document that fetch did not get.
func (e *examination) unread(ctx context.Context, err error) outcome {
	refusal, answered := errors.AsType[mcpclient.Refusal](err)
	if !answered {
		return fail(err.Error())
	}
	e.fetched = append(e.fetched, refusal.Exchange)
	return e.unlessBlocked(ctx, fail(err.Error()), refusal.Exchange)
}

// getDocument follows redirects within one origin, as the SDKs do. The reply stands under the address that was asked for.
func (e *examination) getDocument(ctx context.Context, address string, header http.Header) (*traffic.Exchange, error) {
	reply, err := e.Send(ctx, http.MethodGet, address, header, "")
	for hops := 0; err == nil && reply.Status/100 == 3 && hops < limit.DoctorRedirects; hops++ {
		here, _ := url.Parse(reply.URL) // it has just been fetched
		next, problem := here.Parse(reply.Header.Get("Location"))
		if problem != nil || protected.Origin(next) != protected.Origin(here) {
			break
		}
		reply, err = e.Send(ctx, http.MethodGet, next.String(), header, "")
	}
	if err != nil {
		return nil, err
	}
	document := reply.Clone()
	document.URL = address
	return document, nil
}

func (e *examination) resourceMetadata(ctx context.Context) outcome {
	if e.opening == nil {
		return e.because("unauthorized")
	}
	named, addresses := e.Challenge.ResourceMetadata, mcpclient.WellKnownURLs(e.endpoint)
	if strings.Contains(named, "://") {
		addresses = append([]string{named}, slices.DeleteFunc(addresses, func(address string) bool { return address == named })...)
	}
	e.Resource, e.resourceReply = discovery.Resource{}, nil
	reply, err := fetch(ctx, e, addresses, &e.Resource)
	switch {
	case e.challenged == nil && (err != nil || rules.ResourceMetadata(reply) != nil):
		return skip("not tested, since unauthorized did not pass")
	case err != nil && named == "" && e.findLegacyIssuer(ctx):
		return warn("there is none, and the server is its own issuer, as in 2025-03-26; later revisions require the document")
	case err != nil && e.challengeFails():
		return skip("no challenge names it, and it is not at the well-known URL: " + err.Error())
	case err != nil:
		return e.unread(ctx, err)
	}
	if e.Resource.Resource != "" && len(e.Resource.AuthorizationServers) > 0 {
		e.resourceReply = reply
	}
	if e.Resource.DPoPRequired || e.challenged != nil && onlyDPoP(e.challenged) {
		e.bind()
	}
	if addresses[0] == named && reply.URL != named {
		return fail("the challenge names " + named + ", which does not serve it").mend("Name " + reply.URL + " in the challenge's resource_metadata: the document is there.")
	}
	return judged(rules.ResourceMetadata(reply), reply.URL)
}

// challengeFails is for the check that challenge itself waits for.
func (e *examination) challengeFails() bool {
	return judged(rules.Challenge(e.challenged), "").status == report.Fail && !e.options.Policy.Skips("challenge")
}

func onlyDPoP(reply *traffic.Exchange) bool {
	header := strings.ToLower(strings.Join(reply.Header.Values("WWW-Authenticate"), ", "))
	return strings.HasPrefix(header, strings.ToLower(dpop.Scheme)) && !strings.Contains(header, ", bearer")
}

// findLegacyIssuer looks where 2025-03-26 put the issuer: metadata at the server's origin, or else fixed paths there.
func (e *examination) findLegacyIssuer(ctx context.Context) bool {
	origin := e.endpoint.Scheme + "://" + e.endpoint.Host
	if _, err := fetch(ctx, e, []string{origin + discovery.OAuthPath}, &e.Server); err != nil || e.Server.TokenEndpoint == "" {
		// Only an authorization endpoint finds fault with an empty request.
		if reply, err := e.GetJSON(ctx, origin+"/authorize"); err != nil || reply.Status != http.StatusBadRequest {
			return false
		}
		e.Server = discovery.Server{Issuer: origin, AuthorizationEndpoint: origin + "/authorize", TokenEndpoint: origin + "/token", RegistrationEndpoint: origin + "/register"}
	}
	e.legacy, e.Resource = true, discovery.Resource{Resource: origin + e.endpoint.EscapedPath(), AuthorizationServers: []string{origin}}
	return true
}

func notInLegacy() outcome { return skip("a server of 2025-03-26 does not publish this").aside() }

func (e *examination) resourceMatch(context.Context) outcome {
	switch {
	case e.legacy:
		return notInLegacy()
	case e.resourceReply == nil:
		return e.because("resource-metadata")
	}
	found := e.after(judged(rules.ResourceMatch(e.Resource.Resource, e.MCPURL), e.Resource.Resource), "unauthorized").from(e.resourceReply)
	// Agreeing with the URL does not yet show that tokens' aud agrees, so only a failure here bears on the mistake.
	found.unrelated = found.status != report.Fail
	return found
}

// ownsResource reports whether a token for the metadata's resource may go to the URL, so that a server cannot fish for another's.
func (e *examination) ownsResource() bool {
	problem := rules.ResourceMatch(e.Resource.Resource, e.MCPURL)
	return problem == nil || problem.Level == finding.LevelNote
}

// hasIssuer reports whether the issuer's endpoints are known.
func (e *examination) hasIssuer() bool { return e.serverReply != nil || e.legacy }

func (e *examination) serverMetadata(ctx context.Context) outcome {
	if e.resourceReply == nil && !e.legacy {
		return e.because("resource-metadata")
	}
	named, err := protected.Parse(e.Resource.AuthorizationServers[0])
	if err != nil {
		return e.after(fail("authorization_servers: "+err.Error()), "resource-metadata")
	}
	reply, err := fetch(ctx, e, discovery.ServerURLs(named), &e.Server)
	switch {
	case err != nil && e.legacy:
		return warn("there is none, so clients must fall back to /authorize, /token and /register, as in 2025-03-26")
	case err != nil:
		return e.unread(ctx, err)
	}
	if e.Server.TokenEndpoint != "" {
		e.serverReply = reply
	}
	problem := rules.ServerMetadata(reply)
	switch {
	// An issuer for services alone needs no authorization endpoint, and code-flow speaks of that.
	case problem != nil && (e.serverReply == nil || rules.CodeFlow(e.Server) == nil):
		return judged(problem, "")
	case !strings.Contains(reply.URL, discovery.OAuthPath):
		return warn("OIDC discovery only, at " + reply.URL + "; clients from before 2025-11-25 look only for oauth-authorization-server")
	}
	return pass(reply.URL)
}

func (e *examination) issuerMatch(context.Context) outcome {
	switch {
	case e.legacy:
		return notInLegacy()
	case e.serverReply == nil:
		return e.because("server-metadata")
	}
	found := judged(rules.IssuerMatch(e.Resource.AuthorizationServers[0], e.Server.Issuer), e.Server.Issuer).from(e.resourceReply, e.serverReply)
	if e.Server.Issuer == "" {
		return e.after(found, "server-metadata")
	}
	return found
}

func (e *examination) https(context.Context) outcome {
	if !e.hasIssuer() {
		return e.because("server-metadata")
	}
	problem := cmp.Or(rules.Secure(e.MCPURL, server), rules.Secure(e.Resource.AuthorizationServers[0], issuer))
	for _, address := range []string{e.Server.AuthorizationEndpoint, e.Server.TokenEndpoint, e.Server.RegistrationEndpoint, e.Server.RevocationEndpoint} {
		problem = cmp.Or(problem, rules.Secure(address, issuer))
	}
	return e.after(judged(problem, "tokens and codes stay off the open network").from(e.serverReply), "server-metadata")
}

func (e *examination) codeFlow(context.Context) outcome {
	if e.serverReply == nil {
		return e.because("server-metadata")
	}
	found := judged(rules.CodeFlow(e.Server), e.Server.AuthorizationEndpoint).from(e.serverReply)
	if found.isProblem() && e.options.asService() {
		found.status = report.Warn
	} else if !found.isProblem() && e.Server.AuthorizationEndpoint == "" {
		return e.because("server-metadata")
	}
	return found
}

func (e *examination) pkce(context.Context) outcome {
	if e.results["code-flow"].status != report.Pass {
		return e.because("code-flow")
	}
	return judged(rules.PKCE(e.Server), strings.Join(e.Server.ChallengeMethods, " ")).from(e.serverReply)
}

// wantedScopes are those that a client begins with: the challenge's, or else all that are published.
func (e *examination) wantedScopes() []string {
	if e.challenged != nil {
		if challenge, _ := e.challenged.Challenge(); challenge.Scope != "" {
			return strings.Fields(challenge.Scope)
		}
	}
	return e.Resource.Scopes
}

// everyScope is all that the server has named.
func (e *examination) everyScope() []string {
	return append(protected.Missing(e.Resource.Scopes, e.wantedScopes()), e.Resource.Scopes...)
}

func (e *examination) scopes(context.Context) outcome {
	switch {
	case e.legacy:
		return notInLegacy()
	case e.resourceReply == nil:
		return e.because("resource-metadata")
	case len(e.everyScope()) == 0:
		return warn("neither the challenge nor scopes_supported tells a client which scope to ask for").aside().from(e.challenged, e.resourceReply)
	}
	problem := cmp.Or(rules.ScopeAudience(e.everyScope(), e.Resource.Resource), rules.Scopes(e.wantedScopes(), e.Resource.Scopes, e.Server))
	found := judged(problem, strings.Join(e.everyScope(), " ")).from(e.challenged, e.resourceReply, e.serverReply)
	found.unrelated = len(e.Resource.Scopes) == 0
	return found
}
