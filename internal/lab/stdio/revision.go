package stdio

import (
	"net/http"
	"slices"
	"strings"

	"authlab/internal/finding"
)

// checkRevision holds the Mcp-Protocol-Version header to a revision that fits the requests, since the process never sees it.
// The gate has compared it with any that they name.
func checkRevision(r *http.Request, requests []message, strict bool) error {
	named := r.Header.Get("Mcp-Protocol-Version")
	known := append(olderVersions(), "", "2024-10-07") // some SDKs still offer that draft
	for _, m := range requests {
		switch {
		case m.isModern() && named == "", m.isModern() && r.Header.Get("Mcp-Method") == "":
			incomplete := finding.RPCIncomplete
			incomplete.Summary, incomplete.Fix = "The request lacks the headers that repeat its body.", "Send Mcp-Protocol-Version and Mcp-Method."
			incomplete.Rule = "MCP transports, Streamable HTTP"
			if err := incomplete.Tolerate(r.Context(), strict, "Mcp-Protocol-Version and Mcp-Method", "not both"); err != nil {
				return err
			}
		case !m.isModern() && named == modernVersion && m.Method != methodInitialize:
			return finding.RPCRefused.Refuse("the protocol version in params._meta, as "+modernVersion+" has it", "it in the header only")
		case !m.isModern() && named != modernVersion && !slices.Contains(known, named):
			return finding.RPCRefused.Refuse("Mcp-Protocol-Version: one of "+modernVersion+", "+strings.Join(olderVersions(), ", "), named)
		}
	}
	return nil
}
