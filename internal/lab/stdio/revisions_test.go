package stdio_test

import (
	"context"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"testing"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	lt "authlab/internal/testkit/labtest"
	"authlab/stack"
)

type bearer string

func (b bearer) RoundTrip(r *http.Request) (*http.Response, error) {
	r = r.Clone(r.Context())
	r.Header.Set("Authorization", "Bearer "+string(b))
	return http.DefaultTransport.RoundTrip(r)
}

func TestClientsOfEachRevisionWorkWithServersOfEach(t *testing.T) {
	t.Parallel()
	for _, server := range []string{"older", "modern", "both"} {
		for _, version := range []string{"2024-11-05", "2025-03-26", "2025-06-18", "2025-11-25", "2026-07-28"} {
			t.Run(version+" to "+server, func(t *testing.T) {
				t.Parallel()
				useEverything(t, lt.Start(t, stack.Config{Command: command(server)}), version)
			})
		}
	}
}

//nolint:staticcheck // logging is deprecated, and clients still use it
func useEverything(t *testing.T, lab *lt.Lab, version string) {
	var told sync.Map
	has := func(what string) bool {
		_, ok := told.Load(what)
		return ok
	}
	session, err := mcp.NewClient(&mcp.Implementation{Name: "test", Version: "1"}, &mcp.ClientOptions{
		ToolListChangedHandler: func(context.Context, *mcp.ToolListChangedRequest) { told.Store("tools", true) },
		ResourceUpdatedHandler: func(_ context.Context, r *mcp.ResourceUpdatedNotificationRequest) { told.Store(r.Params.URI, true) },
		LoggingMessageHandler:  func(_ context.Context, r *mcp.LoggingMessageRequest) { told.Store(r.Params.Data, true) },
		ProgressNotificationHandler: func(_ context.Context, r *mcp.ProgressNotificationClientRequest) {
			told.Store(fmt.Sprint(r.Params.ProgressToken), true)
		},
		ElicitationHandler: func(context.Context, *mcp.ElicitRequest) (*mcp.ElicitResult, error) {
			return &mcp.ElicitResult{Action: "accept", Content: map[string]any{"name": "Zoe"}}, nil
		},
	}).Connect(t.Context(), &mcp.StreamableClientTransport{Endpoint: lab.MCPURL(), HTTPClient: &http.Client{Transport: bearer(lab.Token("bob"))}},
		&mcp.ClientSessionOptions{ProtocolVersion: version})
	lt.Must(t, err)
	defer func() { _ = session.Close() }()
	call := func(tool string) string {
		result, err := session.CallTool(t.Context(), &mcp.CallToolParams{Name: tool})
		lt.Must(t, err)
		return result.Content[0].(*mcp.TextContent).Text
	}

	handshakeReply := session.InitializeResult()
	lt.Equal(t, handshakeReply.ProtocolVersion+" "+handshakeReply.ServerInfo.Name+" "+handshakeReply.Instructions, version+" theirs be kind")
	tools, err := session.ListTools(t.Context(), nil)
	lt.Must(t, err)
	lt.Equal(t, len(tools.Tools), 5)
	lt.Equal(t, call("greet"), "hello Zoe")

	meta := mcp.Meta{"progressToken": "mine"}
	if version >= "2026-07-28" {
		meta[mcp.MetaKeyLogLevel] = "warning"
	} else {
		lt.Must(t, session.SetLoggingLevel(t.Context(), &mcp.SetLoggingLevelParams{Level: "warning"}))
	}
	ctx, cancel := context.WithCancel(t.Context())
	go func() { _, _ = session.CallTool(ctx, &mcp.CallToolParams{Name: "wait", Meta: meta}) }()
	lt.Eventually(t, "progress and a log", func() bool { return has("mine") && has("trouble") })
	lt.Equal(t, has("detail"), false)
	lt.Equal(t, call("cancelled"), "0")
	cancel()
	lt.Eventually(t, "the cancellation", func() bool { return call("cancelled") == "1" })

	lt.Must(t, session.Subscribe(t.Context(), &mcp.SubscribeParams{URI: "note://1"}))
	lt.Eventually(t, "both notifications", func() bool { return call("change") == "changed" && has("tools") && has("note://1") })
	for _, event := range lab.Events() {
		lt.Equal(t, fmt.Sprint(event.Findings), "[]")
	}
}

const modernMeta = `"_meta":{"io.modelcontextprotocol/protocolVersion":"2026-07-28","io.modelcontextprotocol/clientCapabilities":{}}`

func TestAnOlderServerMayIgnoreOrDieOfDiscovery(t *testing.T) {
	t.Parallel()
	for _, kind := range []string{"fragile", "deaf"} {
		lab := lt.Start(t, stack.Config{Command: command(kind)})
		reply := lab.RPC(lab.Token("bob"), `{"jsonrpc":"2.0","id":1,"method":"tools/list","params":{`+modernMeta+`}}`).Want(http.StatusOK)
		lt.Equal(t, reply.At("result.resultType")+" "+reply.At("result.cacheScope"), "complete private")
	}
}

func TestAnUnknownRevisionIsToldTheKnownOnes(t *testing.T) {
	t.Parallel()
	for _, kind := range []string{"older", "both"} {
		lab := lt.Start(t, stack.Config{Command: command(kind)})
		lab.RPC(lab.Token("bob"), `{"jsonrpc":"2.0","id":1,"method":"tools/list","params":{"_meta":{"io.modelcontextprotocol/protocolVersion":"2099-01-01"}}}`).
			Want(http.StatusBadRequest, "-32022", `"2026-07-28"`)
	}
}

func TestTheRevisionHeaderMustFitTheRequest(t *testing.T) {
	t.Parallel()
	const header, modern = "Mcp-Protocol-Version", `{"jsonrpc":"2.0","id":1,"method":"tools/list","params":{` + modernMeta + `}}`
	lab := lt.Start(t, stack.Config{Command: command("plain"), Strict: true})
	token := lab.Token("bob")
	lab.RPC(token, list, header, "2025-06-18").Want(http.StatusOK)
	lab.RPC(token, list, header, "1999-01-01").Want(http.StatusBadRequest, "2025-11-25")
	lab.RPC(token, list, header, "2026-07-28").Want(http.StatusBadRequest, "_meta")
	lab.RPC(token, modern, header, "2026-07-28", "Mcp-Method", "tools/list").Want(http.StatusOK)
	lab.RPC(token, modern, header, "2025-11-25", "Mcp-Method", "tools/list").Want(http.StatusBadRequest, "-32020")
	lab.RPC(token, modern).Want(http.StatusBadRequest, "Mcp-Method")
	lab.Do(http.MethodPost, lab.MCPURL(), list, "Authorization", "Bearer "+token, "Content-Type", "application/json").Want(http.StatusNotAcceptable)
}

func TestAnOlderClientGetsOnlyObjectsAsStructuredResults(t *testing.T) {
	t.Parallel()
	lab := lt.Start(t, stack.Config{Command: command("modern")})
	bob := as(t, lab, lab.Token("bob")).begin()
	lt.Lacks(t, bob.post(`{"jsonrpc":"2.0","id":1,"method":"tools/list","params":{"cursor":"numbers"}}`).Want(http.StatusOK, "numbers").Body, "outputSchema")
	lt.Lacks(t, bob.call("numbers").Want(http.StatusOK, "[1]").Body, "structuredContent")
}

func TestAnEarlyQuestionForRootsWaitsForACall(t *testing.T) {
	t.Parallel()
	lab := lt.Start(t, stack.Config{Command: command("rooted")})
	bob, meta := as(t, lab, lab.Token("bob")), strings.Replace(modernMeta, `Capabilities":{}`, `Capabilities":{"roots":{}}`, 1)
	bob.post(`{"jsonrpc":"2.0","id":1,"method":"tools/list","params":{` + meta + `}}`).Want(http.StatusOK)
	bob.post(lt.CallBody("freeze", "{},"+meta)).Want(http.StatusOK, "input_required", "roots/list")
}
