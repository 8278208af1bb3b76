//go:build unix

package main

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/url"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	lt "authlab/internal/testkit/labtest"
)

// lasting keeps the URLs, and so the tokens, the same on whichever ports a restart gets.
func lasting(db string) []string {
	return []string{
		"--db", db, "--resource-id=http://localhost:3000", "--issuer=http://localhost:4000",
		"--auto-approve=alice", "--alg=ES256", "--refresh-grace=0", "--verify=introspect", "--quiet",
	}
}

func checkWhole(t *testing.T, path string) {
	lt.Equal(t, lt.Query(t, path, `PRAGMA integrity_check`), "ok")
	lt.Equal(t, lt.Query(t, path, `SELECT (SELECT count(*) FROM gifts) - (SELECT sum(gifts) FROM gift_counts)`), "0")
}

// acknowledged is what one client has been told is done.
type acknowledged struct {
	gifts, live, spentCodes, rotated, revoked []string
}

// work makes writes until the server dies, and counts each acknowledgement.
func (a *acknowledged) work(t *testing.T, lab *running, name string, count func()) {
	ok := func(reply lt.Reply, err error) (lt.Reply, bool) {
		if err == nil && reply.Status >= http.StatusBadRequest && !strings.Contains(reply.Body, "introspection") {
			t.Errorf("status %d: %s", reply.Status, reply.Body)
		}
		count()
		return reply, err == nil && reply.Status < http.StatusBadRequest
	}
	post := func(path string, form url.Values) (lt.Reply, bool) {
		return ok(lab.Try("POST", lab.Auth+path, form.Encode(), "Content-Type", "application/x-www-form-urlencoded"))
	}
	for i := range 1000 {
		approved, alive := ok(lab.Try("GET", lab.AuthorizeURL("scope", "gifts:write"), ""))
		if !alive {
			return
		}
		code := approved.Answer().Get("code")
		first, alive := post("/token", lab.CodeForm(code))
		if !alive {
			return
		}
		a.spentCodes = append(a.spentCodes, code)
		title := fmt.Sprintf("%s-%d.", name, i)
		if _, alive = ok(lab.Try("POST", lab.Base+"/mcp", lt.CallBody("add_gift", `{"title":"`+title+`"}`), lt.MCPHeaders(first.At("access_token"))...)); !alive {
			return
		}
		a.gifts = append(a.gifts, title)
		second, alive := post("/token", lab.RefreshForm(first.At("refresh_token")))
		if !alive {
			return
		}
		a.rotated = append(a.rotated, first.At("refresh_token"))
		if i%2 == 0 {
			a.live = append(a.live, second.At("refresh_token"))
		} else if _, alive = post("/revoke", url.Values{"client_id": {"demo"}, "token": {second.At("refresh_token")}}); alive {
			a.revoked = append(a.revoked, second.At("refresh_token"), second.At("access_token"))
		}
	}
}

// check ends with the replays, because they revoke.
func (a *acknowledged) check(t *testing.T, lab *running, gifts string) {
	lt.Contains(t, gifts, a.gifts...)
	for _, token := range a.live {
		lab.Refresh(token).Want(http.StatusOK)
	}
	for _, token := range slices.Concat(a.revoked, a.rotated) {
		lt.Equal(t, lab.Introspect(token).At("active"), "false")
	}
	for _, code := range a.spentCodes {
		lab.Redeem(code).WantError(http.StatusBadRequest, "invalid_grant")
	}
}

func TestKillNineLosesNothingThatWasAcknowledged(t *testing.T) {
	t.Parallel()
	path, random := filepath.Join(t.TempDir(), "authlab.db"), rand.New(rand.NewPCG(1, 2))
	lab := serving(t, lasting(path)...)
	for round := range 20 {
		var clients [4]acknowledged
		var group sync.WaitGroup
		var left atomic.Int32
		left.Store(20 + random.Int32N(80))
		for i := range clients {
			group.Go(func() {
				clients[i].work(t, lab, fmt.Sprint(round, "-", i), func() {
					if left.Add(-1) == 0 {
						_ = lab.cmd.Process.Kill()
					}
				})
			})
		}
		group.Wait()
		lt.Equal(t, lab.stop(syscall.SIGKILL).code, -1)

		lab = serving(t, lasting(path)...)
		gifts := lab.Call(lab.token(""), "list_my_gifts", "{}").Body
		for _, client := range clients {
			client.check(t, lab, gifts)
		}
	}
	lt.Equal(t, lab.stop(syscall.SIGINT).code, 0)
	checkWhole(t, path)
}

// A limit on file size fails writes as a full disk does, and needs no privilege.
func TestAFullDiskGivesClearErrorsAndNoFalseSuccess(t *testing.T) {
	t.Parallel()
	path := filepath.Join(t.TempDir(), "authlab.db")
	cmd := command(t, slices.Concat(lasting(path), freePorts, []string{"--log-format=json"})...)
	shell, err := exec.LookPath("sh")
	lt.Must(t, err)
	cmd.Path, cmd.Args = shell, append([]string{"sh", "-c", `ulimit -f 1024 && exec "$@"`, "sh"}, cmd.Args...)
	lab := attach(t, cmd)
	tokens := lab.Tokens("scope", "gifts:read gifts:write")
	access, refresh := tokens.At("access_token"), tokens.At("refresh_token")

	gifts, refusal := 3, ""
	for ; gifts < 1000 && refusal == ""; gifts++ {
		if reply := lab.Call(access, "add_gift", `{"title":"Kite"}`); reply.At("result.isError") == "true" {
			refusal = reply.Body
			gifts--
		}
	}
	lt.Contains(t, refusal, "nothing was changed", "its disk is full")
	for i := range 10 { // smaller writes may still fit
		lab.Control("POST", "/keys/rotate", "")
		lab.Call(access, "update_gift", `{"id":2,"notes":"`+fmt.Sprint(i)+`"}`)
	}
	lab.Call(access, "update_gift", `{"id":1,"title":"Changed"}`).Want(http.StatusOK, `"isError":true`)
	for _, reply := range []lt.Reply{lab.Refresh(refresh), lab.Revoke(refresh), lab.Register(`{"redirect_uris":["https://a.example"]}`), lab.Control("POST", "/tokens/expire", "")} {
		reply.Want(http.StatusServiceUnavailable, "its disk is full")
	}
	lt.Equal(t, lab.Authorize().Answer().Get("error"), "temporarily_unavailable")
	lt.Equal(t, lab.Gifts(access), fmt.Sprintf("Found %d gifts", gifts))
	lab.stop(syscall.SIGINT)

	lab = serving(t, lasting(path)...)
	lt.Equal(t, lab.Gifts(lab.Refresh(refresh).At("access_token")), fmt.Sprintf("Found %d gifts", gifts))
	second := authlab(t, append(lasting(path), freePorts...)...)
	lt.Equal(t, second.code, 1)
	lt.Contains(t, second.stderr, path, "in use by another authlab")
	checkWhole(t, path)
}
