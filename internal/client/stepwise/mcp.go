package stepwise

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"

	"authlab/internal/oauth/bearer"
	"authlab/internal/oauth/jwtutil"
)

// protocolVersion is the newest revision that both stateful and stateless servers speak.
const protocolVersion = "2025-11-25"

// Session is an MCP conversation with one token, which may be empty.
type Session struct {
	client      *Client
	token       string
	id, version string
}

// Session begins a conversation. A stateless server needs no Initialize first.
func (c *Client) Session(token string) *Session { return &Session{client: c, token: token} }

func (s *Session) header() http.Header {
	header := http.Header{"Content-Type": {"application/json"}, "Accept": {"application/json, text/event-stream"}}
	if s.token != "" {
		header.Set("Authorization", "Bearer "+s.token)
	}
	if s.id != "" {
		header.Set("Mcp-Session-Id", s.id)
	}
	if s.version != "" {
		header.Set("Mcp-Protocol-Version", s.version)
	}
	return header
}

// Request sends one JSON-RPC request, and remembers the challenge if the reply has one. params is JSON.
func (s *Session) Request(ctx context.Context, method, params string) (*Exchange, error) {
	exchange, err := s.client.Send(ctx, http.MethodPost, s.client.MCPURL, s.header(),
		fmt.Sprintf(`{"jsonrpc":"2.0","id":1,"method":%q,"params":%s}`, method, params))
	if err != nil {
		return nil, err
	}
	if challenge, ok := bearer.Parse(exchange.Header); ok {
		s.client.Challenge = challenge
	}
	return exchange, nil
}

// Call calls a tool. arguments is JSON.
func (s *Session) Call(ctx context.Context, tool, arguments string) (*Exchange, error) {
	name, err := json.Marshal(tool)
	if err != nil {
		return nil, err
	}
	return s.Request(ctx, "tools/call", fmt.Sprintf(`{"name":%s,"arguments":%s}`, name, arguments))
}

// Initialize makes the opening handshake, and returns the reply to its first message.
func (s *Session) Initialize(ctx context.Context) (*Exchange, error) {
	exchange, err := s.Request(ctx, "initialize",
		`{"protocolVersion":"`+protocolVersion+`","capabilities":{},"clientInfo":{"name":"authlab","version":"1"}}`)
	var result jwtutil.Object
	if err != nil || json.Unmarshal(exchange.RPC().Result, &result) != nil {
		return exchange, err
	}
	s.id, s.version = exchange.Header.Get("Mcp-Session-Id"), result.Text("protocolVersion")
	if s.id != "" {
		_, err = s.client.Send(ctx, http.MethodPost, s.client.MCPURL, s.header(), `{"jsonrpc":"2.0","method":"notifications/initialized"}`)
	}
	return exchange, err
}

// Close ends the server's session, if it keeps one.
func (s *Session) Close(ctx context.Context) {
	if s.id != "" {
		_, _ = s.client.Send(ctx, http.MethodDelete, s.client.MCPURL, s.header(), "") // a server may decline
	}
}
