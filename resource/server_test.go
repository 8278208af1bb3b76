package resource_test

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	lt "authlab/internal/testkit/labtest"
	"authlab/resource"
	"authlab/stack"
	"authlab/stack/stacktest"
)

func say(text string) *mcp.CallToolResult {
	return &mcp.CallToolResult{Content: []mcp.Content{&mcp.TextContent{Text: text}}}
}

func TestTheGuardProtectsAUsersOwnServer(t *testing.T) {
	t.Parallel()
	listener := httptest.NewUnstartedServer(nil)
	defer listener.Close()
	id := "http://" + listener.Listener.Addr().String() + "/mcp"
	lab := lt.Start(t, stack.Config{Resources: []stack.Resource{{ID: id, Scopes: []stack.Scope{{Name: "notes:read"}, {Name: "notes:write"}}}}})

	server := mcp.NewServer(&mcp.Implementation{Name: "notes", Version: "1"}, nil)
	for _, name := range []string{"existing", "forgotten"} {
		mcp.AddTool(server, &mcp.Tool{Name: name}, func(_ context.Context, request *mcp.CallToolRequest, _ struct{}) (*mcp.CallToolResult, any, error) {
			return say(fmt.Sprintf("user=%s header=%s.", request.Extra.TokenInfo.UserID, request.Extra.Header.Get("Authorization"))), nil, nil
		})
	}
	server.AddResource(&mcp.Resource{URI: "note://1", Name: "one"}, func(context.Context, *mcp.ReadResourceRequest) (*mcp.ReadResourceResult, error) {
		return &mcp.ReadResourceResult{Contents: []*mcp.ResourceContents{{Text: "a private note"}}}, nil
	})
	guard, err := resource.NewGuard(id, lab.Issuer(), []string{"notes:read", "notes:write"}, nil)
	lt.Must(t, err)
	protected := guard.Protect(server)
	protected.Require("existing", "notes:read", "notes:write")
	resource.AddTool(protected, &mcp.Tool{Name: "panics"}, nil, func(context.Context, resource.Caller, struct{}) (*mcp.CallToolResult, any, error) {
		panic("a secret detail")
	})
	resource.AddTool(protected, &mcp.Tool{Name: "meddles"}, nil, func(_ context.Context, caller resource.Caller, _ struct{}) (*mcp.CallToolResult, any, error) {
		caller.Scopes[0] = "notes:read"
		return say("done"), nil, nil
	})
	listener.Config.Handler = protected
	listener.Start()

	own := *lab.Client
	own.Base = listener.URL
	token := func(scopes ...string) string {
		return lab.Mint(stacktest.Token{Resource: id, Scopes: append([]string{}, scopes...)})
	}
	all := token("notes:read", "notes:write")

	own.Call(all, "existing", "{}").Want(200, "user=alice header=.")
	lt.Contains(t, own.Call(token("notes:read"), "existing", "{}").Want(403).Header.Get("WWW-Authenticate"), `scope="notes:read notes:write"`)
	own.Call(lab.Token("alice"), "existing", "{}").Want(401, "audience")
	lt.Equal(t, own.Call(all, "forgotten", "{}").At("error.code"), "-32602")
	lt.Lacks(t, own.RPC(all, `{"jsonrpc":"2.0","id":1,"method":"tools/list"}`).Want(200, "existing").Body, "forgotten")
	const read = `{"jsonrpc":"2.0","id":1,"method":"resources/read","params":{"uri":"note://1"}}`
	own.RPC(token(), read).Want(403)
	own.RPC(all, read).Want(200, "a private note")

	writer := token("notes:write")
	own.Call(writer, "meddles", "{}").Want(200, "done")
	own.RPC(writer, read).Want(403)

	bare := httptest.NewServer(mcp.NewStreamableHTTPHandler(func(*http.Request) *mcp.Server { return server }, &mcp.StreamableHTTPOptions{Stateless: true}))
	defer bare.Close()
	lt.Contains(t, lab.Do("POST", bare.URL, lt.CallBody("meddles", "{}"), lt.MCPHeaders(all)...).Body, "call it through its guard")

	crashed := own.Call(all, "panics", "{}")
	lt.Equal(t, crashed.At("error.code"), "-32603")
	lt.Lacks(t, crashed.Body, "secret")
	own.Call(all, "existing", "{}").Want(200)

	defer func() { lt.Contains(t, fmt.Sprint(recover()), "not among the published scopes") }()
	protected.Require("existing", "notes:admin")
}

func TestNewGuardRefusesWhatCouldNeverWork(t *testing.T) {
	t.Parallel()
	const id, issuer = "http://localhost:1", "http://localhost:2"
	for cause, try := range map[string]func() (*resource.Guard, error){
		"resource identifier": func() (*resource.Guard, error) { return resource.NewGuard(id+"#x", issuer, []string{"a"}, nil) },
		"issuer":              func() (*resource.Guard, error) { return resource.NewGuard(id, "localhost:2", []string{"a"}, nil) },
		"at least one scope":  func() (*resource.Guard, error) { return resource.NewGuard(id, issuer, nil, nil) },
		"is not a scope":      func() (*resource.Guard, error) { return resource.NewGuard(id, issuer, []string{`a"b`}, nil) },
		"scope challenge": func() (*resource.Guard, error) {
			return resource.NewGuard(id, issuer, []string{"a"}, &resource.Options{ScopeChallenge: "200"})
		},
	} {
		_, err := try()
		lt.Fails(t, err, cause)
	}
}
