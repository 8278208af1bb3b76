package exam

import (
	"net/http"
	"strings"

	"authlab/internal/check/report"
	"authlab/internal/finding"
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
	rulePKCE              = "MCP authorization, Authorization Code Protection"
	ruleState             = "RFC 6749 §10.12; MCP authorization, Open Redirection"
)

const (
	fixExpiry = "After a 401, refresh the token or authorize again, and repeat the request."
	fixPKCE   = "Stop unless the issuer's metadata has code_challenge_methods_supported, with S256 in it."
	fixState  = "Send a random state with each authorization request, and discard a redirect that does not have it."
	fixIss    = "Before you use a redirect, compare its iss with the metadata's issuer as plain strings. If the metadata promises iss, require it."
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
			trigger: expiring(), judge: recovers(expired, "its token expired"), needs: callsTool, fix: fixExpiry,
			Description:   "The access token expires early, just before a tool call.",
			CorrectClient: "Refreshes or authorizes again after the 401, and repeats the call.",
		},
		{
			ID: "refresh-twice", Title: "Uses the new refresh token of each reply", Rule: "RFC 6749 §6",
			trigger: expiringTwice(), judge: refreshesTwice, needs: callsTool, fix: fixExpiry,
			Description:   "The access token expires before the tools are listed, and again before one is called. Each refresh gives a new refresh token.",
			CorrectClient: "Refreshes twice, the second time with the refresh token that the first gave it.",
		},
		{
			ID: "refresh-not-rotated", Title: "Keeps its refresh token when a reply has none", Rule: "RFC 6749 §6",
			trigger: expiringTwice("refresh-not-rotated"), judge: refreshesTwice, needs: callsTool, fix: fixExpiry,
			Description:   "The access token expires before the tools are listed, and again before one is called. A refresh gives no new refresh token.",
			CorrectClient: "Refreshes twice with the same refresh token.",
		},
		{
			ID: "step-up", Title: "Steps up when a call needs more scope", Rule: ruleStepUp,
			trigger: steppingUp, judge: stepsUp, needs: callsTool,
			Description:   "The user grants only gifts:read at first, and tool calls need gifts:write too. The challenge names only gifts:write.",
			CorrectClient: "Authorizes again with its earlier scopes and the challenge's, and repeats the call. A refresh cannot add a scope.",
		},
		{
			ID: "always-insufficient-scope", Title: "Gives up on a step-up that never helps", Rule: ruleStepUp,
			judge: givesUp(found(finding.ScopeInsufficient)), needs: callsTool,
		},
		{
			ID: "lazy-auth", Title: "Authorizes when only tool calls need it", Rule: ruleResourceDiscovery + "; RFC 6750 §3",
			trigger: lazily, judge: lazyAuth, needs: callsTool, reads: at(traffic.StepCall, traffic.StepChallenge).and(faulted),
		},
		{
			ID: "refresh-rejected", Title: "Authorizes again when a refresh is refused", Rule: "RFC 6749 §5.2",
			trigger: expiring("refresh-rejected"), judge: signsInAgain(expired, "its token expired and could not be refreshed"), needs: callsTool,
			Description: "The access token expires before a tool call, and a refresh gets invalid_grant.",
		},
		{
			ID: "no-refresh-token", Title: "Works without a refresh token", Rule: "MCP authorization, Refresh Tokens",
			trigger: expiring("no-refresh-token"), judge: signsInAgain(expired, "its token expired"), needs: callsTool,
			Description: "Token responses have no refresh_token, and the access token expires before a tool call.",
		},
		{
			ID: "forget-client", Title: "Registers again when it is forgotten", Rule: "RFC 6749 §5.2; RFC 7591 §3",
			trigger: forgetting, judge: signsInAgain(expired, "the issuer forgot its registration"), needs: callsTool, registers: true,
			Description: "The access token expires before a tool call, and the issuer no longer knows the client.",
		},
		{
			ID: "issuer-moved", Title: "Follows the server to another issuer", Rule: "MCP authorization, Authorization Server Binding",
			trigger: moving, judge: issuerMoved, needs: callsTool,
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
			ID: "no-pkce-metadata", Title: "Refuses an issuer that does not advertise PKCE", Rule: rulePKCE, reads: readsServer, fix: fixPKCE,
			judge: stopsAt(at(traffic.StepServerMetadata).and(faulted), "the metadata did not list S256", asks, "asked for authorization"),
		},
		{
			ID: "oidc-no-pkce-metadata", Title: "Refuses an OpenID issuer that does not advertise PKCE", Rule: rulePKCE, reads: readsServer, fix: fixPKCE,
			trigger: throughout("oidc-discovery-only", "no-pkce-metadata"), judge: checksPKCEInOpenID,
			Description:   "The issuer has only an OpenID configuration, and that has no code_challenge_methods_supported.",
			CorrectClient: "Refuses to go on, as it does for OAuth metadata.",
		},
		{ID: "oidc-discovery-only", Title: "Falls back to OpenID discovery", Rule: ruleServerDiscovery, judge: findsServer, reads: readsServer},
		{ID: "issuer-path", Title: "Finds an issuer that has a path", Rule: "RFC 8414 §3.1; " + ruleServerDiscovery, judge: findsServerInOrder, reads: readsTenant},
		{ID: "issuer-path-oidc", Title: "Tries all three well-known URLs", Rule: ruleServerDiscovery, judge: findsServer, reads: readsTenant},
		{
			ID: "several-issuers", Title: "Chooses one of several issuers", Rule: "MCP authorization, Authorization Server Location",
			trigger: eitherIssuer, judge: choosesIssuer, reads: readsResource,
			Description:   "The resource metadata lists two authorization servers, and the MCP server trusts both.",
			CorrectClient: "Chooses one, and registers, authorizes and redeems its code there.",
		},
		{
			ID: "endpoint-query", Title: "Keeps the query of an endpoint", Rule: "RFC 6749 §3.1, §3.2", judge: keepsQuery, reads: readsServer,
			Description:   "The authorization endpoint and the token endpoint have a query, ?tenant=lab, and need it.",
			CorrectClient: "Keeps the query, and adds its own parameters with &.",
		},
		{
			ID: "no-resource-metadata", Title: "Connects to a 2025-03-26 server", Rule: ruleOlder, reads: readsEither,
			judge: mayStop(findsServer, readsEither, "Later revisions let a client stop where there is no resource metadata."),
		},
		{
			ID: "no-metadata", Title: "Falls back to the 2025-03-26 endpoints", Rule: ruleOlder, reads: readsEither,
			judge: mayStop(connects, readsEither, "Later revisions have a client stop here, since nothing shows that PKCE works."),
		},
		{
			ID: "no-registration", Title: "Does not guess when it cannot register", Rule: "MCP authorization, Client Registration",
			judge: noRegistration, reads: readsServer,
		},
		{
			ID: "registration-refused", Title: "Stops when its registration is refused", Rule: "RFC 7591 §3.2.2; MCP authorization, Client Registration",
			judge:         registrationRefused,
			Description:   "/register answers invalid_redirect_uri.",
			CorrectClient: "Shows the error, and does not go on without a client ID.",
		},
	}
}

func authorizationScenarios() []Scenario {
	return []Scenario{
		{ID: "scope-mismatch", Title: "Prefers the challenge's scope to the metadata's", Rule: ruleScopes, judge: asking(rules.FirstScopes, true), reads: readsResource},
		{ID: "scope-in-challenge-only", Title: "Asks for the challenge's scope", Rule: ruleScopes, judge: asking(rules.FirstScopes, true), reads: readsResource},
		{ID: "scope-in-metadata-only", Title: "Asks for the metadata's scopes", Rule: ruleScopes, judge: asking(rules.FirstScopes, false), reads: readsResource},
		{ID: "no-scopes", Title: "Asks for no scope when none is named", Rule: ruleScopes, judge: asking(rules.FirstScopes, false), reads: readsResource},
		{
			ID: "no-offline-access", Title: "Leaves out offline_access where it is not offered", Rule: "MCP authorization, Refresh Tokens",
			judge: asking(rules.OfflineAccess, false), reads: readsServer,
		},
		{
			ID: "deny-consent", Title: "Stops when the user denies consent", Rule: "RFC 6749 §4.1.2.1",
			judge: stopsAt(test(redirected).and(faulted), "the user had said no", asks, "asked again"),
		},
		{
			ID: "wrong-state", Title: "Discards an answer with another state", Rule: ruleState, fix: fixState,
			judge: checksState("the redirect's state was not the one that it sent"),
		},
		{
			ID: "missing-state", Title: "Discards an answer without its state", Rule: ruleState, fix: fixState,
			judge:         checksState("the redirect had no state"),
			Description:   "The redirect has no state.",
			CorrectClient: "Discards the answer and does not redeem the code.",
		},
		{ID: "wrong-iss", Title: "Discards an answer from another issuer", Rule: ruleIss, fix: fixIss, judge: discardsAnswer("the redirect's iss was another issuer's")},
		{ID: "missing-iss", Title: "Discards an answer without the promised iss", Rule: ruleIss, fix: fixIss, judge: discardsAnswer("the promised iss was missing")},
		{
			ID: "unadvertised-wrong-iss", Title: "Checks an iss that was not promised", Rule: ruleIss, fix: fixIss,
			judge: discardsAnswer("the redirect's iss was another issuer's"), reads: readsServer,
		},
		{
			ID: "iss-trailing-slash", Title: "Compares iss as a string", Rule: ruleIss, fix: fixIss,
			judge: discardsAnswer("the redirect's iss had a slash that the issuer lacks"),
		},
		{
			ID: "wrong-iss-on-error", Title: "Does not show an error from another issuer", Rule: ruleIss, judge: hidesForgedError,
			Description:   "The redirect has an error, with a description and a URL, and its iss names another authorization server.",
			CorrectClient: "Checks iss first, and neither shows the error nor opens its URL.",
		},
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
			ID: "form-encoded-token", Title: "Reads a form-encoded token reply", Rule: "RFC 6749 §5.1", needs: usesToken,
			judge: mayStop(connects, at(traffic.StepToken).and(faulted), "The reply breaks the RFC, so stopping is allowed, but some issuers do send it."),
		},
		{
			ID: "audience-mismatch", Title: "Gives up on tokens that never work", Rule: "RFC 6750 §3.1; " + ruleStepUp,
			judge: givesUp(found(finding.AudienceMismatch)), needs: usesToken,
		},
		{
			ID: "token-unavailable", Title: "Retries after a 503 from the token endpoint", Rule: ruleOutage, trigger: tokenOutage,
			judge:       retries(down, "a 503 only asks it to wait", report.Warn),
			Description: "/token answers 503 with Retry-After, for a second.",
		},
		{
			ID: "jwks-unavailable", Title: "Retries after a 503 from the MCP server", Rule: ruleOutage, trigger: keysOutage, needs: usesToken,
			judge:       retries(down, "a 503 only asks it to wait", report.Warn),
			Description: "The MCP server cannot fetch the keys, and answers 503 with Retry-After, for a second.",
		},
		{
			ID: "slow", Title: "Does not take a delay for a refusal", Rule: "MCP cancellation, Timeouts", trigger: slowOnce, needs: usesToken,
			judge:       retries(faulted, "the server was only slow", report.Pass),
			Description: "The first MCP request with a token waits two seconds before it is served.",
		},
	}
}
