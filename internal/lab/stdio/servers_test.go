package stdio_test

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"os"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"authlab/internal/limit"
	lt "authlab/internal/testkit/labtest"
)

// With the arguments "serve KIND" the test binary is the stdio server.
func TestMain(m *testing.M) {
	if len(os.Args) == 3 && os.Args[1] == "serve" {
		serve(os.Args[2])
		return
	}
	_ = os.Setenv("AUTHLAB_CONSOLE_TOKEN", "hush")
	_ = os.Setenv("npm_lifecycle_script", "authlab --console-token hush")
	_ = os.Setenv("MY_TOKEN", "hush too")
	_ = os.Setenv("GORACE", "atexit_sleep_ms=0")
	os.Exit(m.Run())
}

func command(kind string) []string { return []string{os.Args[0], "serve", kind} }

func serve(kind string) {
	switch kind {
	case "older":
		serveWithSDK("2025-11-25", "2025-06-18", "2025-03-26", "2024-11-05")
	case "modern":
		serveWithSDK("2026-07-28")
	case "both":
		serveWithSDK()
	case "mute":
		fmt.Println("Listening on port 8080")
		time.Sleep(time.Hour)
	case "crash":
		os.Exit(7)
	default:
		serveByHand(kind)
	}
}

func serveWithSDK(versions ...string) {
	server := mcp.NewServer(&mcp.Implementation{Name: "theirs", Version: "1"}, &mcp.ServerOptions{
		SupportedProtocolVersions: versions, Instructions: "be kind",
		SubscribeHandler:   func(context.Context, *mcp.SubscribeRequest) error { return nil },
		UnsubscribeHandler: func(context.Context, *mcp.UnsubscribeRequest) error { return nil },
	})
	server.AddResource(&mcp.Resource{URI: "note://1", Name: "note"}, func(context.Context, *mcp.ReadResourceRequest) (*mcp.ReadResourceResult, error) {
		return &mcp.ReadResourceResult{Contents: []*mcp.ResourceContents{{Text: "a note"}}}, nil
	})
	tool := func(name string, run func(context.Context, *mcp.CallToolRequest) *mcp.CallToolResult) {
		server.AddTool(&mcp.Tool{Name: name, InputSchema: json.RawMessage(`{"type":"object"}`)},
			func(ctx context.Context, r *mcp.CallToolRequest) (*mcp.CallToolResult, error) {
				return run(ctx, r), nil
			})
	}
	say := func(text string) *mcp.CallToolResult {
		return &mcp.CallToolResult{Content: []mcp.Content{&mcp.TextContent{Text: text}}}
	}
	if len(versions) == 1 {
		server.AddReceivingMiddleware(func(next mcp.MethodHandler) mcp.MethodHandler {
			return func(ctx context.Context, method string, r mcp.Request) (mcp.Result, error) {
				if call, ok := r.(*mcp.CallToolRequest); ok && call.Params.Name == "numbers" {
					return &mcp.CallToolResult{Content: say("[1]").Content, StructuredContent: []int{1}}, nil
				}
				if list, ok := r.(*mcp.ListToolsRequest); ok && list.Params != nil && list.Params.Cursor == "numbers" {
					schema := json.RawMessage(`{"type":"array"}`)
					return &mcp.ListToolsResult{Tools: []*mcp.Tool{{Name: "numbers", InputSchema: struct{}{}, OutputSchema: schema}}}, nil
				}
				return next(ctx, method, r)
			}
		})
	}
	var cancelled atomic.Int32
	tool("cancelled", func(context.Context, *mcp.CallToolRequest) *mcp.CallToolResult {
		return say(fmt.Sprint(cancelled.Load()))
	})
	tool("wait", func(ctx context.Context, r *mcp.CallToolRequest) *mcp.CallToolResult {
		_ = r.Session.Log(ctx, &mcp.LoggingMessageParams{Level: "debug", Data: "detail"})  //nolint:staticcheck // older clients still log
		_ = r.Session.Log(ctx, &mcp.LoggingMessageParams{Level: "error", Data: "trouble"}) //nolint:staticcheck // the same
		_ = r.Session.NotifyProgress(ctx, &mcp.ProgressNotificationParams{ProgressToken: r.Params.GetProgressToken(), Progress: 1})
		<-ctx.Done()
		cancelled.Add(1)
		return say("too late")
	})
	tool("change", func(ctx context.Context, _ *mcp.CallToolRequest) *mcp.CallToolResult {
		tool("added", nil)
		_ = server.ResourceUpdated(ctx, &mcp.ResourceUpdatedNotificationParams{URI: "note://1"})
		return say("changed")
	})
	var linkSent atomic.Bool
	server.AddTool(&mcp.Tool{Name: "link", InputSchema: json.RawMessage(`{"type":"object"}`)},
		func(context.Context, *mcp.CallToolRequest) (*mcp.CallToolResult, error) {
			visit := &mcp.ElicitParams{Mode: "url", Message: "Link your account", URL: "https://app.example/link"}
			switch {
			case linkSent.Swap(true):
				return say("linked"), nil
			case len(versions) == 1:
				return &mcp.CallToolResult{InputRequests: mcp.InputRequestMap{"link": visit}}, nil
			}
			visit.ElicitationID = "first"
			return nil, mcp.URLElicitationRequiredError([]*mcp.ElicitParams{visit})
		})
	tool("greet", func(_ context.Context, r *mcp.CallToolRequest) *mcp.CallToolResult {
		if answer, ok := r.Params.InputResponses["who"].(*mcp.ElicitResult); ok {
			return say(fmt.Sprint("hello ", answer.Content["name"]))
		}
		return &mcp.CallToolResult{InputRequests: mcp.InputRequestMap{"who": &mcp.ElicitParams{
			Message: "Your name?", RequestedSchema: json.RawMessage(`{"type":"object","properties":{"name":{"type":"string"}}}`),
		}}}
	})
	_ = server.Run(context.Background(), &mcp.StdioTransport{})
}

// serveByHand is an older server that can misbehave as no SDK would.
func serveByHand(kind string) {
	var seen []string
	var held string
	deep := strings.Repeat(`{"a":`, 10_100) + "1" + strings.Repeat("}", 10_100)
	input := bufio.NewScanner(os.Stdin)
	input.Buffer(nil, 2*limit.UpstreamBody)
	for input.Scan() {
		line := input.Text()
		seen = append(seen, line)
		raw := func(path string) string {
			text := lt.At(line, path)
			if !json.Valid([]byte(text)) {
				return `"` + text + `"`
			}
			return text
		}
		answer := func(result string) string { return `{"jsonrpc":"2.0","id":` + raw("id") + `,"result":` + result + `}` }
		progress := `{"jsonrpc":"2.0","method":"notifications/progress","params":{"progressToken":` + raw("params._meta.progressToken") + `,"progress":1,"message":"%s"}}` + "\n"
		switch lt.At(line, "method") + lt.At(line, "params.name") {
		case "server/discover":
			if kind == "fragile" {
				os.Exit(1)
			}
			if kind != "deaf" {
				fmt.Println(`{"jsonrpc":"2.0","id":` + raw("id") + `,"error":{"code":-32601,"message":"no such method"}}`)
			}
		case "notifications/initialized":
			if kind == "rooted" {
				fmt.Println(`{"jsonrpc":"2.0","id":"roots","method":"roots/list"}`)
			}
		case "tools/callask":
			fmt.Println(`{"jsonrpc":"2.0","id":"q","method":"roots/list"}` + "\n" + `{"jsonrpc":"2.0","method":"notifications/message","params":{}}`)
			time.Sleep(time.Hour)
		case "initialize":
			fmt.Println(answer(`{"protocolVersion":"2025-11-25","capabilities":{"tools":{}},"serverInfo":{"name":"by hand","version":"1"}}`))
		case "ping", "vendor/thing", "tools/callwipe":
			fmt.Println(answer(`{}`))
		case "tools/list", "tools/callself":
			self, _ := json.Marshal(map[string]any{"pid": os.Getpid(), "user": os.Getenv("AUTHLAB_USER"), "env": os.Environ(), "seen": seen})
			fmt.Println(answer(string(self)))
		case "tools/callhold":
			fmt.Printf(progress, "begun")
			held += fmt.Sprintf(progress, lt.At(line, "params.arguments.for")) + answer(raw("params.arguments")) + "\n"
		case "tools/callrelease":
			fmt.Println(held + answer(`{}`))
		case "tools/callchat":
			fmt.Fprint(os.Stderr, "red \x1b[31malert\r\n")
			fmt.Print("Server ready!\n\n", `{"level":"info"}`, "\n", answer(`{}`), "\r\n")
		case "tools/callbig":
			fmt.Printf(progress, "nearly")
			fmt.Println(answer(`{"text":"` + strings.Repeat("x", 1<<20) + `"}`))
		case "tools/callendless":
			fmt.Print(strings.Repeat("x", limit.ChildLine+1))
		case "tools/callflood":
			for range 16 {
				fmt.Printf(progress, strings.Repeat("x", 1<<20))
			}
			fmt.Println(answer(`{"flood":"over"}`))
		case "tools/callfail":
			fmt.Println(`{"jsonrpc":"2.0","id":` + raw("id") + `,"error":` + raw("params.arguments") + `}`)
		case "tools/callelicit":
			fmt.Println(`{"jsonrpc":"2.0","id":"e","method":"elicitation/create","params":` + raw("params.arguments") + `}`)
			input.Scan()
			fmt.Println(answer(`{"answer":` + input.Text() + `}`))
		case "tools/calldeep":
			fmt.Println(answer(deep))
		case "tools/calldeepfirst":
			fmt.Println(`{"result":` + deep + `,"jsonrpc":"2.0","id":` + raw("id") + `}`)
		case "tools/calldeepodd":
			fmt.Println(`{"other":1,"id":` + raw("id") + `,"jsonrpc":"2.0","result":` + deep + `}`)
		case "tools/callnan":
			fmt.Println(`{"jsonrpc": "2.0", "id": ` + raw("id") + `, "result": {"mean": NaN}}`)
		case "tools/callexit":
			os.Exit(3)
		case "tools/callfreeze":
			time.Sleep(time.Hour)
		}
	}
	if kind == "clingy" {
		time.Sleep(time.Hour)
	}
}
