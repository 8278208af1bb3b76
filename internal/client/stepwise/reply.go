package stepwise

import (
	"cmp"
	"encoding/json"
	"fmt"
	"net/http"
	"strings"

	"authlab/internal/finding"
	"authlab/internal/httpio"
)

// Refusal is a reply that is not the one that a step needs.
type Refusal struct{ *Exchange }

func (r Refusal) Error() string { return r.Method + " " + r.URL + " answered " + r.Outcome() }

// Brief tells an exchange in a line, without its query.
func (e *Exchange) Brief() string {
	address, _, _ := strings.Cut(e.URL, "?")
	return fmt.Sprintf("%s %s -> %d", e.Method, address, e.Status)
}

// Outcome tells a reply in a line: its status, and the server's reason if it gave one.
func (e *Exchange) Outcome() string {
	outcome := fmt.Sprintf("%d %s", e.Status, http.StatusText(e.Status))
	var oauth httpio.ErrorBody
	switch rpc := e.RPC(); {
	case e.Header.Get("Location") != "":
		return outcome + ", a redirect to " + finding.Clip(e.Header.Get("Location"))
	case httpio.MediaType(e.Header) == "text/html":
		return outcome + ", an HTML page"
	case rpc.Error != nil && rpc.Error.Message != "":
		return outcome + ": " + finding.Clip(rpc.Error.Message)
	case json.Unmarshal([]byte(e.Body), &oauth) == nil && oauth.Error != "":
		return outcome + ": " + finding.Clip(cmp.Or(oauth.Description, oauth.Error))
	}
	return outcome
}

// RPC returns the body as a JSON-RPC response, which is empty if the body is not one.
func (e *Exchange) RPC() httpio.RPCResponse {
	var response httpio.RPCResponse
	if json.Unmarshal([]byte(e.Body), &response) != nil {
		return httpio.RPCResponse{}
	}
	return response
}

// ToolResult is the result of tools/call.
type ToolResult struct {
	IsError bool `json:"isError"`
	Content []struct {
		Text string `json:"text"`
	} `json:"content"`
	Structured json.RawMessage `json:"structuredContent"`
	Meta       struct {
		Challenge json.RawMessage `json:"mcp/www_authenticate"`
	} `json:"_meta"`
}

// Text returns the result's first text.
func (r ToolResult) Text() string {
	if len(r.Content) == 0 {
		return ""
	}
	return r.Content[0].Text
}

// Tool returns the reply's tool result, and whether the tool ran and succeeded.
func (e *Exchange) Tool() (ToolResult, bool) {
	var result ToolResult
	err := json.Unmarshal(e.RPC().Result, &result)
	return result, err == nil && e.Status == http.StatusOK && !result.IsError
}

// decode reads a JSON reply that has the wanted status.
func decode[Body any](e *Exchange, status int, into *Body) error {
	if e.Status != status || httpio.MediaType(e.Header) == "text/html" {
		return Refusal{e}
	}
	var body Body
	if err := json.Unmarshal(httpio.TrimBOM([]byte(e.Body)), &body); err != nil {
		return fmt.Errorf("%s is not the JSON document that it should be: %w", e.URL, err)
	}
	*into = body
	return nil
}
