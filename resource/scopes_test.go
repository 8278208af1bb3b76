package resource_test

import (
	"testing"

	lt "authlab/internal/testkit/labtest"
	"authlab/stack"
	"authlab/stack/stacktest"
)

func TestAMissingScopeIsAnsweredInEachStyle(t *testing.T) {
	t.Parallel()
	for style, status := range map[string]int{"403": 403, "401": 401, "tool-result": 200} {
		lab := lt.Start(t, stack.Config{ScopeChallenge: style})
		token := lab.Token("alice")
		reply := lab.Call(token, "add_gift", `{"title":"x"}`).Want(status)
		lt.Equal(t, lab.Codes(), "scope_insufficient")
		challenge := reply.Header.Get("WWW-Authenticate")
		if style == "tool-result" {
			lt.Equal(t, reply.At("result.isError"), "true")
			challenge = reply.At("result._meta.mcp/www_authenticate.0")
		}
		lt.Contains(t, challenge, `error="insufficient_scope"`, ` scope="gifts:read gifts:write"`, `resource_metadata="`+lab.Base+`/.well-known/oauth-protected-resource"`)
		lt.Equal(t, lab.Gifts(token), "Found 3 gifts")
	}
}

func TestEachToolNeedsItsScope(t *testing.T) {
	t.Parallel()
	lab := lt.Start(t, stack.Config{})
	none := lab.Mint(stacktest.Token{Scopes: []string{}})
	for _, tool := range []string{"add_gift", "update_gift", "delete_gift"} {
		lab.Call(lab.Token("alice", "gifts:read"), tool, `{"id":1}`).Want(403)
	}
	lab.Call(lab.Token("alice", "gifts:write"), "list_my_gifts", "{}").Want(403)
	lab.Call(none, "list_my_gifts", "{}").Want(403)
	lt.Equal(t, lab.Call(none, "whoami", "{}").At("result.structuredContent.scopes"), "[]")
}

func TestTheScopeCheckCannotBeShownAnotherTool(t *testing.T) {
	t.Parallel()
	lab := lt.Start(t, stack.Config{})
	token := lab.Token("alice", "gifts:read")
	const start, arguments = `{"jsonrpc":"2.0","id":1,"method":"tools/call","params":{`, `,"arguments":{"title":"x"}}}`
	add, list := lt.CallBody("add_gift", `{"title":"x"}`), `{"jsonrpc":"2.0","id":2,"method":"tools/call","params":{"name":"list_my_gifts"}}`
	const meta = `"_meta":{"io.modelcontextprotocol/protocolVersion":"2026-07-28","io.modelcontextprotocol/clientCapabilities":{}},`

	for name, c := range map[string]struct {
		body    string
		headers []string
		status  int
	}{
		"a key in another case":     {start + `"name":"add_gift","Name":"list_my_gifts"` + arguments, nil, 403},
		"a repeated key":            {start + `"name":"list_my_gifts","name":"add_gift"` + arguments, nil, 403},
		"an escaped name":           {start + `"name":"add\u005fgift"` + arguments, nil, 403},
		"a second Method":           {`{"Method":"tools/list",` + add[1:], nil, 403},
		"trailing bytes":            {add + "x", nil, 400},
		"a second message":          {list + add, nil, 400},
		"a batch":                   {"[" + list + "," + add + "]", nil, 403},
		"a batch on a new protocol": {"[" + add + "]", []string{"Mcp-Protocol-Version", "2025-11-25"}, 400},
		"a false Mcp-Name":          {add, []string{"Mcp-Name", "list_my_gifts"}, 403},
		"a false Mcp-Name on 2026-07-28": {start + meta + `"name":"add_gift"` + arguments,
			[]string{"Mcp-Protocol-Version", "2026-07-28", "Mcp-Method", "tools/call", "Mcp-Name", "list_my_gifts"}, 400},
		"no id": {`{"method":"tools/call","params":{"name":"add_gift"` + arguments, nil, 403},
	} {
		if reply := lab.RPC(token, c.body, c.headers...); reply.Status != c.status {
			t.Errorf("%s: got %d, want %d: %s", name, reply.Status, c.status, reply.Body)
		}
		lt.Equal(t, lab.Gifts(token), "Found 3 gifts")
	}
}

func TestABatchThatWroteIsNotReportedAsRefused(t *testing.T) {
	t.Parallel()
	lab := lt.Start(t, stack.Config{})
	batch := "[" + lt.CallBody("add_gift", `{"title":"x"}`) + `,{"jsonrpc":"2.0","id":2,"method":"tools/call","params":{"name":"list_my_gifts"}}]`
	reply := lab.RPC(lab.Token("alice", "gifts:write"), batch).Want(200, "Added gift", "mcp/www_authenticate")
	lt.Lacks(t, reply.Body, "Found")
}

func TestToolsDescribeThemselves(t *testing.T) {
	t.Parallel()
	lab := lt.Start(t, stack.Config{})
	reply := lab.RPC(lab.Token("alice"), `{"jsonrpc":"2.0","id":1,"method":"tools/list"}`).Want(200)
	want := map[string]string{
		"add_gift": `["gifts:write"]`, "delete_gift": `["gifts:write"]`, "update_gift": `["gifts:write"]`, "list_my_gifts": `["gifts:read"]`, "whoami": `[]`,
	}
	for _, i := range "01234" {
		tool := reply.At("result.tools." + string(i))
		schemes := `[{"type":"oauth2","scopes":` + want[lt.At(tool, "name")] + `}]`
		lt.Equal(t, lt.At(tool, "securitySchemes"), schemes)
		lt.Equal(t, lt.At(tool, "_meta.securitySchemes"), schemes)
		for _, field := range []string{"title", "description", "outputSchema.type", "annotations.readOnlyHint", "inputSchema.properties"} {
			if lt.At(tool, field) == "" {
				t.Errorf("no %s in %s", field, tool)
			}
		}
	}
	lt.Equal(t, reply.At("result.tools.5"), "")
}
