package watch_test

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httputil"
	"strings"
	"testing"

	"authlab/internal/check/watch"
	lt "authlab/internal/testkit/labtest"
)

// raw sends a request byte for byte, and returns the reply.
func raw(t *testing.T, address, request string) string {
	connection, err := net.Dial("tcp", strings.TrimPrefix(address, "http://"))
	lt.Must(t, err)
	defer func() { _ = connection.Close() }()
	_, err = io.WriteString(connection, request)
	lt.Must(t, err)
	response, err := http.ReadResponse(bufio.NewReader(connection), nil)
	lt.Must(t, err)
	defer func() { _ = response.Body.Close() }()
	text, err := httputil.DumpResponse(response, true)
	lt.Must(t, err)
	return string(text)
}

func TestAnExchangeIsTheSameThroughTheWatchAsWithoutIt(t *testing.T) {
	t.Parallel()
	target := serve(t, func(w http.ResponseWriter, r *http.Request) {
		seen, _ := httputil.DumpRequest(r, true)
		w.Header()["Date"], w.Header()["Content-Type"] = nil, nil
		w.Header()["Set-Cookie"] = []string{"a=1; Domain=localhost; Secure", "b=2"}
		w.Header().Set("Location", "http://"+r.Host+"/next?password=x")
		w.Header().Set("Content-Encoding", "gzip")
		w.Header().Set("Content-Length", fmt.Sprint(len(seen)))
		w.WriteHeader(http.StatusFound)
		_, _ = w.Write(seen)
	})
	watched := startWatch(t, target).Info.Watching[0].URL
	large := strings.Repeat("x", 200_000)
	for _, request := range []string{
		"GET /a%2Fb/../{c}|%7e?x=1;y=%zz&&z HTTP/1.1\r\nHost: localhost:1\r\n\r\n",
		"GET //twice? HTTP/1.1\r\nHost: LOCALHOST\r\nCookie: a=1\r\nCookie: b=2\r\nAccept-Encoding: br\r\nUser-Agent: me\r\n\r\n",
		"POST / HTTP/1.1\r\nHost: [::1]:2\r\nX-Forwarded-For: 10.0.0.1\r\nX-Forwarded-Proto: https\r\nForwarded: for=x\r\nContent-Length: 12\r\n\r\npassword=abc",
		"PUT / HTTP/1.1\r\nHost: 127.0.0.1\r\nContent-Length: 200000\r\n\r\n" + large,
	} {
		lt.Equal(t, raw(t, watched, request), raw(t, target, request))
	}
}

func TestEarlyHintsAndAReplyCutShortPassAsTheyCame(t *testing.T) {
	t.Parallel()
	const sent = "HTTP/1.1 103 Early Hints\r\nLink: </a>\r\n\r\nHTTP/1.1 200 OK\r\nContent-Length: 20\r\n\r\nshort"
	watched := startWatch(t, serve(t, func(w http.ResponseWriter, _ *http.Request) {
		if connection, _, err := http.NewResponseController(w).Hijack(); err == nil {
			_, _ = io.WriteString(connection, sent)
			_ = connection.Close()
		}
	})).Info.Watching[0].URL
	connection, err := net.Dial("tcp", strings.TrimPrefix(watched, "http://"))
	lt.Must(t, err)
	defer func() { _ = connection.Close() }()
	_, err = io.WriteString(connection, "GET / HTTP/1.1\r\nHost: localhost\r\n\r\n")
	lt.Must(t, err)
	got, err := io.ReadAll(connection)
	lt.Must(t, err)
	lt.Equal(t, string(got), sent)
}

func TestAStreamPassesAsItIsWrittenAndIsInTheTraceWhileOpen(t *testing.T) {
	t.Parallel()
	for _, kind := range []string{"text/event-stream", asJSON} {
		started := startWatch(t, serve(t, func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Content-Type", kind)
			_, _ = io.WriteString(w, "data: one\n")
			_ = http.NewResponseController(w).Flush()
			<-r.Context().Done()
		}))
		response, err := http.Get(started.Info.Watching[0].URL + "/mcp")
		lt.Must(t, err)
		line, err := bufio.NewReader(response.Body).ReadString('\n') // a buffering proxy would hang here
		lt.Must(t, err)
		lt.Equal(t, line, "data: one\n")
		lt.Equal(t, len(started.Trace.Events(0)) == 1, kind != asJSON)
		lt.Must(t, response.Body.Close())
	}
}

func TestOnlyLoopbackHostsPassAndOnlyToTheTarget(t *testing.T) {
	t.Parallel()
	other := serve(t, func(http.ResponseWriter, *http.Request) { t.Error("a request went to another server") })
	started := startWatch(t, serve(t, func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, "the target") }))
	watched, otherHost := started.Info.Watching[0].URL, strings.TrimPrefix(other, "http://")

	lt.Contains(t, raw(t, watched, "GET / HTTP/1.1\r\nHost: evil.example\r\n\r\n"), "403 Forbidden", "loopback")
	lt.Contains(t, raw(t, started.Info.ConsoleURL, "GET /api/v1/events HTTP/1.1\r\nHost: evil.example\r\n\r\n"), "403 Forbidden")
	for _, line := range []string{"GET " + other + "/", "GET //" + otherHost + "/", "GET /@" + otherHost, "CONNECT " + otherHost} {
		lt.Contains(t, raw(t, watched, line+" HTTP/1.1\r\nHost: "+otherHost+"\r\n\r\n"), "the target")
	}
}

func TestATargetThatIsDownIsA502ThatNamesIt(t *testing.T) {
	t.Parallel()
	const down = "http://127.0.0.1:0" // nothing can listen on port 0
	started := startWatch(t, down)
	lt.NewClient(t).Get(started.Info.Watching[0].URL+"/mcp").Want(http.StatusBadGateway, down, "Start it")
	<-started.Trace.Changed(0)
	found := started.Trace.Events(0)[0].Findings
	lt.Equal(t, len(found), 1)
	lt.Equal(t, found[0].Code, "target_unreachable")
}

func TestTheConsoleHasOnlyTheTrace(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	r.discover()
	for _, path := range []string{"/info", "/events", "/events/1", "/flows", "/events.har"} {
		r.Control("GET", path, "").Want(http.StatusOK)
	}
	for _, path := range []string{"/tokens", "/reset", "/faults", "/state", "/learn", "/events/../state", "/events/%2e%2e/state"} {
		r.Control("POST", path, "").Want(http.StatusNotFound)
	}
}

func TestACompressedReplyIsReadIfItCanBe(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	var packed bytes.Buffer
	packer := gzip.NewWriter(&packed)
	_, _ = io.WriteString(packer, `{"resource":null}`)
	lt.Must(t, packer.Close())
	fetch := func(encoding string) string {
		return verdicts(r.send(says(200, packed.String(), "Content-Encoding", encoding), "GET", r.server+"/.well-known/oauth-protected-resource", "", "Accept-Encoding", encoding))
	}
	lt.Equal(t, fetch("gzip"), "error server resource_metadata_invalid")
	lt.Equal(t, fetch("br"), strings.Join([]string{"note", "server", "body_unread"}, " "))
}

func TestArgumentsAreChecked(t *testing.T) {
	t.Parallel()
	parse := func(args string) ([]watch.Route, error) { return watch.ParseRoutes(strings.Fields(args), 4001) }
	routes, err := parse("8080=http://localhost:8081/ 0=https://login.example 0=[::1]:9 7=8")
	lt.Must(t, err)
	lt.Must(t, watch.SetPublicURLs(routes, []string{"0=One.example:443", "0=https://two.example:8443/", "8080=http://three.example"}))
	lt.Equal(t, fmt.Sprint(routes), "[{8080 http://localhost:8081 http://three.example} {0 https://login.example https://one.example} "+
		"{0 http://[::1]:9 https://two.example:8443} {7 http://localhost:8 <nil>}]")
	for value, complaint := range map[string]string{
		"https://a.example":       "is not PORT=URL",
		"4001=https://a.example":  "port 4001 is not watched",
		"8080=https://a.example":  "two public URLs",
		"7=https://a.example/mcp": "without one: 7=https://a.example",
	} {
		lt.Fails(t, watch.SetPublicURLs(routes, []string{value}), complaint)
	}
	for args, complaint := range map[string]string{
		"http://localhost:1":                        "is not PORT=URL",
		"70000=http://localhost:1":                  "is not PORT=URL",
		"1=ftp://localhost":                         "not an http or https URL",
		"1=http://me:secret@localhost":              "must not hold a user name",
		"1=http://localhost:2/mcp":                  "without one: 1=http://localhost:2",
		"1=http://localhost:2 1=http://localhost:3": "given twice",
		"4001=http://localhost:2":                   "given twice",
		"1=http://127.0.0.1:2 2=http://localhost:3": "the watch itself",
		"1=http://localhost:4001":                   "the watch itself",
	} {
		_, err := parse(args)
		lt.Fails(t, err, complaint)
	}
}
