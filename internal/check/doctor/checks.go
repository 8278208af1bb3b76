package doctor

import (
	"context"
	"slices"

	"authlab/internal/finding"
	"authlab/internal/lab/labapi"
)

type check struct {
	id, title, rule string
	run             func(*examination, context.Context) outcome
	// party and fix serve for a problem that has none of its own.
	party finding.Party
	fix   string
	// mistake is the classic mistake that a failure shows, or 0.
	mistake int
	// step says that later checks build on this one, so it runs even under --skip.
	step bool
}

// IDs lists the checks.
func IDs() (ids []string) {
	for _, c := range checks() {
		ids = append(ids, c.id)
	}
	return ids
}

// checks are in the order in which they run. One sign-in serves them all, so those that may end its grant come last.
func checks() []check {
	return slices.Concat(discoveryChecks(), signInChecks(), tokenChecks(), sessionChecks(), lastChecks())
}

const server, issuer = finding.Server, finding.Issuer

func discoveryChecks() []check {
	return []check{
		{id: "unauthorized", title: "A request with no token gets a 401", rule: "MCP authorization, Authorization Server Discovery",
			run: (*examination).unauthorized, step: true, party: server, fix: "Answer a request that has no token with 401 and a challenge."},
		{id: "challenge", title: "The 401 points to the resource metadata", rule: "RFC 6750 §3; RFC 9728 §5.1",
			run: (*examination).challenge, step: true, mistake: 2},
		{id: "resource-metadata", title: "The resource metadata can be read", rule: "RFC 9728 §2, §3",
			run: (*examination).resourceMetadata, step: true, party: server,
			fix: "Serve JSON with resource and authorization_servers at /.well-known/oauth-protected-resource, with no token needed."},
		{id: "resource-match", title: "The metadata's resource is this server", rule: "RFC 9728 §3.3",
			run: (*examination).resourceMatch, step: true, mistake: 1},
		{id: "server-metadata", title: "The authorization server's metadata can be read", rule: "RFC 8414 §2, §3",
			run: (*examination).serverMetadata, step: true, party: issuer,
			fix: "Serve it at /.well-known/oauth-authorization-server, followed by the issuer's path if it has one; or correct authorization_servers."},
		{id: "user-agent", title: "No client is blocked by its User-Agent", rule: "MCP authorization, Authorization Server Discovery",
			run: (*examination).userAgents, party: server, fix: "Exempt the MCP URL, the metadata and the issuer's endpoints from the bot rules of the gateway, firewall or CDN."},
		{id: "issuer-match", title: "Both documents name the same issuer", rule: "RFC 8414 §3.3", run: (*examination).issuerMatch, step: true},
		{id: "https", title: "Every URL is https or loopback", rule: "MCP authorization, Communication Security", run: (*examination).https},
		{id: "code-flow", title: "The authorization code flow is advertised", rule: "RFC 8414 §2", run: (*examination).codeFlow, step: true},
		{id: "pkce", title: "PKCE with S256 is advertised", rule: "MCP authorization, Authorization Code Protection", run: (*examination).pkce},
		{id: "scopes", title: "The challenge and both documents agree on scopes", rule: "RFC 9728 §2; MCP authorization, Scope Selection Strategy",
			run: (*examination).scopes, mistake: 5, party: server, fix: "Name the scope that a client should start with in the challenge, or list scopes_supported."},
	}
}

func signInChecks() []check {
	return []check{
		{id: "registration", title: "A new client can get a client ID", rule: "MCP authorization, Client Registration Approaches",
			run: (*examination).registration, step: true, party: issuer, fix: "Offer a registration_endpoint or client ID metadata documents, or hand each user a client ID."},
		{id: "authorization", title: "Signing in gives a code", rule: "RFC 6749 §4.1.2",
			run: (*examination).authorization, step: true, party: issuer, fix: "Check that the issuer serves the authorization_endpoint that its metadata names."},
		{id: "state", title: "The redirect brings state back", rule: "RFC 6749 §4.1.2", run: (*examination).stateReturned},
		{id: "iss", title: "The redirect names its issuer", rule: "RFC 9207 §2",
			run: (*examination).issReturned, party: issuer, fix: "Add iss to every redirect, and set authorization_response_iss_parameter_supported."},
		{id: "token-reply", title: "The token endpoint gives tokens that SDKs accept", rule: "RFC 6749 §5.1",
			run: (*examination).tokenReply, step: true, party: issuer, fix: "Check that the issuer serves the token_endpoint that its metadata names."},
		{id: "wrong-verifier", title: "A wrong PKCE verifier is refused", rule: "RFC 7636 §4.6",
			run: (*examination).wrongVerifier, party: issuer, fix: "Keep the challenge with the code, and answer 400 invalid_grant unless the verifier's SHA-256 equals it."},
		{id: "token-audience", title: "The issued token's aud is this resource", rule: "RFC 8707 §2; RFC 9068 §3", run: (*examination).tokenAudience, mistake: 1},
		{id: "token-lifetime", title: "The issued token expires, and soon", rule: "RFC 9068 §2.2; MCP authorization, Token Theft", run: (*examination).tokenLifetime, mistake: 7},
	}
}

func tokenChecks() []check {
	const verify = "Verify the signature with the issuer's published keys and a fixed list of algorithms, then compare iss."
	const expire = `Check exp and nbf, and answer with 401 and a challenge that has error="invalid_token".`
	defect := func(name, title string, mistake int, fix string) check {
		return check{id: name, title: title, rule: "RFC 9068 §4", mistake: mistake, party: server, fix: fix,
			run: func(e *examination, ctx context.Context) outcome { return e.defective(ctx, name) }}
	}
	return []check{
		{id: "good-token", title: "A good token gets a result (the control)", rule: "RFC 9068 §4",
			run: (*examination).goodToken, step: true, mistake: 1, party: server, fix: "Read the server's log for this request, and check that it reaches the issuer."},
		{id: "transport", title: "The server speaks Streamable HTTP", rule: "MCP transports, Backwards Compatibility",
			run: (*examination).transport, party: server, fix: "Serve Streamable HTTP, usually at /mcp, and examine that URL. Until then, choose SSE in each client."},
		{id: "garbage-token", title: "A garbage token gets a 401", rule: "RFC 6750 §3.1",
			run: (*examination).garbage, party: server, fix: `Catch every failure to verify, and answer with 401 and a challenge that has error="invalid_token".`},
		defect(labapi.DefectBadSignature, "A token with a bad signature is refused", 3, verify),
		defect(labapi.DefectAlgNone, "An unsigned token is refused", 3, verify),
		defect(labapi.DefectUnknownKey, "A token signed by a stranger is refused", 3, verify),
		defect(labapi.DefectWrongIssuer, "A token from another issuer is refused", 3, "Require iss to be the issuer that the metadata names."),
		defect(labapi.DefectWrongAudience, "A token for another resource is refused", 1, "Require aud to be the metadata's resource."),
		defect(labapi.DefectExpired, "An expired token gets a proper 401", 7, expire),
		defect(labapi.DefectNotYetValid, "A token that is not yet valid is refused", 0, expire),
		{id: "dpop", title: "A token bound by DPoP is useless without its key", rule: "RFC 9449 §7",
			run: (*examination).boundToken, party: server, fix: "For a token that has cnf.jkt, require the DPoP scheme and a proof signed by that very key."},
	}
}

func sessionChecks() []check {
	return []check{
		{id: "session-guarded", title: "Every request of a session is guarded", rule: "MCP authorization, Token Requirements",
			run: (*examination).sessionGuarded, party: server, fix: "Put the guard before every method of the MCP endpoint. A session ID is not a credential."},
		{id: "session-user", title: "One user cannot enter another's session", rule: "MCP security best practices, Session Hijacking",
			run: (*examination).sessionUser, party: server, fix: "Keep the token's sub with the session, and answer 404 or 403 to any other user."},
		{id: "cors", title: "A client in a browser can connect", rule: "Fetch standard, CORS protocol", run: (*examination).cors, party: server,
			fix: "Answer preflights before the guard, allow Authorization and the MCP headers, and expose WWW-Authenticate and Mcp-Session-Id. The issuer's endpoints need CORS too."},
		{id: "user-argument", title: "No tool takes the user from an argument", rule: "MCP authorization, Token Handling",
			run: (*examination).userArgument, mistake: 4, party: server, fix: "Take the user from the verified token, in one place, and remove the argument."},
		{id: "tool-scopes", title: "The tools' scopes are published", rule: "RFC 9728 §2",
			run: (*examination).toolScopes, mistake: 5, party: server, fix: "List in scopes_supported the scopes that the tools declare."},
		{id: "scope-enforced", title: "A tool refuses a token without its scope", rule: "RFC 6750 §3.1",
			run: (*examination).scopeEnforced, mistake: 6, party: server, fix: "Check the token's scopes on every call. securitySchemes only informs clients."},
	}
}

func lastChecks() []check {
	return []check{
		{id: "refresh", title: "The refresh token gives a token that works", rule: "RFC 6749 §6",
			run: (*examination).refresh, party: issuer, fix: "Give a refreshed token the audience and scopes of the first."},
		{id: "code-reuse", title: "A spent code is refused", rule: "RFC 6749 §4.1.2",
			run: (*examination).codeReuse, party: issuer, fix: "Spend a code when it is redeemed, and answer 400 invalid_grant after that."},
		{id: "redirect-uri", title: "An unregistered redirect URI is refused", rule: "RFC 6749 §4.1.2.1; MCP authorization, Open Redirection",
			run: (*examination).redirectURI, party: issuer,
			fix: "Compare redirect_uri with the client's registered ones exactly, but for a loopback port. If none matches, show an error page and do not redirect."},
	}
}
