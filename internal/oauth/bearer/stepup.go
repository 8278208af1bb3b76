package bearer

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"strings"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"authlab/internal/finding"
	"authlab/internal/httpio"
	"authlab/internal/oauth/protected"
)

// The ways to tell a client that it needs more scope.
const (
	Style403        = "403"
	Style401        = "401"
	StyleToolResult = "tool-result"
)

// StepUp is the answer to a call that needs more than the caller has.
type StepUp struct {
	challenge Challenge
	refusal   *finding.Refusal
	style     string
}

// NewStepUp names the scopes held and every scope that the call needs. Some clients ask for just what the challenge
// names, and would otherwise lose one scope each time that they gain another.
func NewStepUp(metadataURL, style string, needed, held []string) *StepUp {
	lacking := protected.Missing(held, needed)
	// offline_access is between the client and the issuer, so MCP keeps it out of challenges.
	kept := protected.Missing([]string{"offline_access"}, held)
	scope := strings.Join(append(kept, lacking...), " ")
	refusal := finding.ScopeInsufficient.Refuse(strings.Join(needed, " "), strings.Join(held, " ")).Because("",
		"Authorize again, asking for "+scope+". A refresh cannot add a scope.")
	if style == Style401 {
		refusal.Status = http.StatusUnauthorized
	}
	return &StepUp{challenge: Challenge{ResourceMetadata: metadataURL, Scope: scope}, refusal: refusal, style: style}
}

// NewSignIn is the step up from no token at all, on a server that lets some calls through without one.
func NewSignIn(challenge Challenge, missing *finding.Refusal) *StepUp {
	return &StepUp{challenge: challenge, refusal: missing, style: Style401}
}

// InToolResult reports whether a tool call gets the answer as its result, and not as an HTTP status.
func (s *StepUp) InToolResult() bool { return s.style == StyleToolResult }

// ServeHTTP gives the answer as an HTTP status.
func (s *StepUp) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	s.challenge.Refuse(w, r, s.refusal)
}

// ToolResult gives the answer as a tool's result, with the challenge where ChatGPT looks for it.
func (s *StepUp) ToolResult(ctx context.Context) *mcp.CallToolResult {
	refusal := s.refusal.Report(ctx)
	return &mcp.CallToolResult{
		IsError: true,
		Content: []mcp.Content{&mcp.TextContent{Text: refusal.Error()}},
		Meta:    mcp.Meta{"mcp/www_authenticate": []string{s.challenge.Naming(refusal).header(ctx)}},
	}
}

// AnswerCall gives the answer to the tool call id in the chosen style, where no SDK server is there to do it.
func (s *StepUp) AnswerCall(w http.ResponseWriter, r *http.Request, id json.RawMessage) {
	if !s.InToolResult() || id == nil {
		s.ServeHTTP(w, r)
		return
	}
	result, _ := json.Marshal(s.ToolResult(r.Context())) // text and strings always encode
	// From this revision on a result must say that it is complete. The SDK's field for that is private.
	if r.Header.Get("Mcp-Protocol-Version") >= "2026-07-28" {
		result = append([]byte(`{"resultType":"complete",`), result[1:]...)
	}
	httpio.JSON(w, http.StatusOK, httpio.RPCResponse{Version: "2.0", ID: id, Result: result})
}

// CheckStyle refuses an unknown style. The empty one means Style403.
func CheckStyle(style string) error {
	switch style {
	case "", Style403, Style401, StyleToolResult:
		return nil
	}
	return fmt.Errorf("%q is not one of %s, %s, %s", style, Style403, Style401, StyleToolResult)
}
