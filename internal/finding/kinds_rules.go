package finding

// Kinds that the rulebook reports about other people's servers and issuers. It works out each fix from what it saw.
var (
	ChallengeMissing = Kind{
		Code: "challenge_missing", Rule: "RFC 6750 §3; RFC 9728 §5.1",
		Summary: "The 401 has no WWW-Authenticate header.",
	}
	ChallengeRenamed = Kind{
		Code: "challenge_renamed", Rule: "RFC 6750 §3",
		Summary: "A gateway in front of the server has renamed WWW-Authenticate.",
	}
	ChallengeIncomplete = Kind{
		Code: "challenge_incomplete", Rule: "RFC 9728 §5.1",
		Summary: "The challenge has no resource_metadata, so clients must guess the well-known URL.",
	}
	ResourceMetadataInvalid = Kind{
		Code: "resource_metadata_invalid", Rule: "RFC 9728 §2, §3.2",
		Summary: "Clients cannot use the resource metadata.",
	}
	ResourceMismatch = Kind{
		Code: "resource_mismatch", Rule: "RFC 9728 §3.3",
		Summary: "There is a resource mismatch: the metadata is not about the URL that was called.",
	}
	ServerMetadataInvalid = Kind{
		Code: "server_metadata_invalid", Rule: "RFC 8414 §2, §3.2",
		Summary: "Clients cannot use the authorization server's metadata.",
	}
	MetadataIssuerMismatch = Kind{
		Code: "metadata_issuer_mismatch", Rule: "RFC 8414 §3.3",
		Summary: "There is an issuer mismatch between the two metadata documents.",
	}
	CodeFlowUnsupported = Kind{
		Code: "code_flow_unsupported", Rule: "MCP authorization, Overview; RFC 8414 §2",
		Summary: "The issuer does not offer the authorization code flow, so no interactive client can connect.",
	}
	PKCEUnadvertised = Kind{
		Code: "pkce_unadvertised", Rule: "MCP authorization, Authorization Code Protection",
		Summary: "The server metadata does not list S256, so a correct client refuses to go on.",
	}
	URLInsecure = Kind{
		Code: "url_insecure", Rule: "MCP authorization, Communication Security",
		Summary: "Tokens or codes would cross the network in the clear.",
	}
	ScopesDisagree = Kind{
		Code: "scopes_disagree", Rule: "RFC 9728 §2; MCP authorization, Scope Selection Strategy",
		Summary: "There is a scope mismatch.",
	}
	RegistrationFailed = Kind{
		Code: "registration_failed", Rule: "RFC 7591 §3.2",
		Summary: "The issuer advertises registration, but refused it.",
	}
	AuthorizationFailed = Kind{
		Code: "authorization_failed", Rule: "RFC 6749 §4.1.2",
		Summary: "The issuer's answer has no code.",
	}
	StateNotReturned = Kind{
		Code: "state_not_returned", Rule: "RFC 6749 §4.1.2",
		Summary: "The redirect's state is not the one that was sent, so a correct client discards the answer.",
	}
	IssNotReturned = Kind{
		Code: "iss_not_returned", Rule: "RFC 9207 §2",
		Summary: "The redirect's iss is not the issuer, so a correct client discards the answer.",
	}
	TokenRequestFailed = Kind{
		Code: "token_request_failed", Rule: "RFC 6749 §5.2",
		Summary: "The issuer refused the token request.",
	}
	TokenReplyInvalid = Kind{
		Code: "token_reply_invalid", Rule: "RFC 6749 §5.1",
		Summary: "SDKs reject the token reply.",
	}
	TokenNeverExpires = Kind{
		Code: "token_never_expires", Rule: "RFC 9068 §2.2",
		Summary: "The access token has no exp, so a stolen one works for ever.",
	}
	TokenLongLived = Kind{
		Code: "token_long_lived", Rule: "MCP authorization, Token Theft",
		Summary: "The access token lives long, and a stolen one works for as long.",
	}
	FreshTokenRefused = Kind{
		Code: "fresh_token_refused", Rule: "RFC 9068 §4",
		Summary: "The server refused a token that its issuer had just given out.",
	}
	AuthorizationStripped = Kind{
		Code: "authorization_stripped", Rule: "RFC 6750 §2.1",
		Summary: "The server answers as though no token came: something in front of it strips the Authorization header.",
	}
	EndpointFailed = Kind{
		Code:    "endpoint_failed",
		Summary: "An endpoint that clients need does not work.",
	}
)
