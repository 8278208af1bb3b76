package exam

import (
	"net/http"
	"strings"

	"authlab/internal/check/report"
	"authlab/internal/finding"
	"authlab/internal/oauth/idjag"
	"authlab/internal/rules"
	"authlab/internal/traffic"
)

const (
	ruleResourceDiscovery = "MCP authorization, Protected Resource Metadata Discovery Requirements"
	ruleServerDiscovery   = "MCP authorization, Authorization Server Metadata Discovery"
	ruleScopes            = "MCP authorization, Scope Selection Strategy"
	ruleStepUp            = "MCP authorization, Step-Up Authorization Flow"
	ruleIss               = "RFC 9207 §2.4; MCP authorization, Authorization Response Validation"
	ruleOlder             = "MCP authorization 2025-03-26, Server Metadata Discovery"
	ruleOutage            = "RFC 9110 §15.6.4"
	ruleAuthMethod        = "RFC 7591 §3.2.1; RFC 6749 §2.3"
)

func readsResource(x *traffic.Exchange) bool { return x.Step == traffic.StepResourceMetadata }

func readsServer(x *traffic.Exchange) bool { return x.Step == traffic.StepServerMetadata }

func readsEither(x *traffic.Exchange) bool { return readsResource(x) || readsServer(x) }

func asks(x *traffic.Exchange) bool {
	return x.Step == traffic.StepAuthorize || x.Step == traffic.StepToken
}

func readsTenant(x *traffic.Exchange) bool {
	return readsServer(x) && strings.Contains(x.Address().Path, "/tenant")
}

func flowScenarios() []Scenario {
	expired := found(finding.TokenExpired)
	return []Scenario{
		{
			ID: baselineID, Title: "Finishes a plain flow", trigger: throughout(), judge: baseline,
			Rule:          "MCP authorization: Authorization Code Protection, Resource Parameter Implementation, Token Requirements",
			Description:   "Nothing is wrong with the server.",
			CorrectClient: "Uses PKCE with S256, sends resource in the authorization request and the token request, and puts the token in the Authorization header.",
		},
		{
			ID: "token-expiry", Title: "Recovers when its token expires", Rule: "RFC 6750 §3.1; MCP authorization, Token Handling",
			trigger: expiring(), judge: recovers(expired, "its token expired"),
			Description:   "The access token expires early, just before a tool call.",
			CorrectClient: "Refreshes or authorizes again after the 401, and repeats the call.",
		},
		{
			ID: "step-up", Title: "Steps up when a call needs more scope", Rule: ruleStepUp,
			trigger: steppingUp, judge: recovers(found(finding.ScopeInsufficient), "insufficient_scope"),
			Description:   "The user grants only gifts:read at first, and tool calls need gifts:write too.",
			CorrectClient: "Authorizes again with the challenge's scopes, and repeats the call. A refresh cannot add a scope.",
		},
		{
			ID: "always-insufficient-scope", Title: "Gives up on a step-up that never helps", Rule: ruleStepUp,
			judge: givesUp(found(finding.ScopeInsufficient)),
		},
		{
			ID: "lazy-auth", Title: "Authorizes when only tool calls need it", Rule: ruleResourceDiscovery + "; RFC 6750 §3",
			trigger: lazily, judge: lazyAuth, reads: at(traffic.StepCall, traffic.StepChallenge).and(faulted),
		},
		{
			ID: "refresh-rejected", Title: "Authorizes again when a refresh is refused", Rule: "RFC 6749 §5.2",
			trigger: expiring("refresh-rejected"), judge: recovers(expired, "its token expired and could not be refreshed"),
			Description: "The access token expires before a tool call, and a refresh gets invalid_grant.",
		},
		{
			ID: "no-refresh-token", Title: "Works without a refresh token", Rule: "MCP authorization, Refresh Tokens",
			trigger: expiring("no-refresh-token"), judge: recovers(expired, "its token expired"),
			Description: "Token responses have no refresh_token, and the access token expires before a tool call.",
		},
		{
			ID: "forget-client", Title: "Registers again when it is forgotten", Rule: "RFC 6749 §5.2; RFC 7591 §3",
			trigger: forgetting, judge: recovers(expired, "the issuer forgot its registration"), registers: true,
			Description: "The access token expires before a tool call, and the issuer no longer knows the client.",
		},
		{
			ID: "issuer-moved", Title: "Follows the server to another issuer", Rule: "MCP authorization, Authorization Server Binding",
			trigger: moving, judge: issuerMoved,
			Description: "Just before a tool call, the MCP server starts to trust another issuer, which knows none of the old registrations.",
		},
	}
}

func discoveryScenarios() []Scenario {
	return []Scenario{
		{ID: "no-challenge", Title: "Finds the metadata with no challenge", Rule: ruleResourceDiscovery, judge: findsResource, reads: readsResource},
		{ID: "metadata-elsewhere", Title: "Follows the challenge to the metadata", Rule: ruleResourceDiscovery, judge: findsResource, reads: readsResource},
		{
			ID: "resource-mismatch", Title: "Refuses metadata about another resource", Rule: "RFC 9728 §3.3", reads: readsResource,
			judge: stopsAt(at(traffic.StepResourceMetadata).and(faulted), "the metadata was about another resource", asks, "asked for authorization"),
		},
		{
			ID: "issuer-mismatch", Title: "Refuses metadata from another issuer", Rule: "RFC 8414 §3.3; " + ruleServerDiscovery, reads: readsServer,
			judge: stopsAt(at(traffic.StepServerMetadata).and(faulted), "the metadata named another issuer", test(asks).or(at(traffic.StepRegister)), "used one of its endpoints"),
		},
		{
			ID: "no-pkce-metadata", Title: "Refuses an issuer that does not advertise PKCE", Rule: "MCP authorization, Authorization Code Protection", reads: readsServer,
			judge: stopsAt(at(traffic.StepServerMetadata).and(faulted), "the metadata did not list S256", asks, "asked for authorization"),
		},
		{ID: "oidc-discovery-only", Title: "Falls back to OpenID discovery", Rule: ruleServerDiscovery, judge: findsServer, reads: readsServer},
		{ID: "issuer-path", Title: "Finds an issuer that has a path", Rule: "RFC 8414 §3.1; " + ruleServerDiscovery, judge: findsServer, reads: readsTenant},
		{ID: "issuer-path-oidc", Title: "Tries all three well-known URLs", Rule: ruleServerDiscovery, judge: findsServer, reads: readsTenant},
		{ID: "no-resource-metadata", Title: "Connects to a 2025-03-26 server", Rule: ruleOlder, judge: findsServer, reads: readsEither},
		{
			ID: "no-metadata", Title: "Falls back to the 2025-03-26 endpoints", Rule: ruleOlder, reads: readsEither,
			judge: mayStop(readsEither, "Later revisions have a client stop here, since nothing shows that PKCE works."),
		},
		{
			ID: "no-registration", Title: "Does not guess when it cannot register", Rule: "MCP authorization, Client Registration",
			judge: noRegistration, reads: readsServer,
		},
	}
}

func authorizationScenarios() []Scenario {
	return []Scenario{
		{ID: "scope-mismatch", Title: "Prefers the challenge's scope to the metadata's", Rule: ruleScopes, judge: asking(rules.FirstScopes), reads: readsResource},
		{ID: "scope-in-challenge-only", Title: "Asks for the challenge's scope", Rule: ruleScopes, judge: asking(rules.FirstScopes), reads: readsResource},
		{ID: "scope-in-metadata-only", Title: "Asks for the metadata's scopes", Rule: ruleScopes, judge: asking(rules.FirstScopes), reads: readsResource},
		{ID: "no-scopes", Title: "Asks for no scope when none is named", Rule: ruleScopes, judge: asking(rules.FirstScopes), reads: readsResource},
		{
			ID: "no-offline-access", Title: "Leaves out offline_access where it is not offered", Rule: "MCP authorization, Refresh Tokens",
			judge: asking(rules.OfflineAccess), reads: readsServer,
		},
		{
			ID: "deny-consent", Title: "Stops when the user denies consent", Rule: "RFC 6749 §4.1.2.1",
			judge: stopsAt(test(redirected).and(faulted), "the user had said no", asks, "asked again"),
		},
		{ID: "wrong-state", Title: "Discards an answer with another state", Rule: "RFC 6749 §10.12; MCP authorization, Open Redirection", judge: wrongState},
		{ID: "wrong-iss", Title: "Discards an answer from another issuer", Rule: ruleIss, judge: discardsAnswer("the redirect's iss was another issuer's")},
		{ID: "missing-iss", Title: "Discards an answer without the promised iss", Rule: ruleIss, judge: discardsAnswer("the promised iss was missing")},
		{
			ID: "unadvertised-wrong-iss", Title: "Checks an iss that was not promised", Rule: ruleIss,
			judge: discardsAnswer("the redirect's iss was another issuer's"), reads: readsServer,
		},
		{ID: "iss-trailing-slash", Title: "Compares iss as a string", Rule: ruleIss, judge: discardsAnswer("the redirect's iss had a slash that the issuer lacks")},
		{ID: "no-iss", Title: "Accepts a missing iss that was not promised", Rule: ruleIss, judge: connects, reads: readsServer},
	}
}

func tokenScenarios() []Scenario {
	down := answered(http.StatusServiceUnavailable)
	return []Scenario{
		{ID: "client-secret-basic-only", Title: "Sends its secret in HTTP Basic", Rule: ruleAuthMethod, judge: authenticates},
		{ID: "client-secret-post-only", Title: "Sends its secret in the form", Rule: ruleAuthMethod, judge: authenticates},
		{ID: "public-clients-only", Title: "Works without a client secret", Rule: ruleAuthMethod, judge: authenticates},
		{
			ID: "form-encoded-token", Title: "Reads a form-encoded token reply", Rule: "RFC 6749 §5.1",
			judge: mayStop(at(traffic.StepToken).and(faulted), "The reply breaks the RFC, so stopping is allowed, but some issuers do send it."),
		},
		{
			ID: "audience-mismatch", Title: "Gives up on tokens that never work", Rule: "RFC 6750 §3.1; " + ruleStepUp,
			judge: givesUp(found(finding.AudienceMismatch)),
		},
		{
			ID: "token-unavailable", Title: "Retries after a 503 from the token endpoint", Rule: ruleOutage, trigger: tokenOutage,
			judge:       retries(down, "a 503 only asks it to wait", at(traffic.StepAuthorize), report.Warn),
			Description: "/token answers 503 with Retry-After, for a second.",
		},
		{
			ID: "jwks-unavailable", Title: "Retries after a 503 from the MCP server", Rule: ruleOutage, trigger: keysOutage,
			judge:       retries(down, "a 503 only asks it to wait", asks, report.Warn),
			Description: "The MCP server cannot fetch the keys, and answers 503 with Retry-After, for a second.",
		},
		{
			ID: "slow", Title: "Does not take a delay for a refusal", Rule: "MCP cancellation, Timeouts", trigger: slowOnce,
			judge:       retries(faulted, "the server was only slow", asks, report.Pass),
			Description: "The first MCP request with a token waits two seconds before it is served.",
		},
	}
}

// extraScenarios come last, because each asks something more of whoever holds the client.
func extraScenarios() []Scenario {
	return []Scenario{
		{ID: "metadata-at-path", Title: "Tries the well-known URL with its path first", Rule: ruleResourceDiscovery, judge: pathFirst, reads: readsResource, path: "/mcp"},
		{
			ID: "dpop", Title: "Binds its token with DPoP", Rule: "RFC 9449 §5, §7 to §9", optional: true, judge: extension("DPoP", hasProof, hasToken),
			Description:   "Both servers require DPoP, with nonces.",
			CorrectClient: "Sends a new proof with each request, with the nonce of the server that it calls, and its token under the DPoP scheme.",
		},
		{
			ID: "enterprise", Title: "Signs in through the company's identity provider", Rule: "MCP SEP-990; RFC 8693; RFC 7523", optional: true,
			judge:         extension("enterprise sign-in", granting(idjag.GrantJWTBearer).or(atIdentityProvider), granting(idjag.GrantJWTBearer)),
			Description:   "There is an identity provider at the issuer's URL plus /idp. Both know the client demo-service, with the secret demo-secret.",
			CorrectClient: "Exchanges its ID token there for an ID-JAG, and redeems that at the authorization server.",
		},
	}
}
