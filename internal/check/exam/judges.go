package exam

import (
	"strings"

	"authlab/internal/check/report"
	"authlab/internal/check/rules"
	"authlab/internal/finding"
	"authlab/internal/lab/trace"
	"authlab/internal/oauth/dpop"
	"authlab/internal/oauth/idjag"
	"authlab/internal/oauth/protected"
	"authlab/internal/traffic"
)

// The judges that only one or two scenarios need.

// baseline leaves PKCE to the authorization server, which gives out no code without S256, and no token without the verifier.
func baseline(t transcript) verdict {
	for _, e := range t.where(at(trace.StepCall, trace.StepChallenge)) {
		// Judged by its URL alone, because a token there leaks even if it is in the header too.
		if f := rules.TokenAbsent(&traffic.Exchange{URL: e.wire.URL}); f != nil && f.Level == finding.LevelError {
			v := fail(e, "It put its access token in the URL, where logs and proxies keep it.")
			v.fix = "Send the token only in the Authorization header."
			return v
		}
	}
	for _, e := range t.where(at(trace.StepAuthorize).or(granting(grantCode))) {
		// The authorization server refuses a wrong resource, but puts up with none.
		if f := rules.ResourceParameter(e.params, "", ""); f != nil && f.Code == finding.ResourceMissing.Code {
			v := fail(e, "It sent no resource parameter in "+e.wire.Brief()+", so nothing ties its token to this server.")
			v.fix = f.Fix
			return v
		}
	}
	in := t.first(called)
	switch {
	case in == nil && t.has(listed):
		return stuck(t, "It listed the tools, but called none with its token.")
	case in == nil:
		return stuck(t, "It did not connect.")
	case !t.has(granting(grantCode).and(succeeded)):
		return fail(in, "It got its token without the authorization code flow.")
	}
	return pass(in, "It used PKCE with S256, sent resource on both legs, and called a tool with its token in the header.")
}

func wrongState(t transcript) verdict {
	v := discardsAnswer("the redirect's state was not the one that it sent")(t)
	if asked := t.first(at(trace.StepAuthorize)); v.status == report.Fail && !v.open && asked != nil && !asked.params.Has("state") {
		v.status, v.fix = report.Warn, "Send a random state with each authorization request, and discard an answer that has another."
		v.detail = "It sends no state, so it took an answer that carried a stranger's. Only PKCE protects it from a forged redirect."
	}
	return v
}

// noRegistration cannot tell a client that asks its user for an ID from one that only stops, so it asks that neither guesses.
func noRegistration(t transcript) verdict {
	guessed := at(trace.StepRegister).or(found(finding.ClientUnknown))
	v := stopsAt(at(trace.StepServerMetadata).and(faulted), "the metadata has no registration_endpoint", guessed, "guessed at an endpoint or a client ID")(t)
	if connected := connects(t); connected.status == report.Pass || v.status == report.Pass && t.has(at(trace.StepAuthorize)) {
		return connected
	}
	if v.status == report.Pass {
		v.detail = "It stopped for want of a client ID, and guessed none. Give it the ID demo to see it connect."
	}
	return v
}

func findsResource(t transcript) verdict {
	return finds(trace.StepResourceMetadata, "the resource metadata")(t)
}

func findsServer(t transcript) verdict {
	return finds(trace.StepServerMetadata, "the issuer's own metadata")(t)
}

func pathFirst(t transcript) verdict {
	if tried := t.first(at(trace.StepResourceMetadata)); tried != nil && tried.Path == protected.MetadataPath {
		return fail(tried, "It read the resource metadata at the root first, which on a shared host is another server's.")
	}
	return findsResource(t)
}

// asking is connects, with a rule about the scopes in the first authorization request.
func asking(rule func(t transcript, request *exchange) *finding.Finding) judge {
	return func(t transcript) verdict {
		v, request := connects(t), t.first(at(trace.StepAuthorize))
		if v.status != report.Pass || request == nil {
			return v
		}
		if f := rule(t, request); f != nil {
			return broke(request, f)
		}
		return v
	}
}

func firstScopes(t transcript, request *exchange) *finding.Finding {
	if request.challenge == nil {
		return nil // it may be going by one that it saw earlier
	}
	challenge, _ := request.challenge.Challenge()
	return rules.FirstScopes(strings.Fields(request.params.Get("scope")), strings.Fields(challenge.Scope), t.scopesIn(trace.StepResourceMetadata))
}

func offlineAccess(t transcript, request *exchange) *finding.Finding {
	return rules.OfflineAccess(strings.Fields(request.params.Get("scope")), t.scopesIn(trace.StepServerMetadata))
}

func forgetClient(t transcript) verdict {
	v := recovers(found(finding.TokenExpired), "the issuer forgot its registration")(t)
	if e := t.first(found(finding.ClientUnknown)); e != nil && e.preregistered {
		return untested(e, "It used a client ID that it was given, so it cannot register again.")
	}
	return v
}

// authenticates does not blame a client for the method of a registration that it made with the plain server.
func authenticates(t transcript) verdict {
	v := connects(t)
	if e := t.first(at(trace.StepToken)); v.status != report.Pass && e != nil && !t.has(at(trace.StepRegister)) {
		return untested(e, "It used a client ID that it had already, and this scenario needs a new registration. "+forgetServer)
	}
	return v
}

func issuerMoved(t transcript) verdict {
	atNew := test(func(e *exchange) bool { return strings.Contains(e.Path, "/moved/") })
	oldRefresh := func(e *exchange) bool {
		return granting(grantRefresh)(e) && !t.has(atNew.and(func(issued *exchange) bool {
			return issued.wire.Object().Text(grantRefresh) == e.params.Get(grantRefresh)
		}))
	}
	if e := t.first(atNew.and(found(finding.ClientUnknown).or(oldRefresh))); e != nil {
		return fail(e, "It sent the new issuer a client ID or a refresh token that the old one gave it.")
	}
	return recovers(found(finding.IssuerMismatch), "the server moved to another issuer")(t)
}

func lazyAuth(t transcript) verdict {
	if in := t.first(test(called).and(not(faulted))); in != nil {
		return pass(in, "It authorized, and made its call.")
	}
	return stuck(t, "It called no guarded tool with a token.")
}

// extension is for what a client may leave out. One that tries it must finish it.
func extension(name string, tries, finishes test) judge {
	return func(t transcript) verdict {
		if !t.has(tries) {
			return untested(t.last(), "It did not try "+name+", which is optional.")
		}
		v := connects(t)
		if v.status == report.Pass && !t.has(finishes.and(succeeded)) {
			return stuck(t, "It began with "+name+", and connected without it.")
		}
		return v
	}
}

func hasProof(e *exchange) bool { return e.wire.RequestHeader.Get(dpop.Header) != "" }

func atIdentityProvider(e *exchange) bool {
	return strings.Contains(e.Path+"/", idjag.ProviderPath+"/")
}
