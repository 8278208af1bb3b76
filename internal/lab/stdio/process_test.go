package stdio_test

import (
	"bytes"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"authlab/internal/finding"
	"authlab/internal/lab/proxy"
	"authlab/internal/lab/stdio"
	lt "authlab/internal/testkit/labtest"
	"authlab/resource"
	"authlab/stack"
)

func alive(pid string) bool {
	number, _ := strconv.Atoi(pid)
	process, err := os.FindProcess(number)
	if err != nil {
		return false
	}
	defer func() { _ = process.Release() }()
	return runtime.GOOS == "windows" || process.Signal(syscall.Signal(0)) == nil
}

func kill(pid string) {
	if number, _ := strconv.Atoi(pid); number > 0 {
		if process, err := os.FindProcess(number); err == nil {
			_ = process.Kill()
		}
	}
}

// bench is a bridge with bounds of the test's choice, behind a real guard.
type bench struct {
	found finding.Collector
	as    func(user string) caller

	mu     sync.Mutex
	stderr bytes.Buffer
}

func (b *bench) Write(text []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.stderr.Write(text)
}

func (b *bench) has(code string) bool {
	for _, f := range b.found.Findings() {
		if f.Code == code {
			return true
		}
	}
	return false
}

func startBench(t *testing.T, config stdio.Config) *bench {
	lab, b := lt.Start(t, stack.Config{Command: []string{"unused"}}), &bench{}
	guard, err := resource.NewGuard(lab.ResourceID(), lab.Issuer(), []string{"mcp:tools"}, nil)
	lt.Must(t, err)
	config.Gate, config.Stderr = &proxy.Gate{}, b
	bridge := stdio.New(config)
	guarded := guard.Wrap(bridge)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		guarded.ServeHTTP(w, r.WithContext(finding.Collect(r.Context(), &b.found)))
	}))
	t.Cleanup(server.Close)
	t.Cleanup(bridge.Close)
	b.as = func(user string) caller {
		return caller{t: t, client: lab.Client, url: server.URL + "/mcp", headers: lt.MCPHeaders(lab.Token(user))}
	}
	return b
}

func TestAServerThatIsMissingOrExitsIsNamed(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		command    []string
		code, says string
	}{
		{[]string{"no-such-server", "--key=hush"}, "child_missing", "no-such-server"},
		{[]string{"./bridge.go"}, "child_missing", "bridge.go"},
		{command("crash"), "child_exited", "exit status 7"},
	} {
		lab := lt.Start(t, stack.Config{Command: c.command})
		for _, body := range []string{initialize, list, `{"id":1,"method":"server/discover","params":{` + modernMeta + `}}`} {
			reply := lab.RPC(lab.Token("bob"), body).Want(http.StatusBadGateway, c.says)
			lt.Equal(t, reply.At("id"), lt.At(body, "id"))
			lt.Lacks(t, reply.Body+fmt.Sprint(lab.Info), "hush")
		}
		lt.Contains(t, findings(lab), "error "+c.code)
		lt.Equal(t, len(lab.Info.Warnings) > 0, c.code == "child_missing")
	}
}

func TestAServerThatFailsDuringACallIsStartedAgain(t *testing.T) {
	t.Parallel()
	lab := lt.Start(t, stack.Config{Command: command("plain")})
	bob := as(t, lab, lab.Token("bob"))
	bob.call("endless").Want(http.StatusBadGateway, "too long")
	lt.Contains(t, findings(lab), "child_line_too_long")

	next, _ := bob.open(http.MethodPost, withProgress("hold", "{}"))
	next()
	bob.call("exit").Want(http.StatusBadGateway, "exit status 3")
	lt.Contains(t, next(), `"id":1`, "exit status 3")
	bob.call("self").Want(http.StatusOK)

	lt.Eventually(t, "the note", func() bool {
		if self := bob.call("self"); self.Status == http.StatusOK && !strings.Contains(findings(lab), "note child_exited") {
			kill(self.At("result.pid")) // again, if a request saw the last one go
		}
		return strings.Contains(findings(lab), "note child_exited")
	})

	session := bob.begin()
	session.call("exit").Want(http.StatusBadGateway, "exit status 3")
	session.call("self").Want(http.StatusNotFound, "exit status 3")
}

func TestAServerThatNeverAnswersIsEnded(t *testing.T) {
	t.Parallel()
	b := startBench(t, stdio.Config{Command: command("mute"), Start: 50 * time.Millisecond})
	b.as("bob").post(initialize).Want(http.StatusGatewayTimeout, "hangs", "initialize")
	lt.Equal(t, b.has("child_hung"), true)
}

func TestASlowCallIsANoteAndAFrozenServerIsEnded(t *testing.T) {
	t.Parallel()
	b := startBench(t, stdio.Config{Command: command("plain"), Silence: time.Second / 2})
	bob := b.as("bob")
	pid := bob.pid()
	next, _ := bob.open(http.MethodPost, withProgress("hold", "{}"))
	next()
	lt.Eventually(t, "the note", func() bool { return b.has("child_slow") })
	lt.Eventually(t, "a ping", func() bool { return bytes.Contains([]byte(bob.call("self").Body), []byte(`\"ping\"`)) })
	lt.Equal(t, b.has("child_hung"), false)

	bob.call("freeze").Want(http.StatusOK, "hangs")
	lt.Equal(t, b.has("child_hung"), true)
	lt.Eventually(t, "its end", func() bool { return !alive(pid) })
}

func TestStrayOutputIsANoteAndStderrIsText(t *testing.T) {
	t.Parallel()
	b := startBench(t, stdio.Config{Command: command("plain")})
	lt.Equal(t, b.as("bob").call("chat").Want(http.StatusOK).At("result"), "{}")
	var stray []string
	for _, f := range b.found.Findings() {
		lt.Equal(t, f.Code, "child_output_stray")
		stray = append(stray, string(f.Level)+" "+f.Got)
	}
	lt.Equal(t, fmt.Sprint(stray), `[note Server ready! note {"level":"info"}]`)
	lt.Eventually(t, "stderr", func() bool {
		b.mu.Lock()
		defer b.mu.Unlock()
		return b.stderr.String() == `[bob] red \x1b[31malert`+"\n"
	})
}

func TestProcessesAreBounded(t *testing.T) {
	t.Parallel()
	b := startBench(t, stdio.Config{Command: command("plain"), Most: 3, MostPerUser: 2})
	alice, bob := b.as("alice").begin(), b.as("bob")
	oldest := bob.begin()
	pid := oldest.pid()
	sessions := []caller{bob.begin(), bob.begin()}
	lt.Equal(t, alive(pid), false)
	oldest.post(list).Want(http.StatusNotFound, "longest unused")
	alice.post(list).Want(http.StatusOK)

	for _, inUse := range append(sessions, alice) {
		inUse.open(http.MethodGet, "")
	}
	bob.post(initialize).Want(http.StatusTooManyRequests, "2 processes for one user")
	b.as("alice").post(initialize).Want(http.StatusTooManyRequests, "3 processes")
	lt.Equal(t, b.has("child_busy"), true)
}

func TestAnIdleProcessIsEndedAndOneInUseIsNot(t *testing.T) {
	t.Parallel()
	b := startBench(t, stdio.Config{Command: command("plain"), Idle: time.Millisecond})
	alice := b.as("alice")
	alice.open(http.MethodPost, withProgress("hold", "{}"))
	kept, idle := alice.pid(), b.as("bob").pid()
	lt.Eventually(t, "its end", func() bool { return !alive(idle) })
	lt.Equal(t, alice.pid(), kept)
}

func TestDeleteAndCloseEndEvenAServerThatWouldStay(t *testing.T) {
	t.Parallel()
	lab := lt.Start(t, stack.Config{Command: command("clingy")})
	bob := as(t, lab, lab.Token("bob"))
	session := bob.begin()
	deleted, other := session.pid(), bob.pid()
	next, _ := session.open(http.MethodGet, "")
	lab.Do(http.MethodDelete, session.url, "", session.headers...).Want(http.StatusNoContent)
	lt.Equal(t, next()+findings(lab), "")
	lt.Equal(t, alive(deleted), false)
	session.post(list).Want(http.StatusNotFound)

	lt.Equal(t, alive(other), true)
	bob.begin().open(http.MethodGet, "")
	lt.Must(t, lab.Close())
	lt.Equal(t, alive(other), false)
}

func TestAnOpenQuestionExcusesSilenceOnlyWhileItsCallLasts(t *testing.T) {
	t.Parallel()
	b := startBench(t, stdio.Config{Command: command("plain"), Silence: time.Second / 10})
	bob := b.as("bob").begin()
	next, hangUp := bob.open(http.MethodPost, lt.CallBody("ask", "{}"))
	lt.Contains(t, next(), "roots/list")
	next()
	bob.post(`{"jsonrpc":"2.0","method":"notifications/cancelled","params":{"requestId":1}}`).Want(http.StatusAccepted)
	hangUp()
	lt.Equal(t, b.has("child_slow"), false)
	bob.call("self").Want(http.StatusOK, "hangs")
}
