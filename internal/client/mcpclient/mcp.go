package mcpclient

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"

	"authlab/internal/oauth/jwtutil"
	"authlab/internal/traffic"
)

// The revisions of MCP that the client speaks.
const (
	// usualRevision is the newest that both stateful and stateless servers speak.
	usualRevision = "2025-11-25"
	olderRevision = "2025-06-18"
	// SessionlessRevision has no handshake: each request says what initialize used to.
	SessionlessRevision = "2026-07-28"
)

const clientInfo = `{"name":"authlab","version":"1"}`

// Session is an MCP conversation with one token, which may be empty.
type Session struct {
	client *Client
	token  string
	// ID is the server's name for the session, if it keeps one. Revision is the one in use.
	ID, Revision string
	// Confirmed is the reply to notifications/initialized.
	Confirmed *traffic.Exchange
}

// Session begins a conversation. A stateless server needs no Initialize first.
func (c *Client) Session(token string) *Session { return &Session{client: c, token: token} }

// As returns the same session in the hands of another token, or of none.
func (s Session) As(token string) *Session {
	s.token = token
	return &s
}

func (s *Session) header() http.Header {
	header := http.Header{"Content-Type": {"application/json"}, "Accept": {"application/json, text/event-stream"}}
	if s.token != "" {
		header.Set("Authorization", "Bearer "+s.token)
	}
	if s.ID != "" {
		header.Set("Mcp-Session-Id", s.ID)
	}
	if s.Revision != "" {
		header.Set("Mcp-Protocol-Version", s.Revision)
	}
	return header
}

// Request sends one JSON-RPC request, and remembers the challenge if the reply has one. params is a JSON object.
func (s *Session) Request(ctx context.Context, method, params string) (*traffic.Exchange, error) {
	header := s.header()
	if s.Revision == SessionlessRevision {
		members := jwtutil.Object{}
		if err := json.Unmarshal([]byte(params), &members); err != nil {
			return nil, err
		}
		members["_meta"] = json.RawMessage(`{"io.modelcontextprotocol/protocolVersion":"` + s.Revision +
			`","io.modelcontextprotocol/clientInfo":` + clientInfo + `,"io.modelcontextprotocol/clientCapabilities":{}}`)
		encoded, _ := json.Marshal(members) // they have just been decoded
		params = string(encoded)
		if header.Set("Mcp-Method", method); members.Text("name") != "" {
			header.Set("Mcp-Name", members.Text("name"))
		}
	}
	s.client.lastID++
	exchange, err := s.client.Send(ctx, http.MethodPost, s.client.MCPURL, header,
		fmt.Sprintf(`{"jsonrpc":"2.0","id":%d,"method":%q,"params":%s}`, s.client.lastID, method, params))
	if err != nil {
		return nil, err
	}
	if challenge, ok := exchange.Challenge(); ok {
		s.client.Challenge = challenge
	}
	return exchange, nil
}

// Call calls a tool. arguments is JSON.
func (s *Session) Call(ctx context.Context, tool, arguments string) (*traffic.Exchange, error) {
	name, err := json.Marshal(tool)
	if err != nil {
		return nil, err
	}
	return s.Request(ctx, "tools/call", fmt.Sprintf(`{"name":%s,"arguments":%s}`, name, arguments))
}

// Initialize begins in whichever revision the server speaks. It returns the first reply that is a result or comes from
// a guard, and if none is, the first of all.
func (s *Session) Initialize(ctx context.Context) (*traffic.Exchange, error) {
	if s.client.revision != "" {
		return s.open(ctx, s.client.revision)
	}
	var first *traffic.Exchange
	for _, revision := range []string{usualRevision, SessionlessRevision, olderRevision} {
		reply, err := s.open(ctx, revision)
		if err != nil || reply.Refuses() {
			return reply, err
		}
		if reply.Result() != nil {
			s.client.revision = revision
			return reply, nil
		}
		if first == nil {
			first = reply
		}
	}
	return first, nil
}

func (s *Session) open(ctx context.Context, revision string) (*traffic.Exchange, error) {
	if s.Revision = ""; revision == SessionlessRevision {
		s.Revision = revision
		return s.Request(ctx, "server/discover", "{}")
	}
	exchange, err := s.Request(ctx, "initialize", `{"protocolVersion":"`+revision+`","capabilities":{},"clientInfo":`+clientInfo+`}`)
	if err != nil || exchange.Result() == nil {
		return exchange, err
	}
	s.ID, s.Revision = exchange.Header.Get("Mcp-Session-Id"), exchange.Result().Text("protocolVersion")
	s.Confirmed, err = s.client.Send(ctx, http.MethodPost, s.client.MCPURL, s.header(), `{"jsonrpc":"2.0","method":"notifications/initialized"}`)
	return exchange, err
}

// Send makes one of the transport's requests that have no body: GET opens the server's stream, and DELETE ends the session.
func (s *Session) Send(ctx context.Context, method string) (*traffic.Exchange, error) {
	header := s.header()
	header.Del("Content-Type")
	return s.client.Send(ctx, method, s.client.MCPURL, header, "")
}

// Close ends the server's session, if it keeps one.
func (s *Session) Close(ctx context.Context) {
	if s.ID != "" {
		_, _ = s.Send(ctx, http.MethodDelete) // a server may decline
	}
}
