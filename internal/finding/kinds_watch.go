package finding

// Kinds that come of overhearing other people's clients and servers.
var (
	TargetUnreachable = Kind{
		Code: "target_unreachable", Status: 502, OAuth: "temporarily_unavailable",
		Summary: "The watched server gave no answer.",
	}
	WatchBypassed = Kind{
		Code:    "watch_bypassed",
		Summary: "The client is sent past the watch, straight to a watched server.",
	}
	IssuerUnwatched = Kind{
		Code:    "issuer_unwatched",
		Summary: "The issuer is not watched, so the sign-in will not be in this trace. Its tokens will.",
	}
	BodyUnread = Kind{
		Code:    "body_unread",
		Summary: "The reply was passed on but not checked: it is too long, or compressed with neither gzip nor deflate.",
		Fix:     "To have it checked, turn compression off at the server, or run authlab doctor.",
	}
	MetadataMissing = Kind{
		Code: "metadata_missing", Rule: "MCP authorization, Authorization Server Discovery",
		Summary: "No metadata is where clients look for it.",
	}
	ClientChanged = Kind{
		Code: "client_changed", Rule: "RFC 6749 §4.1.3",
		Summary: "The code is redeemed by another client than the one that asked for it.",
	}
	ClientLoops = Kind{
		Code:    "client_loops",
		Summary: "The client is in a loop.",
	}
	CORSBlocked = Kind{
		Code: "cors_blocked", Rule: "Fetch, CORS protocol",
		Summary: "The browser keeps a web client from making this request, or from reading its reply.",
	}
	CallFailed = Kind{
		Code: "call_failed", Rule: "MCP transports, Streamable HTTP",
		Summary: "The server turned the MCP request away for another reason than its token.",
	}
	CallUnguarded = Kind{
		Code: "call_unguarded", Rule: "MCP authorization, Token Handling",
		Summary: "A tool was called with no token, and the server answered.",
	}
)
