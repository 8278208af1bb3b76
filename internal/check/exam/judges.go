package exam

import (
	"strings"

	"authlab/internal/check/report"
	"authlab/internal/finding"
	"authlab/internal/oauth/dpop"
	"authlab/internal/oauth/idjag"
	"authlab/internal/oauth/protected"
	"authlab/internal/rules"
	"authlab/internal/traffic"
)

// The judges that only one or two scenarios need.

// baseline leaves PKCE to the authorization server, which gives out no code without S256, and no token without the verifier.
func baseline(t transcript) verdict {
	for _, x := range t.where(at(traffic.StepCall, traffic.StepChallenge)) {
		if v, broken := ask(rules.TokenInURL, x); broken {
			return v
		}
	}
	for _, x := range t.where(at(traffic.StepAuthorize).or(granting(traffic.GrantCode))) {
		// The authorization server refuses a wrong resource, but accepts a request with none.
		if v, broken := ask(rules.ResourceSent, x); broken {
			v.Status, v.Detail = report.Fail, "It sent no resource parameter in "+x.Brief()+", so nothing ties its token to this server."
			return v
		}
	}
	in := t.first(called)
	switch {
	case in == nil && t.has(listed):
		return stuck(t, "It listed the tools, but called none with its token.")
	case in == nil:
		return stuck(t, "It did not connect.")
	case !t.has(granting(traffic.GrantCode).and(succeeded)):
		return fail(rules.Shortcut, in, "It got its token without the authorization code flow.")
	}
	return pass(in, "It used PKCE with S256, sent resource in the authorization request and the token request, and called a tool with its token in the header.")
}

func wrongState(t transcript) verdict {
	v := discardsAnswer("the redirect's state was not the one that it sent")(t)
	if asked := t.first(at(traffic.StepAuthorize)); v.Status == report.Fail && !v.open && asked != nil && !asked.Params().Has("state") {
		v.Status, v.Fix = report.Warn, "Send a random state with each authorization request, and discard an answer that has another."
		v.Detail = "It sends no state, so it accepted an answer that had someone else's. Only PKCE protects it from a forged redirect."
	}
	return v
}

// noRegistration cannot tell a client that asks its user for an ID from one that only stops, so it asks that neither guesses.
func noRegistration(t transcript) verdict {
	guessed := at(traffic.StepRegister).or(found(finding.ClientUnknown))
	v := stopsAt(at(traffic.StepServerMetadata).and(faulted), "the metadata has no registration_endpoint", guessed, "guessed at an endpoint or a client ID")(t)
	if connected := connects(t); connected.Status == report.Pass || v.Status == report.Pass && t.has(at(traffic.StepAuthorize)) {
		return connected
	}
	if v.Status == report.Pass {
		v.Detail = "It stopped for want of a client ID, and guessed none. Give it the ID demo to see it connect."
	}
	return v
}

func findsResource(t transcript) verdict {
	return finds(traffic.StepResourceMetadata, "the resource metadata")(t)
}

func findsServer(t transcript) verdict {
	return finds(traffic.StepServerMetadata, "the issuer's own metadata")(t)
}

func pathFirst(t transcript) verdict {
	if tried := t.first(at(traffic.StepResourceMetadata)); tried != nil && tried.Address().Path == protected.MetadataPath {
		return fail(rules.Shortcut, tried, "It read the resource metadata at the root first, which on a shared host is another server's.")
	}
	return findsResource(t)
}

// asking is connects, with a rule about the scopes in the first authorization request.
func asking(rule *rules.Group) judge {
	return func(t transcript) verdict {
		v, request := connects(t), t.first(at(traffic.StepAuthorize))
		if v.Status != report.Pass || request == nil {
			return v
		}
		if found, broken := ask(rule, request); broken {
			return found
		}
		return v
	}
}

// authenticates does not blame a client for the method of a registration that it made with the plain server.
func authenticates(t transcript) verdict {
	v := connects(t)
	if x := t.first(at(traffic.StepToken)); v.Status != report.Pass && x != nil && !t.has(at(traffic.StepRegister)) {
		return untested(x, "It used a client ID that it had already, and this scenario needs a new registration. "+forgetServer)
	}
	return v
}

func issuerMoved(t transcript) verdict {
	atNew := test(func(x *traffic.Exchange) bool { return strings.Contains(x.Address().Path, "/moved/") })
	oldRefresh := func(x *traffic.Exchange) bool {
		return granting(traffic.GrantRefresh)(x) && !t.has(atNew.and(func(issued *traffic.Exchange) bool {
			return issued.Field("refresh_token") == x.Form().Get("refresh_token")
		}))
	}
	if x := t.first(atNew.and(found(finding.ClientUnknown).or(oldRefresh))); x != nil {
		return fail(rules.WentOn, x, "sent the new issuer a client ID or a refresh token that the old one gave it")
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
		if v.Status == report.Pass && !t.has(finishes.and(succeeded)) {
			return stuck(t, "It began with "+name+", and connected without it.")
		}
		return v
	}
}

func hasProof(x *traffic.Exchange) bool { return x.RequestHeader.Get(dpop.Header) != "" }

func atIdentityProvider(x *traffic.Exchange) bool {
	return strings.Contains(x.Address().Path+"/", idjag.ProviderPath+"/")
}
