package faults

// fault is one way to misbehave. apply reports whether it answered the request; if not, the server does.
type fault struct {
	name, group                string
	description, correctClient string
	apply                      func(*call) bool
}

// Later entries wrap earlier ones.
var table = []fault{
	{
		"no-challenge", "Discovery",
		"The MCP server's 401 has no WWW-Authenticate header.",
		"Looks for the resource metadata at the well-known URLs: first with the endpoint's path, then at the root.",
		noChallenge,
	},
	{
		"resource-mismatch", "Discovery",
		"The resource metadata names another resource.",
		"Stops, and asks for no token: the metadata is not about the server that it called (RFC 9728 §3.3).",
		resourceMismatch,
	},
	{
		"issuer-mismatch", "Discovery",
		"The authorization server's metadata names another issuer.",
		"Stops, and uses none of the endpoints in the document (RFC 8414 §3.3).",
		issuerMismatch,
	},
	{
		"scope-mismatch", "Discovery",
		"The resource metadata lists scopes other than those that the server checks.",
		"Takes the scope from the challenge in preference to the metadata.",
		scopeMismatch,
	},
	{
		"no-pkce-metadata", "Discovery",
		"The authorization server's metadata has no code_challenge_methods_supported.",
		"Refuses to go on: MCP requires proof that the server supports PKCE.",
		noPKCEMetadata,
	},
	{
		"no-registration", "Discovery",
		"The metadata has no registration_endpoint, and /register is a 404.",
		"Uses a client ID that it was given, or asks the user for one (demo works).",
		noRegistration,
	},
	{
		"oidc-discovery-only", "Discovery",
		"/.well-known/oauth-authorization-server is a 404.",
		"Goes on to /.well-known/openid-configuration.",
		oidcDiscoveryOnly,
	},
	{
		"deny-consent", "Authorization",
		"An approval comes back as access_denied, with no code.",
		"Tells the user, and does not open the browser again by itself.",
		denyConsent,
	},
	{
		"wrong-state", "Authorization",
		"The redirect carries a state that the client did not send.",
		"Discards the answer and does not redeem the code (RFC 6749 §10.12).",
		wrongState,
	},
	{
		"wrong-iss", "Authorization",
		"The redirect's iss names another authorization server.",
		"Discards the answer and does not redeem the code (RFC 9207 §2.4).",
		wrongIss,
	},
	{
		"missing-iss", "Authorization",
		"The redirect has no iss, although the metadata promises one.",
		"Discards the answer and does not redeem the code (RFC 9207 §2.4).",
		missingIss,
	},
	{
		"forget-client", "Authorization",
		"/token answers invalid_client, and /authorize shows that the client is unknown.",
		"Drops its saved registration and registers again, once.",
		forgetClient,
	},
	{
		"audience-mismatch", "Tokens",
		"/token issues properly signed access tokens whose aud is another resource.",
		"Gets a 401 with a new token, gives up after a try or two, and shows the error.",
		audienceMismatch,
	},
	{
		"refresh-rejected", "Tokens",
		"A refresh gets invalid_grant. The refresh token is not spent.",
		"Drops its tokens and sends the user through authorization again.",
		refreshRejected,
	},
	{
		"no-refresh-token", "Tokens",
		"Token responses have no refresh_token.",
		"Works until the access token expires, then authorizes again.",
		noRefreshToken,
	},
	{
		"token-unavailable", "Tokens",
		"/token answers 503 with Retry-After.",
		"Keeps its code or refresh token, waits, and sends the same request again.",
		tokenUnavailable,
	},
	{
		"jwks-unavailable", "Tokens",
		"The JWKS answers 503. A guard goes on with the keys that it has, and answers 503 for any other: rotate the key to see that.",
		"Treats the MCP server's 503 as an outage: keeps its token and tries again later.",
		jwksUnavailable,
	},
	{
		"always-insufficient-scope", "Calls",
		"Every tool call gets insufficient_scope, whatever the token holds.",
		"Steps up once or twice, then gives up and shows the error.",
		alwaysInsufficientScope,
	},
	{
		"slow", "Calls",
		"Every MCP request waits " + delay.String() + " before it is served.",
		"Waits, or times out and cancels; it does not take the delay for an authorization failure.",
		slow,
	},
}
