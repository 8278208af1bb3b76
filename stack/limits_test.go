package stack_test

import (
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	"authlab/internal/limit"
	lt "authlab/internal/testkit/labtest"
	"authlab/stack"
)

func TestWhatIsTooLargeIsRefusedWithItsLimit(t *testing.T) {
	t.Parallel()
	lab := lt.Start(t, stack.Config{})
	token, text := lab.Token("alice", "gifts:read", "gifts:write"), func(n int) string { return strings.Repeat("x", n) }
	nested := strings.Repeat("[", limit.JSONDepth+1) + strings.Repeat("]", limit.JSONDepth+1)

	lab.Get(lab.MCPURL(), "X-Filler", text(2*limit.Headers)).Want(http.StatusRequestHeaderFieldsTooLarge)
	lab.RPC(text(limit.Token+1), "{}").Want(http.StatusUnauthorized, "at most 16384 bytes")
	lab.RPC(token, text(limit.MCPBody+1)).Want(http.StatusRequestEntityTooLarge, "at most 1048576 bytes")
	lab.Call(token, "add_gift", nested).Want(http.StatusBadRequest, "at most 64 deep")
	lab.Call(token, "add_gift", `{"title":"`+text(limit.GiftTitle+1)+`"}`).Want(http.StatusOK, "isError", "200 characters")
	lab.ServiceToken("filler", text(limit.OAuthBody)).Want(http.StatusRequestEntityTooLarge, "at most 65536 bytes")
	lab.Authorize("state", text(limit.Parameter+1)).Want(http.StatusBadRequest, "state of at most 16384 bytes")
	lab.Register(`{"a":`+nested+`}`).Want(http.StatusBadRequest, "at most 64 deep")
	lab.Register(`{"client_name":"`+text(limit.ClientName+1)+`"}`).Want(http.StatusBadRequest, "at most 512 bytes")
	lt.Equal(t, lab.Gifts(token), "Found 3 gifts")
}

func TestAConnectionThatNeverFinishesItsHeadersIsDropped(t *testing.T) {
	t.Parallel()
	lab := lt.Start(t, stack.Config{})
	var slow []net.Conn
	for _, address := range []string{lab.Base, lab.Auth, lab.ConsoleURL()} {
		conn, err := net.Dial("tcp", strings.TrimPrefix(address, "http://"))
		lt.Must(t, err)
		t.Cleanup(func() { _ = conn.Close() })
		_, err = io.WriteString(conn, "GET / HTTP/1.1\r\nHost: localhost\r\n")
		lt.Must(t, err)
		slow = append(slow, conn)
	}
	lt.Equal(t, lab.Gifts(lab.Token("alice")), "Found 3 gifts")
	for _, conn := range slow {
		lt.Must(t, conn.SetDeadline(time.Now().Add(2*time.Minute)))
		_, err := io.ReadAll(conn)
		lt.Must(t, err)
	}
}
