package stepwise

import (
	"cmp"
	"encoding/json"
	"fmt"
	"net/http"
	"strings"

	"github.com/modelcontextprotocol/go-sdk/oauthex"

	"authlab/internal/finding"
	"authlab/internal/httpio"
	"authlab/internal/oauth/bearer"
	"authlab/internal/oauth/jwtutil"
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
	switch reason := e.Reason(); {
	case e.Header.Get("Location") != "" && e.Status/100 == 3:
		return outcome + ", a redirect to " + finding.Clip(e.Header.Get("Location"))
	case httpio.MediaType(e.Header) == "text/html":
		return outcome + ", an HTML page"
	case reason != "":
		return outcome + ": " + finding.Clip(reason)
	}
	return outcome
}

// Reason returns the words in which a reply refuses, wherever its framework puts them, or "".
func (e *Exchange) Reason() string {
	if rpc := e.RPC(); rpc.Error != nil && rpc.Error.Message != "" {
		return rpc.Error.Message
	}
	body := e.Object()
	if reason := cmp.Or(body.Text("error_description"), body.Text("error")); reason != "" || e.Status < http.StatusBadRequest {
		return reason
	}
	if httpio.MediaType(e.Header) == "text/plain" && body == nil {
		return strings.TrimSpace(e.Body)
	}
	challenge, _ := e.Challenge()
	return cmp.Or(body.Text("message"), body.Text("detail"), challenge.Description)
}

// Object returns the body if it is a JSON object, and otherwise nil.
func (e *Exchange) Object() jwtutil.Object {
	var body jwtutil.Object
	if json.Unmarshal(httpio.TrimBOM([]byte(e.Body)), &body) != nil {
		return nil
	}
	return body
}

// Challenge returns the reply's Bearer challenge, or else its DPoP one, which has the same parameters (RFC 9449 §7.1).
func (e *Exchange) Challenge() (bearer.Challenge, bool) {
	challenges, _ := oauthex.ParseWWWAuthenticate(e.Header.Values("WWW-Authenticate")) // what does not parse is no challenge
	var found bearer.Challenge
	ok := false
	for _, scheme := range []string{"bearer", "dpop"} {
		for _, c := range challenges {
			if strings.EqualFold(c.Scheme, scheme) {
				// A server that offers both may put each parameter on either.
				found, ok = bearer.Challenge{
					ResourceMetadata: cmp.Or(found.ResourceMetadata, c.Params["resource_metadata"]), Scope: cmp.Or(found.Scope, c.Params["scope"]),
					Error: cmp.Or(found.Error, c.Params["error"]), Description: cmp.Or(found.Description, c.Params["error_description"]),
				}, true
			}
		}
	}
	return found, ok
}

// RPC returns the body as a JSON-RPC response, which is empty if the body is not one.
func (e *Exchange) RPC() httpio.RPCResponse {
	var response httpio.RPCResponse
	if json.Unmarshal([]byte(e.Body), &response) != nil {
		return httpio.RPCResponse{}
	}
	return response
}

// Result returns the result of a JSON-RPC request that succeeded, and otherwise nil.
func (e *Exchange) Result() jwtutil.Object {
	var result jwtutil.Object
	if e.Status != http.StatusOK || json.Unmarshal(e.RPC().Result, &result) != nil {
		return nil
	}
	return result
}

// Refuses reports whether the status is one that a guard gives.
func (e *Exchange) Refuses() bool {
	return e.Status == http.StatusUnauthorized || e.Status == http.StatusForbidden
}

// Streams reports whether the reply to a GET is an open event stream.
func (e *Exchange) Streams() bool {
	return e.Method == http.MethodGet && e.Status == http.StatusOK && httpio.MediaType(e.Header) == "text/event-stream"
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
