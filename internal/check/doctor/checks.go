package doctor

import (
	"context"
	"slices"

	"authlab/internal/lab/labapi"
)

type check struct {
	id, title string
	// mistake is the classic mistake that a failure shows, or 0.
	mistake   int
	rule, fix string
	run       func(*examination, context.Context) outcome
}

func checks() []check { return slices.Concat(discoveryChecks(), tokenChecks(), toolChecks()) }

func discoveryChecks() []check {
	return []check{
		{"unauthorized", "A request with no token gets a 401", 0, "MCP authorization, Authorization Server Discovery",
			"Give the server's exact MCP URL, and put a guard in front of it; authlab --upstream URL is one.", (*examination).unauthorized},
		{"challenge", "The 401 points to the resource metadata", 2, "RFC 6750 §3; RFC 9728 §5.1",
			`Send WWW-Authenticate: Bearer resource_metadata="URL" with every 401.`, (*examination).challenge},
		{"resource-metadata", "The resource metadata can be read", 0, "RFC 9728 §2, §3",
			"Serve JSON with resource and authorization_servers at /.well-known/oauth-protected-resource, with no token needed.", (*examination).resourceMetadata},
		{"resource-match", "The metadata's resource is this server", 1, "RFC 9728 §3.3",
			"Give clients the URL that equals resource, or make resource the URL that clients call.", (*examination).resourceMatch},
		{"server-metadata", "The authorization server's metadata can be read", 0, "RFC 8414 §2, §3",
			"Serve it at /.well-known/oauth-authorization-server, with authorization_endpoint and token_endpoint.", (*examination).serverMetadata},
		{"issuer-match", "Both documents name the same issuer", 0, "RFC 8414 §3.3",
			"Make authorization_servers and issuer the same string, trailing slash included.", (*examination).issuerMatch},
		{"https", "Every URL is https or loopback", 0, "MCP authorization, Communication Security",
			"Serve the MCP server and the authorization server over https.", (*examination).https},
		{"pkce", "PKCE with S256 is advertised", 0, "MCP authorization, Authorization Code Protection",
			`Support S256, and list it in code_challenge_methods_supported.`, (*examination).pkce},
		{"registration", "A new client can get a client ID", 0, "MCP authorization, Client Registration Approaches",
			"Offer a registration_endpoint or client ID metadata documents, or hand each user a client ID.", (*examination).registration},
		{"scopes", "The challenge and both documents agree on scopes", 5, "RFC 9728 §2; MCP authorization, Scope Selection Strategy",
			"Draw the challenge, the metadata and the checks from one list of scopes.", (*examination).scopes},
		{"cors", "A client in a browser can connect", 0, "Fetch standard, CORS protocol",
			"Answer preflights before the guard, allow Authorization and the MCP headers, and expose WWW-Authenticate.", (*examination).cors},
	}
}

func tokenChecks() []check {
	const verify = "Verify the signature with the issuer's published keys and a fixed list of algorithms, then compare iss."
	const expire = "Check exp and nbf, and answer with 401 and a challenge that has error=\"invalid_token\"."
	defect := func(name, title string, mistake int, fix string) check {
		return check{name, title, mistake, "RFC 9068 §4", fix, func(e *examination, ctx context.Context) outcome { return e.defective(ctx, name) }}
	}
	return []check{
		{"garbage-token", "A garbage token gets a 401", 0, "RFC 6750 §3.1",
			"Catch every failure to verify, and answer with 401 and a challenge that has error=\"invalid_token\".", (*examination).garbage},
		{"good-token", "A good token gets in (the control)", 1, "RFC 9068 §4",
			"Expect as aud exactly the resource that the metadata publishes, and as iss the issuer that it names.", (*examination).goodToken},
		defect(labapi.DefectWrongAudience, "A token for another resource is refused", 1, "Require aud to be the metadata's resource."),
		defect(labapi.DefectBadSignature, "A token with a bad signature is refused", 3, verify),
		defect(labapi.DefectAlgNone, "An unsigned token is refused", 3, verify),
		defect(labapi.DefectUnknownKey, "A token signed by a stranger is refused", 3, verify),
		defect(labapi.DefectWrongIssuer, "A token from another issuer is refused", 3, verify),
		defect(labapi.DefectExpired, "An expired token gets a proper 401", 7, expire),
		defect(labapi.DefectNotYetValid, "A token that is not yet valid is refused", 0, expire),
	}
}

func toolChecks() []check {
	return []check{
		{"user-argument", "No tool takes the user from an argument", 4, "MCP authorization, Token Handling",
			"Take the user from the verified token, in one place, and remove the argument.", (*examination).userArgument},
		{"tool-scopes", "The tools' scopes are published", 5, "RFC 9728 §2",
			"List in scopes_supported the scopes that the tools declare.", (*examination).toolScopes},
		{"scope-enforced", "A tool refuses a token without its scope", 6, "RFC 6750 §3.1",
			"Check the token's scopes on every call. securitySchemes only informs clients.", (*examination).scopeEnforced},
	}
}
