package resource

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"sync"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"authlab/internal/limit"
	"authlab/internal/oauth/protected"
)

// Server is a go-sdk server behind a guard: stateless Streamable HTTP with JSON replies.
type Server struct {
	guard     *Guard
	mcp       *mcp.Server
	transport http.Handler
	handler   http.Handler

	mu    sync.RWMutex
	rules map[string]toolRule
}

type toolRule struct {
	scopes   []string
	readOnly bool
	// public is set if no token is needed.
	public bool
}

// Protect puts the guard in front of server and returns the handler for the whole listener.
// A tool can be called only once [AddTool], [Server.Require] or [Server.Public] has said what it needs.
// Other methods that reach data, such as resources/read, need the resource's first scope.
//
// The handler checks Origin only if Options.Origins is set. A browser never adds a token by itself, so without that
// a web page can reach only what Options.LazyAuth opens to everyone.
func (g *Guard) Protect(server *mcp.Server) *Server {
	s := &Server{guard: g, mcp: server, rules: map[string]toolRule{}}
	server.AddReceivingMiddleware(recoverPanics, s.authorize, s.describeSecurity)
	s.transport = mcp.NewStreamableHTTPHandler(func(*http.Request) *mcp.Server { return server }, &mcp.StreamableHTTPOptions{
		// Only stateless mode serves protocol 2026-07-28, and only a JSON reply can still become a 403.
		Stateless:    true,
		JSONResponse: true,
		// The SDK's own Host check would refuse a tunnel.
		DisableLocalhostProtection: true,
		MaxRequestBodyBytes:        limit.MCPBody + 64, // room for what CompleteRequest adds
	})
	s.handler = g.WrapLazy(http.HandlerFunc(s.serveMCP))
	return s
}

// ServeHTTP serves the metadata and the MCP endpoints.
func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) { s.handler.ServeHTTP(w, r) }

// Require says which scopes a tool that was added with mcp.AddTool needs. With none, any valid token will do.
// It panics on a scope that the resource does not publish, as no client could ever get it.
func (s *Server) Require(tool string, scopes ...string) {
	s.setRule(tool, toolRule{scopes: slices.Clone(scopes)})
}

// Public lets anyone call a tool, with a token or without, and declares it noauth. Call it after adding the tool.
// With no token the tool gets the zero [Caller]. It panics unless Options.LazyAuth is set, or if the tool needs scopes.
func (s *Server) Public(tool string) {
	rule, _ := s.rule(tool)
	if !s.guard.options.LazyAuth || len(rule.scopes) > 0 {
		panic(fmt.Sprintf("resource: tool %q can be public only with Options.LazyAuth, and only if it needs no scope", tool))
	}
	rule.public = true
	s.setRule(tool, rule)
}

func (s *Server) setRule(tool string, rule toolRule) {
	if unknown := protected.Missing(s.guard.scopes, rule.scopes); len(unknown) > 0 {
		panic(fmt.Sprintf("resource: tool %q needs %q, which is not among the published scopes %q", tool, unknown, s.guard.scopes))
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.rules[tool] = rule
}

func (s *Server) rule(tool string) (toolRule, bool) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	rule, ok := s.rules[tool]
	return rule, ok
}

// ToolFunc is a tool. It is an mcp.ToolHandlerFor that is given the verified caller in place of the request.
type ToolFunc[In, Out any] func(ctx context.Context, caller Caller, input In) (*mcp.CallToolResult, Out, error)

// AddTool adds a tool that runs only for a caller who holds all of scopes. With none, any valid token will do.
// Like mcp.AddTool and [Server.Require], it panics on a tool that could never work.
func AddTool[In, Out any](s *Server, tool *mcp.Tool, scopes []string, run ToolFunc[In, Out]) {
	s.setRule(tool.Name, toolRule{scopes: slices.Clone(scopes), readOnly: tool.Annotations != nil && tool.Annotations.ReadOnlyHint})
	mcp.AddTool(s.mcp, tool, func(ctx context.Context, _ *mcp.CallToolRequest, input In) (*mcp.CallToolResult, Out, error) {
		caller, _ := CallerFrom(ctx) // authorize has made sure that there is one, unless the tool is public
		return run(ctx, caller, input)
	})
}
