package proxy_test

import (
	"fmt"
	"io"
	"net/http"
	"testing"

	lt "authlab/internal/testkit/labtest"
	"authlab/stack"
)

func TestACallWithNoSessionIDIsTheClientsToFix(t *testing.T) {
	p := inFrontOf(t, stack.Config{}, func(w http.ResponseWriter, r *http.Request) {
		if body, _ := io.ReadAll(r.Body); lt.At(string(body), "method") != "initialize" {
			http.Error(w, "Invalid session ID", http.StatusNotFound)
			return
		}
		w.Header().Set("Mcp-Session-Id", "one")
		_, _ = io.WriteString(w, `{"jsonrpc":"2.0","id":1,"result":{}}`)
	})
	p.Do("POST", p.MCPURL(), lt.CallBody("echo", "{}"), lt.MCPHeaders(p.Token("bob"))...).Want(http.StatusNotFound)
	lt.Contains(t, fmt.Sprint(p.Findings()), "call_failed error", "Send back the Mcp-Session-Id")
}
