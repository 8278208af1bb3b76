package finding

// Kinds that the lab reports about a whole flow, or about itself.
var (
	FaultInjected = Kind{
		Code:    "fault_injected",
		Summary: "A fault changed this reply.",
		Fix:     "Turn the fault off on the console's Faults page, or with DELETE /api/v1/faults/NAME.",
	}
	Unavailable = Kind{
		Code: "unavailable", Status: 503, OAuth: "temporarily_unavailable",
		Summary: "The endpoint is unavailable for now.",
		Fix:     "Wait for Retry-After, then send the same request again.",
		Rule:    "RFC 9110 §15.6.4",
	}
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
		Fix:     "Connect to the URL that equals the metadata's resource, and check that the client can reach the issuer.",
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
	StalledAtToken = Kind{
		Code:    "stalled_at_token",
		Summary: "The client got a token but never called the server with it.",
		Fix:     "Repeat the MCP request with Authorization: Bearer; some clients need to be reconnected.",
	}
	ConsoleLocked = Kind{
		Code: "console_locked", Status: 401, OAuth: "unauthorized",
		Summary: "The console asks for its token.",
		Fix:     "Send the value of --console-token as Authorization: Bearer, or pass --console-token to the command.",
	}
	ControlRefused = Kind{
		Code: "control_refused", Status: 400, OAuth: "invalid_request",
		Summary: "The control API cannot do that.",
		Fix:     "See /api/v1/openapi.json.",
	}
)

// Kinds that the proxy reports.
var (
	BodyAmbiguous = Kind{
		Code: "body_ambiguous", Status: 400,
		Summary: "The upstream's parser could read this message differently from the guard's.",
		Fix:     "Send plain UTF-8 JSON in which each key appears once, spelt as MCP spells it, with headers that agree.",
		Rule:    "RFC 8259 §4",
	}
	SessionUnknown = Kind{
		Code: "session_unknown", Status: 404,
		Summary: "This user has no such session.",
		Fix:     "Send initialize again, without Mcp-Session-Id.",
		Rule:    "MCP transports, Session Management",
	}
	UpstreamFailed = Kind{
		Code: "upstream_failed", Status: 502, OAuth: "bad_gateway",
		Summary: "The upstream MCP server gave no usable answer.",
		Fix:     "Start it with no authorization of its own, and give --upstream its exact MCP URL.",
	}
)
