package proxy_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	lt "authlab/internal/testkit/labtest"
	"authlab/stack"
	"authlab/stack/stacktest"
)

func TestArgumentHeadersPassWhateverTheirNames(t *testing.T) {
	t.Parallel()
	p := inFrontOf(t, stack.Config{}, mirror)
	seen := p.RPC(p.Token("bob"), lt.CallBody("echo", "{}"),
		"Mcp-Param-tenant_id", "acme", "mcp-param-a.b", "dotted", "Mcp_Name", "forged", "Mcp_Session_Id", "forged", "DPoP", "forged").Want(http.StatusOK)
	lt.Contains(t, seen.Body, `"Mcp-Param-Tenant_id":["acme"]`, `"Mcp-Param-A.b":["dotted"]`)
	lt.Lacks(t, seen.Body, "forged")
}

func TestCaseIsFoldedOnlyInTheEnvelopeAndParams(t *testing.T) {
	t.Parallel()
	p := inFrontOf(t, stack.Config{}, mirror)
	token := p.Token("bob")
	for _, body := range []string{
		lt.CallBody("echo", `{"env":{"http_proxy":"a","HTTP_PROXY":"b"}}`),
		lt.CallBody("echo", `{"name":1,"Name":2,"\ufffd":[{"k":1,"K":2}]}`),
		`[` + lt.CallBody("echo", `{"a":1,"A":2}`) + `]`,
		`{"id":1,"method":"prompts/get","params":{"name":"p","arguments":{"x":"1","X":"2"}}}`,
		`{"id":1,"result":{"content":{"url":"a","URL":"b"}}}`,
	} {
		lt.Equal(t, p.RPC(token, body).Want(http.StatusOK).At("body"), body)
	}
	for _, body := range []string{
		`{"id":1,"method":"tools/call","params":{"name":"echo","arguments":{},"Arguments":{}}}`,
		`[{"id":1,"method":"resources/read","params":{"uri":"a","URI":"b"}}]`,
	} {
		p.RPC(token, body).Want(http.StatusBadRequest, "whatever its case")
	}
}

func TestARefusalCarriesTheRequestsID(t *testing.T) {
	t.Parallel()
	p := inFrontOf(t, stack.Config{}, mirror)
	token := p.Token("bob")
	request := func(method, params string) string {
		return `{"id":"seven","method":"` + method + `","params":{` + params + `}}`
	}
	echo, modern := request("tools/call", `"name":"echo"`), request("ping", `"_meta":{"io.modelcontextprotocol/protocolVersion":"2026-07-28"}`)
	for _, c := range []struct {
		body, id, code string
		header         []string
	}{
		{echo, "seven", "-32020", []string{"Mcp-Name", "wipe"}},
		{echo, "seven", "-32020", []string{"Mcp-Method", "ping"}},
		{request("resources/read", `"uri":"a"`), "seven", "-32020", []string{"Mcp-Name", "b"}},
		{modern, "seven", "-32020", []string{"Mcp-Protocol-Version", "2025-11-25"}},
		{echo, "seven", "-32600", []string{"Mcp-Session-Id", "guess"}},
		{echo, "seven", "-32600", []string{"Content-Encoding", "gzip"}},
		{request("tools/call", `"name":"a","name":"b"`), "seven", "-32600", nil},
		{`{"id":9007199254740993,"method":"tools/call"}`, "9007199254740993", "-32600", nil},
		{`{"id":{},"method":"tools/call"}`, "null", "-32600", nil},
		{`{"id":7,"method":`, "null", "-32700", nil},
	} {
		reply := p.RPC(token, c.body, c.header...)
		lt.Equal(t, reply.At("id")+" "+reply.At("error.code"), c.id+" "+c.code)
	}
	lt.Equal(t, p.reached.Load(), 0)
	p.RPC(token, request("resources/read", `"uri":"é"`), "Mcp-Name", "=?base64?w6k=?=").Want(http.StatusOK)
}

func TestOnlyFollowingAResourceNeedsAScope(t *testing.T) {
	t.Parallel()
	p := inFrontOf(t, stack.Config{}, mirror)
	none := p.Mint(stacktest.Token{Scopes: []string{}})
	for wanted, status := range map[string]int{
		`"toolsListChanged":true,"resourceSubscriptions":[]`:       http.StatusOK,
		`"resourceSubscriptions":["a"]`:                            http.StatusForbidden,
		`"resourceSubscriptions":[],"ResourceSubscriptions":["a"]`: http.StatusForbidden,
	} {
		p.RPC(none, `{"id":1,"method":"subscriptions/listen","params":{"notifications":{`+wanted+`}}}`).Want(status)
	}
}

func TestLazyAuthLetsOnlyTheListsThrough(t *testing.T) {
	t.Parallel()
	p := inFrontOf(t, stack.Config{LazyAuth: true}, mirror)
	list := `{"id":1,"method":"tools/list"}`
	for _, body := range []string{
		lt.CallBody("echo", "{}"), lt.CallBody("open", "{}"), "[" + list + "," + lt.CallBody("echo", "{}") + "]",
		`{"id":1,"method":"resources/read"}`, `{"id":1,"method":"vendor/thing"}`, `{"id":1,"result":{}}`,
		`{"id":1,"method":"subscriptions/listen","params":{"notifications":{"resourceSubscriptions":["a"]}}}`,
	} {
		lt.Contains(t, p.RPC("", body).Want(http.StatusUnauthorized).Header.Get("WWW-Authenticate"), "resource_metadata")
	}
	lt.Contains(t, p.Call("", "wipe", "{}").Header.Get("WWW-Authenticate"), `scope="mcp:tools admin"`)
	p.RPC("", `{"id":1,"method":"tools/list","Method":"tools/call"}`).Want(http.StatusBadRequest)
	p.RPC(p.Mint(stacktest.Token{Defect: "expired"}), list).Want(http.StatusUnauthorized)
	p.Get(p.MCPURL()).Want(http.StatusMethodNotAllowed)
	lt.Equal(t, p.reached.Load(), 0)

	lt.Lacks(t, strings.ToLower(p.RPC("", list, "X-Authlab-User", "alice").Want(http.StatusOK).Body), "x-authlab")
}

func TestALazySessionGoesToWhoeverSignsInFirst(t *testing.T) {
	t.Parallel()
	p := inFrontOf(t, stack.Config{LazyAuth: true}, mirror)
	list := `{"id":1,"method":"tools/list"}`
	session := []string{"Mcp-Session-Id", p.RPC("", initialize).Want(http.StatusOK).Header.Get("Mcp-Session-Id")}
	p.RPC("", list, session...).Want(http.StatusOK)
	p.RPC(p.Token("alice"), lt.CallBody("echo", "{}"), session...).Want(http.StatusOK, "alice")

	p.RPC(p.Token("bob"), list, session...).Want(http.StatusNotFound)
	p.RPC("", list, session...).Want(http.StatusUnauthorized)
	p.Do(http.MethodDelete, p.MCPURL(), "", session...).Want(http.StatusUnauthorized)
	lt.Equal(t, p.reached.Load(), 3)
}

func TestAUserNamedLikeAClientDoesNotGetItsSession(t *testing.T) {
	t.Parallel()
	issuer := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		self := "http://" + r.Host
		// Each token here is the name of the claim that says who has it.
		_, _ = fmt.Fprintf(w, `{"issuer":%q,"introspection_endpoint":%q,"jwks_uri":%q,"active":true,"aud":"lab",%q:"app"}`,
			self, self+"/introspect", self+"/keys", r.FormValue("token"))
	}))
	t.Cleanup(issuer.Close)
	p := inFrontOf(t, stack.Config{
		ExternalIssuer: issuer.URL, Audiences: []string{"lab"}, Verify: "introspect", IntrospectClientID: "id", IntrospectClientSecret: "secret",
	}, mirror)
	session := []string{"Mcp-Session-Id", p.RPC("client_id", initialize).Want(http.StatusOK).Header.Get("Mcp-Session-Id")}
	p.RPC("username", `{"id":1,"method":"ping"}`, session...).Want(http.StatusNotFound)
	p.RPC("client_id", `{"id":1,"method":"ping"}`, session...).Want(http.StatusOK)
}
