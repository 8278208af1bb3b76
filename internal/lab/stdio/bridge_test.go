package stdio_test

import (
	"bufio"
	"context"
	"net/http"
	"strings"
	"testing"

	lt "authlab/internal/testkit/labtest"
	"authlab/stack"
	"authlab/stack/stacktest"
)

const (
	initialize = `{"jsonrpc":"2.0","id":0,"method":"initialize","params":{"protocolVersion":"2025-11-25","capabilities":{},"clientInfo":{"name":"first","version":"1"}}}`
	list       = `{"jsonrpc":"2.0","id":1,"method":"tools/list"}`
)

// caller makes raw requests with one token, in a session or in none.
type caller struct {
	t       *testing.T
	client  *lt.Client
	url     string
	headers []string
}

func as(t *testing.T, lab *lt.Lab, token string) caller {
	return caller{t: t, client: lab.Client, url: lab.MCPURL(), headers: lt.MCPHeaders(token)}
}

func (c caller) post(body string) lt.Reply {
	c.t.Helper()
	return c.client.Do(http.MethodPost, c.url, body, c.headers...)
}

func (c caller) call(tool string) lt.Reply { return c.post(lt.CallBody(tool, "{}")) }
func (c caller) pid() string               { return c.call("self").Want(http.StatusOK).At("result.pid") }

func (c caller) in(session string) caller {
	c.headers = append([]string{"Mcp-Session-Id", session}, c.headers...)
	return c
}

func (c caller) begin() caller {
	return c.in(c.post(initialize).Want(http.StatusOK).Header.Get("Mcp-Session-Id"))
}

func (c caller) session() string { return c.headers[1] }

// open returns a function that reads a stream's next message, or "" at its end, and one that hangs up.
func (c caller) open(method, body string) (next func() string, hangUp func()) {
	ctx, hangUp := context.WithCancel(c.t.Context())
	request, _ := http.NewRequestWithContext(ctx, method, c.url, strings.NewReader(body))
	for i := 0; i < len(c.headers); i += 2 {
		request.Header.Set(c.headers[i], c.headers[i+1])
	}
	response, err := c.client.HTTP.Do(request)
	lt.Must(c.t, err)
	c.t.Cleanup(func() { _ = response.Body.Close() })
	lt.Equal(c.t, response.Header.Get("Content-Type"), "text/event-stream")
	stream := bufio.NewReader(response.Body)
	return func() string {
		for {
			line, err := stream.ReadString('\n')
			if data, ok := strings.CutPrefix(line, "data: "); ok || err != nil {
				return data
			}
		}
	}, hangUp
}

func withProgress(tool, arguments string) string {
	return lt.CallBody(tool, arguments+`,"_meta":{"progressToken":"same"}`)
}

func findings(lab *lt.Lab) (text string) {
	for _, event := range lab.Events() {
		for _, f := range event.Findings {
			text += f.Level + " " + f.Code + " " + f.Got + "\n"
		}
	}
	return text
}

func TestEachUserHasTheirOwnProcessAndNoSecret(t *testing.T) {
	t.Parallel()
	lab := lt.Start(t, stack.Config{Command: command("plain"), ConsoleToken: "hush too"})
	token := lab.Token("alice")
	alice, bob := as(t, lab, token), as(t, lab, lab.Token("bob"))
	pids := map[string]bool{}
	for i, c := range []caller{alice, bob, alice.begin(), bob.begin(), alice.begin()} {
		self := c.call("self").Want(http.StatusOK)
		lt.Equal(t, self.At("result.user"), []string{"alice", "bob"}[i%2])
		lt.Lacks(t, self.Body, token, "hush")
		lt.Equal(t, c.pid(), self.At("result.pid"))
		pids[c.pid()] = true
	}
	lt.Equal(t, len(pids), 5)

	thief := bob.in(alice.begin().session())
	for _, method := range []string{http.MethodPost, http.MethodGet, http.MethodDelete} {
		lab.Do(method, thief.url, list, thief.headers...).Want(http.StatusNotFound)
	}
}

func TestScopesAndFaultsApplyAsToAnUpstream(t *testing.T) {
	t.Parallel()
	lab := lt.Start(t, stack.Config{Command: command("plain"), ToolScopes: map[string][]string{"wipe": {"admin"}}})
	bob := as(t, lab, lab.Token("bob"))
	as(t, lab, "").post(initialize).Want(http.StatusUnauthorized)
	as(t, lab, lab.Mint(stacktest.Token{Scopes: []string{}})).call("self").Want(http.StatusForbidden)
	bob.call("wipe").Want(http.StatusForbidden)
	bob.post(`{"id":1,"method":"tools/call","params":{"name":"self","Name":"wipe"}}`).Want(http.StatusBadRequest)
	bob.post(`[{"method":"tools/call","params":{"name":"self"}}]`).Want(http.StatusBadRequest)
	lt.Lacks(t, bob.call("self").Body, "wipe")
	as(t, lab, lab.Token("bob", "admin")).call("wipe").Want(http.StatusOK)

	lab.Fault("always-insufficient-scope", 1)
	bob.call("self").Want(http.StatusForbidden)

	_, err := stack.Start(t.Context(), stack.Config{Command: command("plain"), Upstream: "http://localhost:1"})
	lt.Fails(t, err, "not both")
}

func TestHandTypedRequestsAndBatchesWork(t *testing.T) {
	t.Parallel()
	lab := lt.Start(t, stack.Config{Command: command("plain")})
	token := lab.Token("bob")
	curl := caller{t: t, client: lab.Client, url: lab.MCPURL(), headers: []string{"Authorization", "Bearer " + token, "Content-Type", "application/json"}}
	seen := curl.post("{\"method\":\"tools/call\",\r\n\"params\":{\"name\":\"self\",\n\"arguments\":{\"n\":1e400}}}").Want(http.StatusOK).At("result.seen")
	lt.Contains(t, lt.At(seen, "0"), `"initialize"`)
	lt.Contains(t, lt.At(seen, "1"), "notifications/initialized")
	lt.Contains(t, lt.At(seen, "2"), `"arguments":{"n":1e400}`)
	lt.Equal(t, len(curl.post(withProgress("big", "{}")).At("result.text")), 1<<20)

	batch := curl.post(`[{"id":"a","method":"vendor/thing"},{"method":"notifications/x"},{"id":9007199254740993,"method":"ping"}]`).Want(http.StatusOK)
	lt.Equal(t, batch.At("0.id")+" "+batch.At("1.id"), "a 9007199254740993")
	lab.Get(lab.MCPURL(), lt.MCPHeaders(token)...).Want(http.StatusMethodNotAllowed)
}

func TestTwoClientsOfOneUserMayUseTheSameIDs(t *testing.T) {
	t.Parallel()
	lab := lt.Start(t, stack.Config{Command: command("plain")})
	bob := as(t, lab, lab.Token("bob"))
	streams := map[string]func() string{}
	for _, name := range []string{"one", "two"} {
		streams[name], _ = bob.open(http.MethodPost, withProgress("hold", `{"for":"`+name+`"}`))
	}
	bob.post(`{"method":"notifications/cancelled","params":{"requestId":1}}`).Want(http.StatusAccepted)
	bob.call("release").Want(http.StatusOK)
	for name, next := range streams {
		lt.Contains(t, next(), "begun")
		lt.Contains(t, next(), `"progressToken":"same"`, `"message":"`+name+`"`)
		lt.Equal(t, next(), `{"jsonrpc":"2.0","id":1,"result":{"for":"`+name+`"}}`+"\n")
	}
}

func TestInASessionOnlyTheNotificationCancels(t *testing.T) {
	t.Parallel()
	lab := lt.Start(t, stack.Config{Command: command("plain")})
	bob := as(t, lab, lab.Token("bob")).begin()
	_, hangUp := bob.open(http.MethodPost, strings.Replace(withProgress("hold", "{}"), `"id":1`, `"id":"dropped"`, 1))
	hangUp()
	next, _ := bob.open(http.MethodPost, strings.Replace(withProgress("hold", "{}"), `"id":1`, `"id":"mine"`, 1))
	lt.Contains(t, next(), "progress")
	bob.post(`{"method":"notifications/cancelled","params":{"requestId":"mine","reason":"enough"}}`).Want(http.StatusAccepted)
	lt.Equal(t, next(), "")

	seen := bob.call("self").At("result.seen")
	lt.Equal(t, strings.Count(seen, "notifications/cancelled"), 1)
	lt.Equal(t, lt.At(lt.At(seen, "4"), "params"), `{"reason":"enough","requestId":`+lt.At(lt.At(seen, "3"), "id")+`}`)
}

func TestAClientThatDoesNotReadDelaysNoOther(t *testing.T) {
	t.Parallel()
	lab := lt.Start(t, stack.Config{Command: command("plain")})
	bob := as(t, lab, lab.Token("bob"))
	next, _ := bob.open(http.MethodPost, withProgress("flood", "{}"))
	bob.call("self").Want(http.StatusOK)
	lt.Contains(t, findings(lab), "messages_dropped")
	for message := next(); !strings.Contains(message, `"flood":"over"`); message = next() {
		lt.Contains(t, message, "progress")
	}
}

func TestALazySessionMovesToAProcessOfItsUser(t *testing.T) {
	t.Parallel()
	lab := lt.Start(t, stack.Config{Command: command("plain"), LazyAuth: true})
	nobody := as(t, lab, "").begin()
	before := nobody.post(list).Want(http.StatusOK)
	lt.Equal(t, before.At("result.user"), "")
	nobody.call("self").Want(http.StatusUnauthorized)

	alice := as(t, lab, lab.Token("alice")).in(nobody.session())
	after := alice.call("self").Want(http.StatusOK, "first")
	lt.Equal(t, after.At("result.user"), "alice")
	lt.Eventually(t, "the first process to end", func() bool { return !alive(before.At("result.pid")) })
	lt.Equal(t, alice.pid(), after.At("result.pid"))
	nobody.post(list).Want(http.StatusUnauthorized)
	as(t, lab, lab.Token("bob")).in(nobody.session()).post(list).Want(http.StatusNotFound)
}
