// Package gifts is GiftGenius, the lab's MCP server: a list of gift ideas for each user.
//
// No tool here sees a token or takes a user as an argument. Each gets a caller that the guard has verified.
// It is a part of the stack and takes the stack's internal types; programs use package stack.
package gifts

import (
	"net/http"
	"strings"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"authlab/internal/dbrow"
	"authlab/internal/labconfig"
	"authlab/internal/oauth/protected"
	"authlab/resource"
	"authlab/store"
)

const (
	scopeRead  = "gifts:read"
	scopeWrite = "gifts:write"
)

// Describe returns GiftGenius as the resource id. Its scope table is the only one: both metadata
// documents and the consent page are drawn from it, and a tool cannot name a scope outside it.
func Describe(id string) protected.Resource {
	return protected.Resource{ID: id, Name: "GiftGenius", Scopes: []protected.Scope{
		{Name: scopeRead, Description: "See your gift ideas"},
		{Name: scopeWrite, Description: "Add, change and delete your gift ideas"},
	}}
}

// New returns GiftGenius behind guard. Users of builtInIssuer, which may be "", own the seeded gifts.
// Any middleware runs for each MCP request.
func New(guard *resource.Guard, db *store.Store, builtInIssuer string, middleware ...mcp.Middleware) http.Handler {
	return newServer(guard, db, builtInIssuer, middleware)
}

func newServer(guard *resource.Guard, db *store.Store, builtInIssuer string, middleware []mcp.Middleware) *resource.Server {
	inner := mcp.NewServer(
		&mcp.Implementation{Name: "giftgenius", Title: "GiftGenius", Version: labconfig.Version()},
		// The default capabilities promise change notifications, which hold a stream open.
		&mcp.ServerOptions{Capabilities: &mcp.ServerCapabilities{Tools: &mcp.ToolCapabilities{}}},
	)
	server := guard.Protect(inner)
	inner.AddReceivingMiddleware(withHeadroom, toolsOnly, nullIsAbsent)
	inner.AddReceivingMiddleware(middleware...)
	t := tools{db: db, builtInIssuer: builtInIssuer}

	resource.AddTool(server, &mcp.Tool{
		Name: "list_my_gifts", Title: "List my gifts", Description: "Lists your gift ideas, oldest first.",
		InputSchema: noInput(), OutputSchema: listSchema(), Annotations: reads(),
	}, []string{scopeRead}, t.list)

	resource.AddTool(server, &mcp.Tool{
		Name: "add_gift", Title: "Add a gift", Description: "Adds a gift idea to your list.",
		Annotations: &mcp.ToolAnnotations{DestructiveHint: new(false), OpenWorldHint: new(false)},
	}, []string{scopeWrite}, t.add)

	resource.AddTool(server, &mcp.Tool{
		Name: "update_gift", Title: "Update a gift", Description: "Changes the given fields of one of your gift ideas.",
		InputSchema: schemaFor[updateInput](), Annotations: overwrites(),
	}, []string{scopeWrite}, t.update)

	resource.AddTool(server, &mcp.Tool{
		Name: "delete_gift", Title: "Delete a gift", Description: "Deletes one of your gift ideas.",
		Annotations: overwrites(),
	}, []string{scopeWrite}, t.delete)

	resource.AddTool(server, &mcp.Tool{
		Name: "whoami", Title: "Who am I", Description: "Shows the user, client, scopes and expiry of your access token.",
		InputSchema: noInput(), OutputSchema: schemaFor[identity](), Annotations: reads(),
	}, nil, whoami)

	return server
}

type tools struct {
	db            *store.Store
	builtInIssuer string
}

// owner is the only source of a user's identity: the verified caller.
func (t tools) owner(caller resource.Caller) dbrow.Owner {
	if caller.Issuer == t.builtInIssuer {
		return dbrow.Owner{Subject: caller.User}
	}
	owner := dbrow.Owner{Issuer: strings.TrimSuffix(caller.Issuer, "/"), Subject: caller.User}
	if caller.UserClaim != "" {
		owner.Issuer += "#" + caller.UserClaim // no issuer's name has a fragment
	}
	return owner
}

func reads() *mcp.ToolAnnotations {
	return &mcp.ToolAnnotations{ReadOnlyHint: true, IdempotentHint: true, DestructiveHint: new(false), OpenWorldHint: new(false)}
}

func overwrites() *mcp.ToolAnnotations {
	return &mcp.ToolAnnotations{IdempotentHint: true, DestructiveHint: new(true), OpenWorldHint: new(false)}
}
