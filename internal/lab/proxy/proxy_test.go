package proxy_test

import (
	"bufio"
	"context"
	"crypto/rand"
	"encoding/json"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"

	lt "authlab/internal/testkit/labtest"
	"authlab/stack"
	"authlab/stack/stacktest"
)

const initialize = `{"jsonrpc":"2.0","id":1,"method":"initialize"}`

type proxied struct {
	*lt.Lab
	upstream *httptest.Server
	reached  atomic.Int32
}

func inFrontOf(t *testing.T, config stack.Config, handler http.HandlerFunc) *proxied {
	p := &proxied{}
	p.upstream = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		p.reached.Add(1)
		handler(w, r)
	}))
	t.Cleanup(p.upstream.Close)
	config.Upstream = p.upstream.URL + "/inner?key=hush"
	config.ToolScopes = map[string][]string{"wipe": {"admin"}, "open": {}}
	p.Lab = lt.Start(t, config)
	return p
}

// mirror answers with the request that it got, and begins a session on initialize.
func mirror(w http.ResponseWriter, r *http.Request) {
	body, _ := io.ReadAll(r.Body)
	if string(body) == initialize {
		w.Header().Set("Mcp-Session-Id", rand.Text())
	}
	_ = json.NewEncoder(w).Encode(map[string]any{"url": r.URL.String(), "header": r.Header, "body": string(body)})
}

func TestTheUpstreamGetsTheCallerAndNeverTheToken(t *testing.T) {
	p := inFrontOf(t, stack.Config{}, mirror)
	token, body := p.Token("bob"), lt.CallBody("echo", `{ "n": 1e400 }`)
	seen := p.Do("POST", p.MCPURL()+"?access_token="+token, body, append(lt.MCPHeaders(token),
		"X-Authlab-User", "forged", "x-authlab-admin", "forged", "X_Authlab_Scope", "forged", "Cookie", "a=forged",
		"Connection", "X-Authlab-User", "Mcp-Protocol-Version", "2025-11-25")...).Want(http.StatusOK)

	lt.Lacks(t, seen.Body, token, "forged", "Authorization")
	lt.Equal(t, seen.At("url"), "/inner?key=hush")
	lt.Equal(t, seen.At("body"), body)
	for name, want := range map[string]string{"X-Authlab-User": "bob", "X-Authlab-Client": "demo", "X-Authlab-Scope": "mcp:tools", "Mcp-Protocol-Version": "2025-11-25"} {
		lt.Equal(t, seen.At("header."+name), `["`+want+`"]`)
	}

	odd := p.Mint(stacktest.Token{Claims: map[string]json.RawMessage{"sub": []byte(`"zoë\r\nX-Admin: 1"`)}})
	lt.Equal(t, p.Call(odd, "echo", "{}").At("header.X-Authlab-User.0"), "zo%C3%AB%0D%0AX-Admin: 1")
}

func TestNothingReachesTheUpstreamWithoutItsScope(t *testing.T) {
	p := inFrontOf(t, stack.Config{}, mirror)
	lt.Equal(t, p.Get(p.Base+"/.well-known/oauth-protected-resource").At("scopes_supported"), `["mcp:tools","admin"]`)
	usual, none := p.Token("bob"), p.Mint(stacktest.Token{Scopes: []string{}})
	wipe, echo := lt.CallBody("wipe", "{}"), lt.CallBody("echo", "{}")

	p.RPC("", echo).Want(http.StatusUnauthorized)
	p.RPC(p.Mint(stacktest.Token{Defect: "wrong-audience"}), echo).Want(http.StatusUnauthorized)
	for _, c := range [][3]string{
		{usual, wipe, "mcp:tools admin"}, {usual, "[" + echo + "," + wipe + "]", "mcp:tools admin"}, {usual, lt.CallBody("Wipe ", "{}"), "mcp:tools admin"},
		{usual, lt.CallBody(`\u0077ipe`, "{}"), "mcp:tools admin"}, {usual, strings.Replace(wipe, `"id":1,`, "", 1), "mcp:tools admin"},
		{none, echo, "mcp:tools"}, {none, `{"id":1,"method":"resources/read"}`, "mcp:tools"},
	} {
		lt.Contains(t, p.RPC(c[0], c[1]).Want(http.StatusForbidden).Header.Get("WWW-Authenticate"), `scope="`+c[2]+`"`, "insufficient_scope")
	}
	lt.Equal(t, p.reached.Load(), 0)

	p.RPC(p.Token("bob", "admin"), wipe).Want(http.StatusOK)
	p.Call(none, "open", "{}").Want(http.StatusOK)
	p.RPC(none, `{"id":1,"method":"tools/list"}`).Want(http.StatusOK)
}

func TestAMissingScopeCanBeAToolResult(t *testing.T) {
	p := inFrontOf(t, stack.Config{ScopeChallenge: "tool-result"}, mirror)
	lt.Contains(t, p.Call(p.Token("bob"), "wipe", "{}").Want(http.StatusOK).At("result._meta.mcp/www_authenticate.0"), `scope="mcp:tools admin"`)
	lt.Equal(t, p.reached.Load(), 0)
}

func TestABodyThatTwoParsersCouldReadDifferentlyIsRefused(t *testing.T) {
	p := inFrontOf(t, stack.Config{}, mirror)
	token, echo := p.Token("bob"), lt.CallBody("echo", "{}")
	call := func(params string) string { return `{"id":1,"method":"tools/call","params":{` + params + `}}` }
	for _, body := range []string{
		call(`"name":"wipe","name":"echo"`), call(`"name":"echo","Name":"wipe"`), call(`"name":"echo","n\u0061me":"wipe"`),
		call(`"NAME":"wipe"`), call(`"name":"echo","name\u0000":"wipe"`), call(`"name":["wipe"]`), call(`"name":"wipe\u0000"`),
		call(`"name":"echo","arguments":{"a":1,"a":2}`), call(`"name":"echo"},"paramſ":{"name":"wipe"`),
		`{"id":1,"Method":"tools/call","params":{"name":"wipe"}}`, `{"id":1,"method":"Tools/Call","params":{"name":"wipe"}}`,
		`{"id":1,"method":"tools/call","params":["wipe"]}`,
		echo + lt.CallBody("wipe", "{}"), echo + "\x00", "\ufeff" + echo, "[" + echo + ",[" + echo + "]]", "[]", "", call("\"name\":\"\xff\""),
	} {
		lt.Equal(t, p.RPC(token, body).Want(http.StatusBadRequest).At("jsonrpc"), "2.0")
	}
	for _, header := range [][]string{{"Mcp-Name", "wipe"}, {"Mcp-Method", "ping"}, {"Content-Encoding", "gzip"}} {
		p.RPC(token, echo, header...).Want(http.StatusBadRequest)
	}
	lt.Equal(t, p.reached.Load(), 0)
	p.RPC(token, echo+"\r\n", "Mcp-Name", "echo", "Mcp-Method", "tools/call").Want(http.StatusOK)
}

func TestASessionBelongsToItsUser(t *testing.T) {
	p := inFrontOf(t, stack.Config{}, mirror)
	session := p.RPC(p.Token("alice"), initialize).Header.Get("Mcp-Session-Id")
	use := func(user, method string) lt.Reply {
		return p.Do(method, p.MCPURL(), lt.CallBody("echo", "{}"), append(lt.MCPHeaders(p.Token(user)), "Mcp-Session-Id", session)...)
	}
	for _, method := range []string{"POST", "GET", "DELETE"} {
		use("bob", method).Want(http.StatusNotFound)
	}
	own := p.RPC(p.Token("bob"), initialize).Header.Get("Mcp-Session-Id")
	p.RPC(p.Token("bob"), "{}", "Mcp-Session-Id", own, "Mcp-Session-Id", session).Want(http.StatusNotFound)
	lt.Equal(t, p.reached.Load(), 2)

	for _, method := range []string{"POST", "GET", "DELETE"} {
		use("alice", method).Want(http.StatusOK, session)
	}
	use("alice", "POST").Want(http.StatusNotFound)
}

func TestAnUpstreamCannotGiveOneSessionToTwoUsers(t *testing.T) {
	p := inFrontOf(t, stack.Config{}, func(w http.ResponseWriter, _ *http.Request) { w.Header().Set("Mcp-Session-Id", "the-only-one") })
	p.RPC(p.Token("alice"), initialize).Want(http.StatusOK)
	lt.Equal(t, p.RPC(p.Token("bob"), initialize).Want(http.StatusBadGateway, "another user").Header.Get("Mcp-Session-Id"), "")
	p.RPC(p.Token("alice"), initialize).Want(http.StatusOK)
}

// The upstream sends one event and never finishes, so a proxy that buffered would hang this test.
func TestAStreamPassesAtOnceAndSoDoesHangingUp(t *testing.T) {
	cancelled := make(chan struct{})
	p := inFrontOf(t, stack.Config{}, func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.ReadAll(r.Body)
		w.Header().Set("Content-Type", "text/event-stream")
		_, _ = io.WriteString(w, "data: progress\n\n")
		w.(http.Flusher).Flush()
		<-r.Context().Done()
		close(cancelled)
	})
	ctx, hangUp := context.WithCancel(t.Context())
	defer hangUp()
	request, _ := http.NewRequestWithContext(ctx, http.MethodPost, p.MCPURL(), strings.NewReader(lt.CallBody("long", "{}")))
	request.Header = http.Header{"Authorization": {"Bearer " + p.Token("bob")}, "Content-Type": {"application/json"}}
	response, err := p.HTTP.Do(request)
	lt.Must(t, err)
	defer func() { _ = response.Body.Close() }()

	line, _ := bufio.NewReader(response.Body).ReadString('\n')
	lt.Equal(t, line, "data: progress\n")
	lt.Contains(t, p.Control("GET", "/events", "").Body, "tools/call long")
	hangUp()
	<-cancelled
}

func TestAnUnusableUpstreamIsA502ThatNamesIt(t *testing.T) {
	for cause, handler := range map[string]http.HandlerFunc{
		"authorization of its own": func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusUnauthorized) },
		"a redirect to /inner/": func(w http.ResponseWriter, r *http.Request) {
			http.Redirect(w, r, "/inner/", http.StatusTemporaryRedirect)
		},
		"refused": nil,
	} {
		p := inFrontOf(t, stack.Config{}, handler)
		if handler == nil {
			p.upstream.Close()
		}
		lt.Lacks(t, p.Call(p.Token("bob"), "echo", "{}").Want(http.StatusBadGateway, p.upstream.URL+"/inner", cause).Body, "hush")
	}
}

func TestTheUpstreamsNonceIsNotPassedOn(t *testing.T) {
	p := inFrontOf(t, stack.Config{DPoP: "optional"}, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("DPoP-Nonce", "theirs")
		mirror(w, r)
	})
	lt.Equal(t, p.RPC(p.Token("bob"), initialize).Want(http.StatusOK).Header.Get("DPoP-Nonce"), "")
}
