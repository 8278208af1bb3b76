package trace_test

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os/exec"
	"strings"
	"testing"
	"unicode"

	"authlab/internal/lab/trace"
	lt "authlab/internal/testkit/labtest"
	"authlab/internal/traffic"
	"authlab/stack"
)

// logOf returns what the terminal would have shown so far.
func logOf(lab *lt.Lab, options stack.LogOptions) string {
	var out bytes.Buffer
	ended, end := context.WithCancel(context.Background())
	end()
	lab.Log(ended, &out, options)
	return out.String()
}

func details(lab *lt.Lab) (all string) {
	for _, event := range lab.Events() {
		all += lab.Control("GET", fmt.Sprint("/events/", event.ID), "").Want(http.StatusOK).Body
	}
	return all
}

func shareable(lab *lt.Lab) string {
	return logOf(lab, stack.LogOptions{}) + logOf(lab, stack.LogOptions{JSON: true}) +
		lab.Control("GET", "/events", "").Body + lab.Control("GET", "/events.har", "").Want(http.StatusOK).Body
}

func TestPasswordsAreNeverRecorded(t *testing.T) {
	const password = "hunter2hunter2"
	lab := lt.Start(t, stack.Config{Users: []stack.User{{Name: "carol", Password: password}}})
	browser := lab.NewBrowser()
	browser.Submit(browser.Authorize(), "username", "carol", "password", password).Want(http.StatusOK, "It asks to")
	lab.ServiceToken("grant_type", "password", "password", password)
	lab.Get(lab.AuthorizeURL() + "&Pass%77ord=" + password)
	lab.Register(`{"password": "` + password + `"`)
	lab.Do("POST", lab.Auth+"/authorize/sign-in", "--b\r\nContent-Disposition: form-data; name=\"password\"\r\n\r\n"+password+"\r\n--b--",
		"Content-Type", "multipart/form-data; boundary=b")

	lt.Contains(t, details(lab), "username=carol", "password=REDACTED")
	lt.Lacks(t, details(lab)+shareable(lab), password, "authlab_login")
}

func TestSecretsShowInTheConsoleOnly(t *testing.T) {
	lab := lt.Approving(t, stack.Config{Verify: "introspect"})
	registered := lab.Register(`{"redirect_uris":["` + lt.Redirect + `"]}`)
	id, secret := registered.At("client_id"), registered.At("client_secret")
	code := lab.Code("client_id", id, "scope", "openid gifts:read")
	tokens := lab.Form("/token", lab.CodeForm(code, "client_id", id), lt.Basic(id, secret)...).Want(http.StatusOK)
	access, refresh := tokens.At("access_token"), tokens.At("refresh_token")
	lab.Refresh(refresh, "client_id", id, "client_secret", secret).Want(http.StatusOK)
	lab.Gifts(access)
	// A confused client puts tokens anywhere.
	lab.Get(lab.MCPURL() + "?access_token=" + access)
	lab.Get(lab.Base+"/"+refresh, "X-Token", access)
	lab.Authorize("client_id", access)
	lab.Call(access, refresh, "{}")

	secrets := []string{secret, lt.Basic(id, secret)[1], code, lt.Verifier, access, refresh, tokens.At("id_token")}
	lt.Contains(t, details(lab), secrets...)
	for _, secret := range secrets {
		lt.Lacks(t, shareable(lab), secret[len(secret)-20:])
	}
	har := lab.Control("GET", "/events.har", "")
	lt.Equal(t, har.At("log.version")+" "+har.At("log.entries.2.request.url"), "1.2 "+lab.Auth+"/token")
}

func TestAnExchangeIsExplained(t *testing.T) {
	lab := lt.Approving(t, plain)
	lab.Call(lab.Tokens().At("access_token"), "add_gift", "{}")

	authorize, call := lab.Control("GET", "/events/1", ""), lab.Control("GET", "/events/4", "")
	for i := range 8 {
		lt.Equal(t, authorize.At(fmt.Sprintf("request.parameters.%d.meaning", i)) != "", true)
	}
	lt.Equal(t, call.At("tokens.0.claims.aud"), lab.ResourceID())
	lt.Equal(t, call.At("checklist.5"), `{"name":"scope","result":"fail","expected":"gifts:write","got":"gifts:read"}`)
	lt.Contains(t, logOf(lab, stack.LogOptions{}), "403 POST /api/mcp  tools/call add_gift  scope_insufficient:", "Expected gifts:write; got gifts:read. Fix: Authorize again")
	lt.Lacks(t, logOf(lab, stack.LogOptions{Quiet: true}), "add_gift")
}

const hostile = "\x1b]0;owned\a\x1b[2J\r\n12:00:00 forged line\u009b\u202e\x7f"

func TestHostileTextStaysTextInTheTerminal(t *testing.T) {
	lab := lt.Start(t, plain)
	quoted, _ := json.Marshal(hostile)
	lab.Authorize("client_id", hostile)
	lab.RPC(lab.Token("bob"), `{"method":"tools/call","params":{"name":`+string(quoted)+`}}`)
	lab.Get(lab.Base+"/%1b%5b2J%0a", "Origin", "\u009b2J")

	for _, options := range []stack.LogOptions{{}, {JSON: true}} {
		log := logOf(lab, options)
		lt.Contains(t, log, "forged line")
		lt.Lacks(t, log, "\n12:00:00 forged")
		lt.Equal(t, strings.IndexFunc(log, func(r rune) bool { return r != '\n' && !unicode.IsGraphic(r) }), -1)
	}
}

func TestACopiedCurlCommandSendsTheSameRequestAndRunsNothing(t *testing.T) {
	if _, err := exec.LookPath("bash"); err != nil {
		t.Skip("the command is for bash")
	}
	lab := lt.Start(t, plain)
	for i, body := range []string{"@/etc/hostname", `'; echo owned; '$(echo owned)` + "`echo owned` !! \\", hostile + "'"} {
		const header = `'$(echo owned)'`
		lab.Do("POST", lab.Auth+"/register?a=$(echo)'{1,2}", body, "X-Name", header)
		command := lab.Control("GET", fmt.Sprint("/events/", i+1), "").At("curl")

		// A function named curl shows the arguments that the shell made of the command.
		words, err := exec.Command("bash", "-c", `curl() { printf '%s\0' "$@"; }; `+command).Output()
		lt.Must(t, err)
		lt.Contains(t, string(words), "--url\x00"+lab.Auth+"/register?a=$(echo)'{1,2}\x00", "\x00X-Name: "+header+"\x00")
		lt.Equal(t, strings.HasSuffix(string(words), "\x00--data-raw\x00"+body+"\x00"), true)
	}
}

func TestTheTraceIsBoundedInCountAndBytes(t *testing.T) {
	recorder := trace.NewRecorder("http://localhost:3000")
	echo := recorder.Wrap(traffic.AuthServer, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { _, _ = io.Copy(w, r.Body) }))
	send := func(times int, body string) {
		for range times {
			reply := httptest.NewRecorder()
			echo.ServeHTTP(reply, httptest.NewRequest(http.MethodPost, "/", strings.NewReader(body)))
			lt.Equal(t, reply.Body.Len(), len(body))
		}
	}
	send(trace.MostExchanges+5, "")
	lt.Equal(t, len(recorder.Events(0)), trace.MostExchanges)
	lt.Equal(t, recorder.Events(0)[0].ID, 6)

	send(300, strings.Repeat("x", 2*trace.MostBodyBytes))
	lt.Equal(t, len(recorder.Events(0)) <= trace.MostBytes/(2*trace.MostBodyBytes), true)
	detail, _ := recorder.Detail(recorder.LastID())
	lt.Equal(t, len(detail.Request.Body) == trace.MostBodyBytes && detail.Response.Truncated, true)
}

// If a request waited for a viewer, this test would hang.
func TestViewersThatNeverReadHoldUpNoRequest(t *testing.T) {
	lab := lt.Start(t, plain)
	viewer, err := net.Dial("tcp", strings.TrimPrefix(lab.ConsoleURL(), "http://"))
	lt.Must(t, err)
	defer func() { _ = viewer.Close() }()
	lt.Must(t, viewer.(*net.TCPConn).SetReadBuffer(1))
	_, err = io.WriteString(viewer, "GET /api/v1/events/stream HTTP/1.1\r\nHost: localhost\r\n\r\n")
	lt.Must(t, err)
	terminal, log := io.Pipe()
	defer func() { _ = terminal.Close() }()
	go lab.Log(t.Context(), log, stack.LogOptions{})
	_, err = terminal.Read(make([]byte, 64<<10)) // the greeting, and nothing after it
	lt.Must(t, err)

	// Each event is some 5 kB of JSON, so that together they fill the socket's buffers.
	for range 1500 {
		lab.Get(lab.Base + "/" + strings.Repeat("&", 400)).Want(http.StatusNotFound)
	}
}
