package finding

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
