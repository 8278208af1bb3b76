package finding

// Kinds that the trace reports about a whole flow.
var (
	HostMismatch = Kind{
		Code:    "host_mismatch",
		Summary: "The client called one host while the resource is another.",
		Fix:     "Give the client a URL that begins with the resource, or set --resource-id: many clients stop when the two differ.",
		Rule:    "RFC 9728 §3.3",
	}
	StalledAtChallenge = Kind{
		Code:    "stalled_at_challenge",
		Summary: "The client got the 401 but never fetched the metadata.",
		Fix:     "Turn on OAuth in the client. With curl this is expected: send a token from \"authlab token\".",
		Rule:    "RFC 9728 §5",
	}
	StalledAtResourceMetadata = Kind{
		Code:    "stalled_at_resource_metadata",
		Summary: "The client read the resource metadata but never asked the authorization server for its own.",
		Fix:     "Check that the client can reach the issuer, and look in the client's log for why it stopped.",
		Rule:    "RFC 9728 §3.3",
	}
	StalledAtServerMetadata = Kind{
		Code:    "stalled_at_server_metadata",
		Summary: "The client read the server metadata but never registered or asked for authorization.",
		Fix:     "If the client cannot register, give it the client ID demo. If it insists on https, use --tls-cert or a tunnel.",
		Rule:    "RFC 8414 §3.3",
	}
	StalledAtRegistration = Kind{
		Code:    "stalled_at_registration",
		Summary: "The client registered but no browser came to /authorize.",
		Fix:     "Look for a blocked pop-up, or a URL that the client printed for you to open.",
	}
	StalledAtPage = Kind{
		Code:    "stalled_at_page",
		Summary: "A sign-in or consent page was shown but never answered.",
		Fix:     "Finish in the browser. For a client with no browser, start authlab with --auto-approve alice.",
	}
	StalledAtCode = Kind{
		Code:    "stalled_at_code",
		Summary: "The client got a code but never redeemed it.",
		Fix:     "Check that the client listens at its redirect URI, and that it accepted the state and iss.",
		Rule:    "RFC 6749 §4.1.3",
	}
	StalledAtIdentity = Kind{
		Code:    "stalled_at_identity",
		Summary: "The client got an ID token from the identity provider but never exchanged it for a grant.",
		Fix:     "Post it to the identity provider's token endpoint, with grant_type token-exchange and requested_token_type id-jag.",
		Rule:    "RFC 8693 §2.1",
	}
	StalledAtGrant = Kind{
		Code:    "stalled_at_grant",
		Summary: "The client got a grant (an ID-JAG) from the identity provider but never redeemed it.",
		Fix:     "Post it as assertion to the authorization server's token endpoint, with grant_type jwt-bearer.",
		Rule:    "RFC 7523 §2.1",
	}
	StalledAtNonce = Kind{
		Code:    "stalled_at_nonce",
		Summary: "The client was asked for a DPoP nonce but never repeated its request.",
		Fix:     "Sign a new proof whose nonce is the reply's DPoP-Nonce header, and send the request again.",
		Rule:    "RFC 9449 §8, §9",
	}
	StalledAtToken = Kind{
		Code:    "stalled_at_token",
		Summary: "The client got a token but never called the server with it.",
		Fix:     "Repeat the MCP request with Authorization: Bearer; some clients need to be reconnected.",
	}
	StalledAtStepUp = Kind{
		Code:    "stalled_at_step_up",
		Summary: "The client was told that it needs more scope but never authorized again.",
		Fix:     "Some clients cannot step up. Sign in again and tick the scope at consent, or start authlab with --initial-scope.",
		Rule:    "MCP authorization, Scope Challenge Handling",
	}
)
