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
)

// The ways to tell a client that it needs more scope.
const (
	Style403        = "403"
	Style401        = "401"
	StyleToolResult = "tool-result"
)

// StepUp is the answer to a valid token that lacks a scope.
type StepUp struct {
	challenge Challenge
	refusal   *finding.Refusal
	style     string
}

// NewStepUp names every scope that the call needs, so that one more authorization is enough.
func NewStepUp(metadataURL, style string, needed, held []string) *StepUp {
	scope := strings.Join(needed, " ")
	refusal := finding.ScopeInsufficient.Refuse(scope, strings.Join(held, " "))
	if style == Style401 {
		refusal.Status = http.StatusUnauthorized
	}
	return &StepUp{challenge: Challenge{ResourceMetadata: metadataURL, Scope: scope}, refusal: refusal, style: style}
}

// ServeHTTP gives the answer as an HTTP status.
func (s *StepUp) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	s.challenge.Refuse(w, r, s.refusal)
}

// ToolResult gives the answer as a tool's result, with the challenge where ChatGPT looks for it.
func (s *StepUp) ToolResult(ctx context.Context) *mcp.CallToolResult {
	finding.Report(ctx, s.refusal.Finding)
	return &mcp.CallToolResult{
		IsError: true,
		Content: []mcp.Content{&mcp.TextContent{Text: s.refusal.Error()}},
		Meta:    mcp.Meta{"mcp/www_authenticate": []string{s.challenge.Naming(s.refusal).String()}},
	}
}

// AnswerCall gives the answer to the tool call id in the chosen style, where no SDK server is there to do it.
func (s *StepUp) AnswerCall(w http.ResponseWriter, r *http.Request, id json.RawMessage) {
	if s.style != StyleToolResult || id == nil {
		s.ServeHTTP(w, r)
		return
	}
	result, _ := json.Marshal(s.ToolResult(r.Context())) // text and strings always encode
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
