package finding

// Kinds that the rulebook reports about how a client conducts itself. It works out each fix from what it saw.
var (
	WarningIgnored = Kind{
		Code:    "warning_ignored",
		Summary: "The client went on where it had to stop.",
	}
	RetriesUnbounded = Kind{
		Code: "retries_unbounded", Rule: "MCP authorization, Step-Up Authorization Flow",
		Summary: "The client keeps repeating what does not work.",
	}
	ScopeMisjudged = Kind{
		Code: "scope_misjudged", Rule: "MCP authorization, Scope Selection Strategy",
		Summary: "The client asked for other scopes than the server pointed it to.",
	}
)
