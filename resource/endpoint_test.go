package resource_test

import (
	"strings"
	"testing"

	lt "authlab/internal/testkit/labtest"
	"authlab/stack"
)

const bareRequest = `{"method":"tools/call","params":{"name":"list_my_gifts","arguments":{}}}`

func TestMetadata(t *testing.T) {
	t.Parallel()
	lab := lt.Start(t, stack.Config{})
	lt.Equal(t, lab.Get(lab.Base+"/.well-known/oauth-protected-resource").Want(200).Body,
		`{"resource":"`+lab.Base+`","authorization_servers":["`+lab.Auth+`"],"scopes_supported":["gifts:read","gifts:write"],`+
			`"bearer_methods_supported":["header"],"resource_name":"GiftGenius"}`)
	lab.Get(lab.Base + "/.well-known/oauth-protected-resource/api/mcp").Want(404)
	lab.Do("POST", lab.Base+"/.well-known/oauth-protected-resource", "").Want(405)
}

func TestTheTutorialRequestWorksAtEachEndpoint(t *testing.T) {
	t.Parallel()
	lab := lt.Start(t, stack.Config{})
	headers := []string{"Authorization", "Bearer " + lab.Token("alice"), "Content-Type", "application/json"}
	for _, path := range []string{"/api/mcp", "/api/mcp/", "/mcp", ""} {
		reply := lab.Do("POST", lab.Base+path, bareRequest, headers...).Want(200)
		lt.Equal(t, reply.Header.Get("Content-Type"), "application/json")
		lt.Equal(t, reply.At("result.structuredContent.gifts.2.title"), "Sourdough class")
		lt.Equal(t, lab.Codes(), "rpc_incomplete accept_incomplete")
	}
	lab.Do("POST", lab.Base+"/mcp", "\ufeff"+bareRequest+"\r\n", headers...).Want(200, "Found 3 gifts")
	lab.Do("POST", lab.Base+"/mcp/other", bareRequest, headers...).Want(404)
	lt.Equal(t, lab.Get(lab.Base+"/mcp", headers...).Want(405).Header.Get("Allow"), "POST")
}

func TestEveryProtocolRevisionIsServed(t *testing.T) {
	t.Parallel()
	lab := lt.Start(t, stack.Config{})
	for _, version := range []string{"2024-11-05", "2025-03-26", "2025-06-18", "2025-11-25"} {
		reply := lab.RPC(lab.Token("alice"), `{"jsonrpc":"2.0","id":1,"method":"initialize","params":{"protocolVersion":"`+version+
			`","capabilities":{},"clientInfo":{"name":"test","version":"1"}}}`).Want(200)
		lt.Equal(t, reply.At("result.protocolVersion"), version)
		lt.Equal(t, reply.At("result.capabilities"), `{"tools":{}}`)
		lab.RPC(lab.Token("alice"), lt.CallBody("whoami", "{}"), "Mcp-Protocol-Version", version).Want(200, "alice")
	}
}

func TestANotificationStaysOne(t *testing.T) {
	t.Parallel()
	lab := lt.Start(t, stack.Config{})
	for _, body := range []string{`{"jsonrpc":"2.0","method":"notifications/initialized"}`, `{"method":"notifications/initialized"}`} {
		lt.Equal(t, lab.RPC(lab.Token("alice"), body).Want(202).Body, "")
	}
}

func TestBadMessagesGetJSONRPCErrors(t *testing.T) {
	t.Parallel()
	lab := lt.Start(t, stack.Config{})
	token := lab.Token("alice")
	for _, c := range []struct {
		body   string
		status int
		code   string
	}{
		{"", 400, "-32700"},
		{"{", 400, "-32700"},
		{"\"\xff\"", 400, "-32700"},
		{strings.Repeat("[", 65) + strings.Repeat("]", 65), 400, "-32700"},
		{"null", 400, "-32600"},
		{"[]", 400, "-32600"},
		{"[null]", 400, "-32600"},
		{"{}", 400, "-32600"},
		{`{"jsonrpc":"1.0","id":1,"method":"ping"}`, 400, "-32600"},
		{`{"jsonrpc":"2.0","id":{},"method":"ping"}`, 400, "-32600"},
		{`{"jsonrpc":"2.0","id":1,"method":7}`, 400, "-32600"},
		{`{"jsonrpc":"2.0","id":1,"method":"tools/call"}`, 400, "-32600"},
		{`{"jsonrpc":"2.0","id":1,"method":"list_my_gifts"}`, 200, "-32601"},
		{`{"jsonrpc":"2.0","id":1,"method":"tools/call","params":{"name":7}}`, 200, "-32602"},
		{lt.CallBody("no_such_tool", "{}"), 200, "-32602"},
		{"[" + strings.Repeat("{},", 100) + "{}]", 400, "-32600"},
		{`"` + strings.Repeat("a", 1<<20) + `"`, 413, "-32600"},
	} {
		if reply := lab.RPC(token, c.body); reply.Status != c.status || reply.At("error.code") != c.code {
			t.Errorf("%.80q: got %d %s, want %d with code %s", c.body, reply.Status, reply.Body, c.status, c.code)
		}
	}
	lab.Do("POST", lab.Base+"/mcp", bareRequest, "Authorization", "Bearer "+token).Want(415, "Content-Type must be")
	lab.Call(token, "list_my_gifts", "null").Want(200, "Found 3 gifts")
}
