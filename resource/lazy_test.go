package resource_test

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	lt "authlab/internal/testkit/labtest"
	"authlab/resource"
	"authlab/stack"
	"authlab/stack/stacktest"
)

func message(method, params string) string {
	return `{"jsonrpc":"2.0","id":1,"method":"` + method + `","params":` + params + `}`
}

// modern makes a request of protocol 2026-07-28. Each of params ends with a comma.
func modern(client *lt.Client, token, method, params string, headers ...string) lt.Reply {
	const meta = `"_meta":{"io.modelcontextprotocol/protocolVersion":"2026-07-28","io.modelcontextprotocol/clientCapabilities":{},` +
		`"io.modelcontextprotocol/clientInfo":{"name":"test","version":"1"}}`
	return client.RPC(token, message(method, "{"+params+meta+"}"), append(headers, "Mcp-Protocol-Version", "2026-07-28", "Mcp-Method", method)...)
}

// ownServer serves what build makes of a guard for the scopes notes:read and notes:write, and returns a client of it.
func ownServer(t *testing.T, config stack.Config, options *resource.Options, build func(*resource.Guard) http.Handler) (*lt.Lab, *lt.Client) {
	listener := httptest.NewUnstartedServer(nil)
	t.Cleanup(listener.Close)
	id := "http://" + listener.Listener.Addr().String()
	config.Resources = []stack.Resource{{ID: id, Scopes: []stack.Scope{{Name: "notes:read"}, {Name: "notes:write"}}}}
	lab := lt.Start(t, config)
	guard, err := resource.NewGuard(id, lab.Issuer(), []string{"notes:read", "notes:write"}, options)
	lt.Must(t, err)
	listener.Config.Handler = build(guard)
	listener.Start()
	own := *lab.Client
	own.Base = id
	return lab, &own
}

func TestLazyAuthAsksForATokenAtTheFirstGuardedCall(t *testing.T) {
	t.Parallel()
	for _, style := range []string{"403", "tool-result"} {
		lab := lt.Start(t, stack.Config{LazyAuth: true, ScopeChallenge: style})
		lab.RPC("", message("initialize", `{"protocolVersion":"2025-11-25","capabilities":{},"clientInfo":{"name":"a","version":"1"}}`)).Want(200, "giftgenius")
		lt.Equal(t, lab.Codes(), "")
		lab.RPC("", `{"jsonrpc":"2.0","method":"notifications/initialized"}`).Want(202)
		modern(lab.Client, "", "server/discover", "").Want(200, "2026-07-28")
		lab.Get(lab.Base + "/mcp").Want(405)
		lab.Get(lab.Base + "/mcp/other").Want(401)

		list := lab.RPC("", message("tools/list", "{}")).Want(200)
		lt.Equal(t, list.At("result.tools.2.name")+" "+list.At("result.tools.3.name"), "list_my_gifts suggest_gifts")
		lt.Equal(t, list.At("result.tools.3.securitySchemes"), `[{"type":"noauth"}]`)
		lt.Equal(t, strings.Count(list.Body, "noauth"), 2)
		lab.Call("", "suggest_gifts", "{}").Want(200, "houseplant")
		lab.Call(lab.Token("alice"), "suggest_gifts", "{}").Want(200, "houseplant")

		for tool, scope := range map[string]string{"list_my_gifts": "gifts:read", "whoami": "gifts:read", "unknown": "gifts:read", "add_gift": "gifts:read gifts:write"} {
			reply := lab.Call("", tool, "{}").Want(401)
			lt.Equal(t, reply.Header.Get("WWW-Authenticate"), `Bearer resource_metadata="`+lab.Base+`/.well-known/oauth-protected-resource", scope="`+scope+`"`)
			lt.Equal(t, reply.Body, `{"error":"unauthorized","error_description":"Missing or invalid access token"}`)
			lt.Equal(t, lab.Codes(), "token_missing")
		}
		modern(lab.Client, "", "tools/call", `"name":"whoami",`, "Mcp-Name", "whoami").Want(401)
		lt.Equal(t, lab.Gifts(lab.Token("alice")), "Found 3 gifts")
	}
}

func TestLazyAuthStillRefusesBadCredentials(t *testing.T) {
	t.Parallel()
	lab := lt.Start(t, stack.Config{LazyAuth: true})
	for _, header := range []string{"Bearer " + lab.Mint(stacktest.Token{Defect: "expired"}), "Bearer garbage", "Bearer", "Basic YTpi"} {
		for _, body := range []string{message("tools/list", "{}"), lt.CallBody("suggest_gifts", "{}")} {
			lab.RPC("", body, "Authorization", header).Want(401)
			lab.RPC("", body, "Authorization", "", "Authorization", header).Want(401)
		}
	}
}

func TestNoBodyGetsAGuardedToolRunWithoutAToken(t *testing.T) {
	t.Parallel()
	lab := lt.Start(t, stack.Config{LazyAuth: true})
	const list, call = `{"jsonrpc":"2.0","id":2,"method":"tools/list"}`, `"params":{"name":"whoami"}`
	for body, status := range map[string]int{
		"[" + list + "," + lt.CallBody("whoami", "{}") + "]":                          401,
		`{"method":"tools/call",` + call + `}`:                                        401,
		`{"jsonrpc":"2.0","id":1,"method":"tools/call","Method":"ping",` + call + `}`: 401,
		`{"jsonrpc":"2.0","id":1,"method":"ping","method":"tools/call",` + call + `}`: 401,
		message("tools/call", `{"name":"whoami","Name":"suggest_gifts"}`):             401,
		message("tools/call", `{"name":"suggest_gifts","name":"whoami"}`):             401,
		list + lt.CallBody("whoami", "{}"):                                            400,
		`[{"jsonrpc":"2.0","method":"tools/call",` + call + `}]`:                      400,
	} {
		lt.Lacks(t, lab.RPC("", body).Want(status).Body, "structuredContent")
	}
	modern(lab.Client, "", "tools/call", `"name":"whoami",`, "Mcp-Name", "suggest_gifts").Want(400)
}

func TestWithoutLazyAuthThereIsNoPublicTool(t *testing.T) {
	t.Parallel()
	lab := lt.Start(t, stack.Config{})
	lab.RPC("", message("tools/list", "{}")).Want(401)
	lt.Lacks(t, lab.RPC(lab.Token("alice"), message("tools/list", "{}")).Want(200).Body, "noauth")

	guard, err := resource.NewGuard(lab.Base, lab.Issuer(), []string{"a"}, nil)
	lt.Must(t, err)
	defer func() { lt.Contains(t, fmt.Sprint(recover()), "Options.LazyAuth") }()
	guard.Protect(mcp.NewServer(&mcp.Implementation{Name: "notes"}, nil)).Public("sign")
}

func TestAUsersOwnServerDeclaresAPublicTool(t *testing.T) {
	t.Parallel()
	lab, own := ownServer(t, stack.Config{}, &resource.Options{LazyAuth: true}, func(guard *resource.Guard) http.Handler {
		server := guard.Protect(mcp.NewServer(&mcp.Implementation{Name: "notes"}, nil))
		for _, name := range []string{"sign", "private"} {
			resource.AddTool(server, &mcp.Tool{Name: name}, nil, func(_ context.Context, caller resource.Caller, _ struct{}) (*mcp.CallToolResult, any, error) {
				return say(name + " by <" + caller.User + ">"), nil, nil
			})
		}
		server.Public("sign")
		return server
	})
	lt.Equal(t, own.Call("", "sign", "{}").At("result.content.0.text"), "sign by <>")
	lt.Equal(t, own.Call(lab.Mint(stacktest.Token{Resource: own.Base}), "sign", "{}").At("result.content.0.text"), "sign by <alice>")
	own.Call("", "private", "{}").Want(401)
	own.RPC("", message("resources/list", "{}")).Want(200)
	own.RPC("", message("resources/read", `{"uri":"note://1"}`)).Want(401)

	// The public tool has written, so the refusal of the other cannot be the status.
	batch := "[" + lt.CallBody("sign", "{}") + `,{"jsonrpc":"2.0","id":2,"method":"tools/call","params":{"name":"private"}}]`
	lt.Lacks(t, own.RPC("", batch).Want(200, "sign by", "mcp/www_authenticate").Body, "private by")
}

func TestWrapNeverLetsAnAnonymousRequestThrough(t *testing.T) {
	t.Parallel()
	_, own := ownServer(t, stack.Config{}, &resource.Options{LazyAuth: true}, func(guard *resource.Guard) http.Handler {
		return guard.Wrap(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))
	})
	own.RPC("", message("tools/list", "{}")).Want(401)
}
