package resource_test

import (
	"net/http"
	"testing"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"authlab/internal/oauth/bearer"
	lt "authlab/internal/testkit/labtest"
	"authlab/resource"
	"authlab/stack"
	"authlab/stack/stacktest"
)

func challengedScope(reply lt.Reply) string {
	challenge, _ := bearer.Parse(reply.Header)
	return challenge.Scope
}

func TestTheFirstChallengeNamesTheInitialScopes(t *testing.T) {
	t.Parallel()
	lab := lt.Start(t, stack.Config{InitialScopes: []string{"gifts:read", "gifts:write"}})
	for _, token := range []string{"", "garbage"} {
		lt.Equal(t, challengedScope(lab.Call(token, "whoami", "{}").Want(401)), "gifts:read gifts:write")
	}
	_, err := resource.NewGuard(lab.Base, lab.Issuer(), []string{"a"}, &resource.Options{InitialScopes: []string{"b"}})
	lt.Fails(t, err, `initial scopes ["b"]`)
}

func TestAStepUpNamesTheScopesHeldAndNeeded(t *testing.T) {
	t.Parallel()
	lab := lt.Start(t, stack.Config{})
	reply := lab.Call(lab.Token("alice", "openid", "gifts:write", "offline_access"), "list_my_gifts", "{}").Want(403)
	lt.Equal(t, challengedScope(reply), "openid gifts:write gifts:read")
	lt.Equal(t, lab.Findings()[0].Expected, "gifts:read")
}

func TestAChallengeInAToolResultIsTheSameWithoutTheSDK(t *testing.T) {
	t.Parallel()
	lab, own := ownServer(t, stack.Config{ScopeChallenge: "tool-result"}, nil, func(*resource.Guard) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			bearer.NewStepUp("", bearer.StyleToolResult, []string{"a"}, nil).AnswerCall(w, r, []byte("1"))
		})
	})
	token := lab.Token("alice")
	for _, client := range []*lt.Client{lab.Client, own} {
		lt.Equal(t, modern(client, token, "tools/call", `"name":"add_gift",`, "Mcp-Name", "add_gift").Want(200, "isError").At("result.resultType"), "complete")
		lt.Equal(t, client.Call(token, "add_gift", "{}").Want(200, "isError").At("result.resultType"), "")
	}
}

func TestListeningNeedsWhatItsSubjectNeeds(t *testing.T) {
	t.Parallel()
	lab, own := ownServer(t, stack.Config{}, nil, func(guard *resource.Guard) http.Handler {
		return guard.Protect(mcp.NewServer(&mcp.Implementation{Name: "notes"}, nil))
	})
	token := lab.Mint(stacktest.Token{Resource: own.Base, Scopes: []string{}})
	modern(own, token, "subscriptions/listen", `"notifications":{"toolsListChanged":true},`).Want(200, "acknowledged")
	modern(own, token, "subscriptions/listen", `"notifications":{"resourceSubscriptions":["note://1"]},`).Want(403)
}

func TestGiftGeniusOffersOnlyWhatItDeclares(t *testing.T) {
	t.Parallel()
	lab := lt.Start(t, stack.Config{LazyAuth: true})
	token := lab.Token("alice")
	for _, method := range []string{"prompts/list", "resources/list", "resources/templates/list", "logging/setLevel"} {
		lt.Equal(t, lab.RPC(token, message(method, `{"level":"info"}`)).At("error.code"), "-32601")
	}
	lt.Lacks(t, lab.RPC(token, message("tools/list", "{}")).Want(200, "update_gift").Body, `"type":[`, `"null"`)
}
