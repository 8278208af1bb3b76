package finding

// Kinds that the rulebook reports about how a client conducts itself. It works out each fix from what it saw.
var (
	WarningIgnored = Kind{
		Code:    "warning_ignored",
		Summary: "The client went on where it had to stop.",
	}
	ScopeMisjudged = Kind{
		Code: "scope_misjudged", Rule: "MCP authorization, Scope Selection Strategy",
		Summary: "The client asked for other scopes than the server pointed it to.",
	}
)
