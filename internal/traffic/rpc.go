package traffic

import (
	"encoding/json"
	"iter"
	"net/http"
	"strings"

	"authlab/internal/httpio"
	"authlab/internal/oauth/jwtutil"
	"authlab/internal/text/pattern"
)

// RPC returns the JSON-RPC response, whether it came as JSON or in an event stream. It is empty if there is none.
func (x *Exchange) RPC() httpio.RPCResponse {
	return x.rpc.get(func() httpio.RPCResponse {
		if x.MediaType() != StreamType {
			return parseResponse(x.Body)
		}
		response, _ := FirstResponse(x.Body)
		return response
	})
}

func parseResponse(text string) (response httpio.RPCResponse) {
	if json.Unmarshal(httpio.TrimBOM([]byte(text)), &response) != nil {
		return httpio.RPCResponse{}
	}
	return response
}

// FirstResponse returns the first JSON-RPC response in an event stream, which may have notifications before it.
func FirstResponse(stream string) (httpio.RPCResponse, bool) {
	for data := range Events(stream) {
		if response := parseResponse(data); response.Result != nil || response.Error != nil {
			return response, true
		}
	}
	return httpio.RPCResponse{}, false
}

// Events returns the data of each event in a stream. The last one may lack the empty line that ends it.
func Events(stream string) iter.Seq[string] {
	return func(yield func(string) bool) {
		var data []string
		for line := range strings.Lines(strings.TrimPrefix(stream, "\ufeff") + "\n\n") {
			line = strings.TrimRight(line, "\r\n")
			if more, ok := strings.CutPrefix(line, "data:"); ok {
				data = append(data, strings.TrimPrefix(more, " "))
			} else if line == "" && data != nil {
				if !yield(strings.Join(data, "\n")) {
					return
				}
				data = nil
			}
		}
	}
}

// Result returns the result of a JSON-RPC request that succeeded, and otherwise nil.
func (x *Exchange) Result() jwtutil.Object {
	if x.Status != http.StatusOK {
		return nil
	}
	return parseObject(string(x.RPC().Result))
}

// Streams reports whether the reply to a GET is an open event stream.
func (x *Exchange) Streams() bool {
	return x.Method == http.MethodGet && x.Status == http.StatusOK && x.MediaType() == StreamType
}

// Served reports whether an MCP request got past the guard and was carried out.
func (x *Exchange) Served() bool {
	result := x.Result()
	return x.Streams() || result != nil && string(result["isError"]) != "true" && !x.Unauthorized()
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
func (x *Exchange) Tool() (ToolResult, bool) {
	var result ToolResult
	err := json.Unmarshal(x.RPC().Result, &result)
	return result, err == nil && x.Status == http.StatusOK && !result.IsError
}

// challengeInResult returns the challenges in a tool's result, where ChatGPT reads them, or nil.
func (x *Exchange) challengeInResult() []string {
	if x.Status != http.StatusOK || !strings.Contains(x.Body, "www_authenticate") { // spares most calls the decoding
		return nil
	}
	result, _ := x.Tool()
	if raw := result.Meta.Challenge; raw != nil && string(raw) != "null" {
		return append([]string{}, jwtutil.Object{"": raw}.Texts("")...)
	}
	return nil
}

var asksToSignIn = pattern.Lazy(`(?i)unauthori[sz]ed|authenticat|authori[sz]ation (is )?(required|failed)|\b(sign|log)(ged|ed)?[ -]?in\b|` +
	`(invalid|missing|expired|\bno|needs?|requires?).((an?|valid|access|bearer|auth).)*token|token (is |has )?(required|missing|expired|invalid)`)

// AsksToSignIn reports whether an error's words are about authorization.
func AsksToSignIn(words string) bool { return asksToSignIn.MatchString(words) }

// RefusesInBody returns the words of a 2xx that asks for authorization in a JSON-RPC error, or "".
// A tool's own error counts only if no token came, since with one it is usually about a service behind the tool.
func (x *Exchange) RefusesInBody() string {
	if !x.Succeeded() || x.Unauthorized() || !strings.Contains(x.Body, "rror") {
		return ""
	}
	words := ""
	if failure := x.RPC().Error; failure != nil {
		words = failure.Message
	} else if result, _ := x.Tool(); result.IsError && x.AccessToken() == "" {
		words = result.Text()
	}
	if !AsksToSignIn(words) {
		return ""
	}
	return words
}

var aboutSession = pattern.Lazy(`(?i)session|not initiali[sz]ed`)

// AboutSession reports whether an error's words are about an MCP session.
func AboutSession(words string) bool { return aboutSession.MatchString(words) }
