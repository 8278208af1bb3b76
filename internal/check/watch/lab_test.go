package watch_test

import (
	"errors"
	"fmt"
	"net/http"
	"net/http/httputil"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"authlab/internal/check/watch"
	"authlab/internal/client/mcpclient"
	lt "authlab/internal/testkit/labtest"
	"authlab/internal/testkit/sdkclient"
	"authlab/stack"
)

// watchLab starts a stack whose public URLs are a watch's, and returns it with a client that goes through that watch.
// Each needs the other's ports, so a relay stands between them.
func watchLab(t *testing.T, config stack.Config) (*lt.Lab, *watch.Watch) {
	var local [2]atomic.Pointer[url.URL]
	relay := func(i int) string {
		return serve(t, func(w http.ResponseWriter, r *http.Request) {
			httputil.NewSingleHostReverseProxy(local[i].Load()).ServeHTTP(w, r)
		})
	}
	started := startWatch(t, relay(0), relay(1))
	config.Algorithm, config.ResourceID, config.Issuer = "ES256", started.Info.Watching[0].URL, started.Info.Watching[1].URL
	lab := lt.Start(t, config)
	for i, address := range []string{lab.Base, lab.Auth} {
		parsed, err := url.Parse(address)
		lt.Must(t, err)
		local[i].Store(parsed)
	}
	lab.Base, lab.Auth = config.ResourceID, config.Issuer
	return lab, started
}

func story(started *watch.Watch) string {
	var all []string
	for _, event := range started.Trace.Events(0) {
		if found := verdicts(event); found != "" {
			all = append(all, found)
		}
	}
	return strings.Join(all, ", ")
}

func TestTheGoClientSignsInOnPagesAndStepsUpWithNoError(t *testing.T) {
	t.Parallel()
	lab, started := watchLab(t, stack.Config{})
	client, err := sdkclient.New("My agent", mcpclient.Login{User: "bob", Password: "bob"})
	lt.Must(t, err)
	session, err := client.Connect(t.Context(), lab.ResourceID(), "")
	lt.Must(t, err)
	_, err = session.CallTool(t.Context(), &mcp.CallToolParams{Name: "add_gift", Arguments: map[string]string{"title": "socks"}})
	lt.Must(t, errors.Join(err, session.Close()))

	lt.Equal(t, story(started), "note client scope_insufficient")
	flows := started.Trace.Flows()
	lt.Equal(t, fmt.Sprint(len(flows), " ", flows[0].Name, " ", flows[0].User, " ", flows[0].Waiting), "1 My agent bob <nil>")
}

func TestADPoPServerWithNoncesGivesOnlyNotes(t *testing.T) {
	t.Parallel()
	lab, started := watchLab(t, stack.Config{DPoP: "nonce", AutoApprove: "alice"})
	lab.Do("POST", lab.ResourceID(), "{}", lt.MCPHeaders("")...)
	lab.Get(lab.Base + "/.well-known/oauth-protected-resource")
	lab.Get(lab.Auth + "/.well-known/oauth-authorization-server")
	holder := lab.WithKey()
	token := holder.Tokens().At("access_token")
	holder.Gifts(token)
	lt.Equal(t, story(started), "note client dpop_nonce_needed, note client dpop_nonce_needed")

	lab.WithKey().Call(token, "whoami", "{}").Want(http.StatusUnauthorized)
	lt.Contains(t, story(started), "error client dpop_key_mismatch")
	lt.Equal(t, len(started.Trace.Flows()), 1)
}
