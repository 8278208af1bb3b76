package stdio_test

import (
	"context"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	lt "authlab/internal/testkit/labtest"
	"authlab/stack"
)

// declaring returns a modern request's _meta with these capabilities.
func declaring(capabilities string) string {
	return strings.Replace(modernMeta, `Capabilities":{}`, `Capabilities":`+capabilities, 1)
}

func bobAt(t *testing.T, kind string) (*lt.Lab, caller) {
	lab := lt.Start(t, stack.Config{Command: command(kind)})
	return lab, as(t, lab, lab.Token("bob"))
}

func TestAnOlderServerIsToldOfExtensions(t *testing.T) {
	t.Parallel()
	_, bob := bobAt(t, "plain")
	const declared = `{"experimental":{"mine":{}},"extensions":{"io.modelcontextprotocol/ui":{"mimeTypes":["text/html"]}}}`
	hello := bob.post(lt.CallBody("self", "{},"+declaring(declared))).Want(http.StatusOK).At("result.seen.1")
	lt.Equal(t, lt.At(hello, "params.capabilities"), declared)
}

func TestURLElicitationReachesEachKindOfClient(t *testing.T) {
	t.Parallel()
	// An older server asks with error -32042, and a modern one with no elicitationId.
	for kind, version := range map[string]string{"modern": "2025-11-25", "older": "2026-07-28"} {
		lab, _ := bobAt(t, kind)
		var asked *mcp.ElicitParams
		session, err := mcp.NewClient(&mcp.Implementation{Name: "test", Version: "1"}, &mcp.ClientOptions{
			Capabilities: &mcp.ClientCapabilities{Elicitation: &mcp.ElicitationCapabilities{URL: &mcp.URLElicitationCapabilities{}}},
			ElicitationHandler: func(_ context.Context, r *mcp.ElicitRequest) (*mcp.ElicitResult, error) {
				asked = r.Params
				return &mcp.ElicitResult{Action: "accept"}, nil
			},
		}).Connect(t.Context(), &mcp.StreamableClientTransport{Endpoint: lab.MCPURL(), HTTPClient: &http.Client{Transport: bearer(lab.Token("bob"))}},
			&mcp.ClientSessionOptions{ProtocolVersion: version})
		lt.Must(t, err)
		result, err := session.CallTool(t.Context(), &mcp.CallToolParams{Name: "link"})
		lt.Must(t, err)
		lt.Equal(t, result.Content[0].(*mcp.TextContent).Text+" "+asked.URL, "linked https://app.example/link")
		lt.Equal(t, asked.ElicitationID != "", version == "2025-11-25")
		lt.Must(t, session.Close())
	}
}

func TestAModernClientGetsNoOlderErrorCode(t *testing.T) {
	t.Parallel()
	_, bob := bobAt(t, "plain")
	fail := func(rpcError, rest string) lt.Reply { return bob.post(lt.CallBody("fail", rpcError+","+rest)) }
	lt.Equal(t, fail(`{"code":-32002,"message":"gone","data":{"uri":"a"}}`, modernMeta).At("error"), `{"code":-32602,"data":{"uri":"a"},"message":"gone"}`)

	const visit = `{"code":-32042,"message":"visit","data":{"elicitations":[{"mode":"url","url":"https://app.example","elicitationId":"e"}]}}`
	byURL := declaring(`{"elicitation":{"url":{}}}`)
	fail(visit, modernMeta).Want(http.StatusBadRequest, "-32021", `"requiredCapabilities":{"elicitation":{"url":{}}}`)
	lt.Equal(t, fail(visit, byURL).At("result.inputRequests.url1.params"), `{"mode":"url","url":"https://app.example"}`)
	lt.Equal(t, fail(visit, byURL+`,"inputResponses":{"url1":{"action":"decline"}}`).At("error.code"), "-32603")
	lt.Equal(t, fail(`{"code":-32042,"message":"visit"}`, byURL).At("error.code"), "-32603")

	bob.begin().post(lt.CallBody("fail", visit)).Want(http.StatusOK, "-32042")
}

func TestARequestStateResumesOnlyItsOwnCall(t *testing.T) {
	t.Parallel()
	_, bob := bobAt(t, "older")
	meta := declaring(`{"elicitation":{}}`)
	state := bob.post(lt.CallBody("greet", "{},"+meta)).Want(http.StatusOK, "input_required").At("result.requestState")
	retry := meta + `,"requestState":"` + state + `","inputResponses":{"input":{"action":"accept","content":{"name":"Zoe"}}}`
	for _, other := range []string{`"tools/list","params":{`, `"prompts/get","params":{"name":"greet",`, `"tools/call","params":{"name":"cancelled",`} {
		bob.post(`{"jsonrpc":"2.0","id":1,"method":`+other+retry+`}}`).Want(http.StatusBadRequest, "-32602")
	}
	bob.post(lt.CallBody("greet", "{},"+retry)).Want(http.StatusOK, "hello Zoe")
}

func TestAClientIsAskedOnlyWhatItDeclared(t *testing.T) {
	t.Parallel()
	_, bob := bobAt(t, "plain")
	for _, c := range []struct {
		declared, mode string
		asked          bool
	}{
		{`{}`, "form", false}, {`{"elicitation":{}}`, "url", false}, {`{"elicitation":{"url":{}}}`, "form", false},
		{`{"elicitation":{}}`, "form", true}, {`{"elicitation":{"url":{}}}`, "url", true},
	} {
		reply := bob.post(lt.CallBody("elicit", `{"mode":"`+c.mode+`"},`+declaring(c.declared))).Want(http.StatusOK)
		lt.Equal(t, reply.At("result.resultType") == "input_required", c.asked)
		lt.Equal(t, strings.Contains(reply.At("result.answer.error.message"), "has not declared"), !c.asked)
	}
}

func TestAReplyThatCannotBeReadEndsItsCall(t *testing.T) {
	t.Parallel()
	lab, bob := bobAt(t, "plain")
	pid := bob.pid()
	for _, tool := range []string{"deep", "deepfirst", "nan"} {
		bob.call(tool).Want(http.StatusBadGateway)
		lt.Equal(t, lab.Codes(), "child_reply_unreadable")
	}
	lt.Equal(t, bob.pid(), pid)
	bob.call("deepodd").Want(http.StatusBadGateway, "nested")
}

func TestStrictWantsEachMirroredHeader(t *testing.T) {
	t.Parallel()
	lab := lt.Start(t, stack.Config{Command: command("plain"), Strict: true})
	token, body := lab.Token("bob"), lt.CallBody("self", "{},"+modernMeta)
	headers := []string{"Mcp-Protocol-Version", "2026-07-28", "Mcp-Method", "tools/call", "Mcp-Name", "self"}
	lab.RPC(token, body, headers...).Want(http.StatusOK)
	for i := 0; i < len(headers); i += 2 {
		reply := lab.RPC(token, body, slices.Delete(slices.Clone(headers), i, i+2)...).Want(http.StatusBadRequest, "Send "+headers[i])
		lt.Equal(t, reply.At("error.code"), "-32020")
	}
}

func TestAVersionFromThePastIsToldTheKnownOnes(t *testing.T) {
	t.Parallel()
	inBody := `{"jsonrpc":"2.0","id":1,"method":"tools/list","params":{` + strings.Replace(modernMeta, "2026-07-28", "1900-01-01", 1) + `}}`
	for _, config := range []stack.Config{{Command: command("plain")}, {}} {
		lab := lt.Start(t, config)
		for _, body := range []string{list, inBody} {
			reply := lab.RPC(lab.Token("bob"), body, "Mcp-Protocol-Version", "1900-01-01", "Mcp-Method", "tools/list").Want(http.StatusBadRequest)
			lt.Equal(t, reply.At("id")+" "+reply.At("error.code")+" "+reply.At("error.data.requested"), "1 -32022 1900-01-01")
			lt.Contains(t, reply.At("error.data.supported"), `"2026-07-28"`, `"2025-11-25"`)
		}
	}
}
