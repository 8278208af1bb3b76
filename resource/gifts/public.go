package gifts

import (
	"context"
	"net/http"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"authlab/resource"
	"authlab/store"
)

// NewLazy is [New] for a guard with LazyAuth. It has one more tool, which anyone may call.
func NewLazy(guard *resource.Guard, db *store.Store, builtInIssuer string, middleware ...mcp.Middleware) http.Handler {
	server := newServer(guard, db, builtInIssuer, middleware)
	resource.AddTool(server, &mcp.Tool{
		Name: "suggest_gifts", Title: "Suggest gifts", Description: "Suggests gifts that suit most people. It needs no sign-in.",
		InputSchema: noInput(), OutputSchema: schemaFor[suggestions](), Annotations: reads(),
	}, nil, suggest)
	server.Public("suggest_gifts")
	return server
}

type suggestions struct {
	Ideas []string `json:"ideas"`
}

func suggest(context.Context, resource.Caller, struct{}) (*mcp.CallToolResult, suggestions, error) {
	return nil, suggestions{Ideas: []string{"A houseplant", "A board game", "Concert tickets"}}, nil
}
