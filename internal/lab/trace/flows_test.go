package trace_test

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"authlab/internal/client/mcpclient"
	"authlab/internal/lab/trace"
	lt "authlab/internal/testkit/labtest"
	"authlab/internal/testkit/sdkclient"
	"authlab/internal/traffic"
	"authlab/stack"
)

func stories(lab *lt.Lab) map[int64]string {
	byFlow := map[int64]string{}
	for _, event := range lab.Events() {
		byFlow[event.Flow] += fmt.Sprintf("%s %d, ", event.Path[strings.LastIndex(event.Path, "/")+1:], event.Status)
	}
	return byFlow
}

func TestTwoClientsThatTakeTurnsAreTwoStories(t *testing.T) {
	for _, agents := range [][2]string{{"one", "two"}, {"same", "same"}} {
		lab := lt.Approving(t, plain)
		var clients [2]*mcpclient.Client
		for i := range clients {
			transport := &http.Transport{}
			t.Cleanup(transport.CloseIdleConnections)
			clients[i] = &mcpclient.Client{State: mcpclient.State{MCPURL: lab.MCPURL(), RedirectURI: lt.Redirect}, Transport: transport, UserAgent: agents[i]}
		}
		ctx := t.Context()
		second := func(_ *traffic.Exchange, err error) error { return err }
		for turn, step := range []func(*mcpclient.Client) error{
			func(c *mcpclient.Client) error { return second(c.Session("").Initialize(ctx)) },
			func(c *mcpclient.Client) error { return second(c.FetchResourceMetadata(ctx)) },
			func(c *mcpclient.Client) error { return second(c.FetchServerMetadata(ctx)) },
			func(c *mcpclient.Client) error { return c.Register(ctx, "client") },
			func(c *mcpclient.Client) error { return c.Authorize(ctx, "gifts:read", mcpclient.Login{}) },
			func(c *mcpclient.Client) error { return c.RequestTokens(ctx, c.RefreshRequest()) },
			func(c *mcpclient.Client) error { return second(c.Session(c.AccessToken).Call(ctx, "whoami", "{}")) },
		} {
			// They overtake each other. Twins are one client that retries until both have asked for authorization.
			first := 1 - turn%2
			if turn == 0 || agents[0] == agents[1] && turn <= 4 {
				first = 0
			}
			lt.Must(t, step(clients[first]))
			lt.Must(t, step(clients[1-first]))
		}

		const start = "mcp 401, oauth-protected-resource 200, oauth-authorization-server 200, register 201, authorize 303, token 200, token 200, "
		lt.Equal(t, fmt.Sprint(stories(lab)), fmt.Sprint(map[int64]string{1: start + "mcp 200, ", 2: start + "jwks.json 200, mcp 200, "}))
		lt.Equal(t, lab.Control("GET", "/flows", "").At("flows.1.client_id"), clients[1].ClientID)
	}
}

func TestTheGoSDKClientIsOneStoryWithNoFailure(t *testing.T) {
	lab := lt.Start(t, stack.Config{Verify: "introspect"})
	client, err := sdkclient.New("My agent", mcpclient.Login{User: "bob", Password: "bob"})
	lt.Must(t, err)
	session, err := client.Connect(t.Context(), lab.MCPURL(), "")
	lt.Must(t, err)
	lt.Must(t, session.Close())

	lt.Equal(t, len(stories(lab)), 1)
	lt.Contains(t, stories(lab)[1], "mcp 401", "sign-in 303", "consent 303", "token 200, introspect 200, mcp 200")
	lt.Lacks(t, lab.Control("GET", "/events", "").Body, `"level":"error"`)
	flow := lab.Control("GET", "/flows", "")
	lt.Equal(t, flow.At("flows.0.name")+", "+flow.At("flows.0.user")+flow.At("flows.0.stall"), "My agent, bob")
}

func TestAStallNamesTheWrongHostAndEndsWhenTheFlowGoesOn(t *testing.T) {
	lab := lt.Approving(t, plain)
	stall := func() string { return lab.Control("GET", "/flows", "").At("flows.0.stall.summary") }
	lab.RPC("", "{}", "Host", "127.0.0.1")
	lab.Get(lab.Base + resourceMetadata)
	wait(lab, time.Minute)
	lt.Equal(t, stall(), "The client called 127.0.0.1 while the resource is localhost.")

	lab.Get(lab.Auth + serverMetadata)
	lab.Gifts(lab.Tokens().At("access_token"))
	lt.Equal(t, stall(), "")
	lt.Lacks(t, lab.Control("GET", "/events", "").Body, "stalled")
}

func TestOneRunOfAToolIsOneFlow(t *testing.T) {
	t.Parallel()
	lab := lt.Approving(t, fast(plain))
	plainTransport := lab.HTTP.Transport
	for range 2 {
		lab.HTTP.Transport = trace.OneRun(plainTransport)
		for _, defect := range []string{"", "expired", "unknown-key"} {
			withDefect(defect)(lab)
			stoppingAfter(5)(lab)
		}
		lab.RPC("", "{}", "User-Agent", "another")
	}
	wait(lab, time.Hour)
	lt.Equal(t, len(stories(lab)), 2)
	lt.Lacks(t, lab.Control("GET", "/events", "").Body, "stalled")
}

func TestStepsAreKnownUnderAnyPathAndWithoutAToken(t *testing.T) {
	t.Parallel()
	recorder := trace.NewRecorder("http://example.com")
	send := func(server, method, path, body string, status int, reply string) {
		recorder.Wrap(server, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			w.WriteHeader(status)
			_, _ = io.WriteString(w, reply)
		})).ServeHTTP(httptest.NewRecorder(), httptest.NewRequest(method, path, strings.NewReader(body)))
		recorder.Pass(10 * time.Second)
	}
	send(traffic.ResourceServer, "POST", "/", `{"method":"initialize"}`, 200, "{}")
	send(traffic.ResourceServer, "POST", "/", `{"method":"tools/list"}`, 200, "{}")
	recorder.Pass(time.Minute)
	lt.Equal(t, len(recorder.Stalls()), 0)
	send(traffic.ResourceServer, "POST", "/", `{"method":"tools/call"}`, 401, "")
	send(traffic.ResourceServer, "GET", "/custom/metadata.json", "", 200, `{"authorization_servers":[]}`)
	send(traffic.AuthServer, "GET", "/realms/lab/.well-known/openid-configuration", "", 200, "{}")
	send(traffic.AuthServer, "POST", "/realms/lab/register", "{}", 201, `{"client_id":"c"}`)
	send(traffic.AuthServer, "GET", "/realms/lab/authorize?client_id=c", "", 200, "")

	var steps string
	for _, event := range recorder.Events(0) {
		steps += fmt.Sprint(event.Flow, event.Step, " ")
	}
	lt.Equal(t, steps, "1call 1call 1challenge 1resource-metadata 1server-metadata 1register 1authorize ")
}
