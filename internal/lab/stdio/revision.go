package stdio

import (
	"cmp"
	"net/http"
	"slices"
	"strings"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"authlab/internal/finding"
	"authlab/internal/httpio"
)

// checkRevision holds the Mcp-Protocol-Version header to a revision that fits the requests, since the process never sees it.
// The gate has compared it with any that they name.
func checkRevision(r *http.Request, requests []message, strict bool) error {
	named := r.Header.Get("Mcp-Protocol-Version")
	known := append(olderVersions(), "", modernVersion, "2024-10-07") // some SDKs still offer that draft
	for _, m := range requests {
		switch version := cmp.Or(m.version(), named); {
		case m.isModern():
			if err := checkMirrored(r, m, strict); err != nil {
				return err
			}
		case named == modernVersion && m.Method != methodInitialize:
			return finding.RPCRefused.Refuse("the protocol version in params._meta, as "+modernVersion+" has it", "it in the header only")
		case !slices.Contains(known, version):
			return httpio.UnsupportedVersion(version, append([]string{modernVersion}, olderVersions()...))
		}
	}
	return nil
}

// checkMirrored looks for the headers in which a modern request must repeat its body.
func checkMirrored(r *http.Request, m message, strict bool) error {
	needed := []string{"Mcp-Protocol-Version", "Mcp-Method"}
	if carriesQuestions(m) { // the same three methods
		needed = append(needed, "Mcp-Name")
	}
	missing := slices.DeleteFunc(slices.Clone(needed), func(name string) bool { return r.Header.Get(name) != "" })
	if len(missing) == 0 {
		return nil
	}
	incomplete := finding.RPCIncomplete
	incomplete.Summary, incomplete.Fix = "The request lacks the headers that repeat its body.", "Send "+strings.Join(missing, " and ")+"."
	incomplete.Rule, incomplete.RPC = "MCP transports, Streamable HTTP", mcp.CodeHeaderMismatch
	return incomplete.Tolerate(r.Context(), strict, strings.Join(needed, ", "), "no "+strings.Join(missing, " or "))
}
