package watch

import (
	"cmp"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"authlab/internal/check/rules"
	"authlab/internal/finding"
	"authlab/internal/lab/trace"
	"authlab/internal/oauth/dpop"
	"authlab/internal/oauth/idjag"
	"authlab/internal/oauth/jwtutil"
)

// grant is a token reply.
type grant struct {
	issued          jwtutil.Object
	access, refresh string
	// replaced says that a later reply has brought another refresh token.
	replaced bool
	at       time.Time
	expiry   time.Time
	issuer   string
	scopes   rules.ScopeHistory
	// resource is the parameter that the client sent, and bound the key that it proved, if it got a DPoP token.
	resource, bound string
	// proved says that it was asked for with a good proof.
	proved bool
}

func (j *judge) tokenRequest(x trace.Seen) {
	if !j.postAnswered("token endpoint", x) {
		return
	}
	j.suspect = nil
	if nonce := rules.NonceNeeded(x.Exchange, finding.Issuer); nonce != nil {
		j.report(nonce)
		return
	}
	form, granted := formOf(x.Exchange), x.Status == http.StatusOK
	if name, _, ok := (&http.Request{Header: x.RequestHeader}).BasicAuth(); ok && !form.Has("client_id") {
		name, _ = url.QueryUnescape(name) // one that does not decode is not compared
		form.Set("client_id", name)
	}
	g := &grant{at: time.Now(), issuer: j.issuerOf(x).Issuer, resource: form.Get("resource")}
	mistakes, known := j.compareLegs(form, g, granted)
	if !granted {
		mistakes = append(mistakes, rules.TokenRequestForm(x.Exchange))
		if x.RequestHeader.Get(dpop.Header) != "" || x.Object().Text("error") == "invalid_dpop_proof" {
			mistakes = append(mistakes, rules.Proof(x.Exchange, "", false))
		}
		if j.report(mistakes...) {
			return
		}
		if unknown := rules.UnknownGrant(form.Get("grant_type"), x.Exchange); unknown != nil && !known {
			j.report(unknown)
			return
		}
		j.report(rules.TokenReply(x.Exchange))
		return
	}
	for _, mistake := range mistakes {
		j.report(mistake, rules.LetThrough(mistake))
	}
	if form.Get("grant_type") != idjag.GrantExchange && j.readable(x) { // what an exchange gives is no access token
		j.gotPastDiscovery()
		usable := !j.report(rules.TokenReply(x.Exchange))
		if j.issue(x, form, g); !usable {
			j.unsent = time.Time{} // a client that rejects the reply has no token to send
		}
	}
}

// compareLegs holds a token request to the step that gave out its code or refresh token, if that is known,
// and passes on to g what was asked for then.
func (j *judge) compareLegs(form url.Values, g *grant, granted bool) (mistakes []*finding.Finding, known bool) {
	switch grantType := form.Get("grant_type"); grantType {
	case "authorization_code":
		a := j.authorizationFor(form)
		if a == nil {
			return nil, false
		}
		g.resource = cmp.Or(g.resource, a.asked.Get("resource"))
		g.scopes = rules.ScopeHistory{Told: strings.Fields(a.told), Asked: scopesIn(a.asked.Get("scope"))}
		mistakes = []*finding.Finding{rules.Verifier(a.asked, form), rules.SameLegs(a.asked, form)}
		if a.redeemed {
			mistakes = []*finding.Finding{rules.Reuse(grantType)}
		}
		// An issuer may void a code at its first wrong use, or find a mistake of the first leg only now.
		if !granted && !slices.ContainsFunc(mistakes, isError) {
			mistakes = append(mistakes, slices.DeleteFunc(slices.Clone(a.mistakes), func(f *finding.Finding) bool { return !isError(f) })...)
		} else if !granted && !slices.ContainsFunc(a.mistakes, isError) {
			a.mistakes = append(a.mistakes, rules.Reuse(grantType))
		}
		a.redeemed = a.redeemed || granted
		return mistakes, a.code != ""
	case "refresh_token":
		earlier := j.site.grants.find(func(other *grant) bool { return other.refresh != "" && other.refresh == form.Get("refresh_token") })
		if earlier == nil {
			return nil, false
		}
		g.resource, g.scopes, g.refresh = cmp.Or(g.resource, earlier.resource), earlier.scopes, earlier.refresh
		if earlier.replaced && !granted {
			return []*finding.Finding{rules.Reuse(grantType)}, true
		}
		earlier.replaced = granted // if the reply brings no other, g is found in its place
		return nil, time.Since(earlier.at) < time.Hour
	case "client_credentials":
		g.scopes = rules.ScopeHistory{Told: strings.Fields(j.challenge.Scope), Asked: scopesIn(form.Get("scope"))}
		return []*finding.Finding{rules.ResourceParameter(form, j.resourceID(), j.called)}, true
	}
	return nil, true
}

// authorizationFor finds a code's request. Where the code was not seen, or could have been credited to another
// browser's request, the verifier says which it was.
func (j *judge) authorizationFor(form url.Values) *authorization {
	byCode := j.site.authorizations.find(func(a *authorization) bool { return a.code != "" && a.code == form.Get("code") })
	proves := func(a *authorization) bool {
		return rules.CodeChallenge(a.asked) == nil && rules.Verifier(a.asked, form) == nil
	}
	if byCode != nil && (byCode.asked.Has("state") || byCode.redeemed || proves(byCode)) {
		return byCode
	}
	return cmp.Or(j.site.authorizations.find(func(a *authorization) bool { return !a.redeemed && (byCode != nil || a.code == "") && proves(a) }), byCode)
}

// scopesIn is never nil, which would mean that they were not seen.
func scopesIn(scope string) []string { return append([]string{}, strings.Fields(scope)...) }

// issue judges the access token in a reply, and remembers it for the calls to come.
func (j *judge) issue(x trace.Seen, form url.Values, g *grant) {
	g.issued = x.Object()
	g.access, g.refresh = g.issued.Text("access_token"), cmp.Or(g.issued.Text("refresh_token"), g.refresh)
	if g.access == "" || j.issuerOf(x).aside || g.resource == "" && g.issued["id_token"] != nil && rules.OnlyUserScopes(g.scopes.Asked) {
		return
	}
	j.site.grants.add(g)
	j.soughtToken()
	j.unsent = g.at
	claims := rules.ClaimsOf(g.access, g.issued, g.at)
	g.expiry = rules.Expiry(claims)
	if g.issued["scope"] != nil && g.issued["scope"][0] == '"' {
		g.scopes.Granted = scopesIn(g.issued.Text("scope"))
	} else if inToken := rules.ScopesOf(claims); inToken != nil {
		g.scopes.Granted = inToken
	} else if g.scopes.Granted == nil && len(g.scopes.Asked) > 0 {
		g.scopes.Granted = g.scopes.Asked // silence means that all was granted (RFC 6749 §5.1)
	}
	proof, err := dpop.Parse(x.RequestHeader.Get(dpop.Header))
	if g.proved = err == nil; g.proved && strings.EqualFold(g.issued.Text("token_type"), dpop.Scheme) {
		g.bound = proof.Thumbprint
	}
	if !form.Has("refresh_token") {
		j.report(g.scopes.Dropped())
	}
	if jwtutil.Peek(g.access) == nil {
		j.report(rules.OpaqueLifetime(claims, g.at))
		return
	}
	for _, f := range rules.Claims(claims, cmp.Or(j.resourceID(), g.resource), g.issuer, g.at) {
		j.report(rules.BlameForAudience(f, g.resource, j.resourceID(), j.called))
	}
}
