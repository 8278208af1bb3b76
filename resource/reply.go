package resource

import (
	"context"
	"encoding/json"
	"net/http"
	"strings"
	"sync/atomic"

	"github.com/modelcontextprotocol/go-sdk/jsonrpc"
	"github.com/modelcontextprotocol/go-sdk/mcp"

	"authlab/internal/finding"
	"authlab/internal/httpio"
	"authlab/internal/limit"
	"authlab/internal/oauth/bearer"
)

// serveMCP hands an admitted request to the SDK.
func (s *Server) serveMCP(w http.ResponseWriter, r *http.Request) {
	if r.Method != http.MethodPost {
		// Clients probe with GET for an event stream, and 405 is how a server says that it has none.
		w.Header().Set("Allow", http.MethodPost)
		httpio.JSON(w, http.StatusMethodNotAllowed, httpio.RPCResponse{Version: "2.0", Error: &httpio.RPCError{
			Code: jsonrpc.CodeInvalidRequest, Message: "This server is stateless and takes POST only.",
		}})
		return
	}
	id, err := s.prepare(w, r)
	if err != nil {
		httpio.RefuseRPC(w, r, id, err)
		return
	}
	reply := &reply{ResponseWriter: w, request: r, id: id}
	s.transport.ServeHTTP(reply, r.WithContext(context.WithValue(r.Context(), replyKey{}, reply)))
	reply.finish()
}

func (s *Server) prepare(w http.ResponseWriter, r *http.Request) (json.RawMessage, error) {
	body, err := httpio.ReadBody(w, r, limit.MCPBody)
	if err != nil {
		return nil, err
	}
	body, id, err := httpio.CompleteRequest(r.Context(), body, s.guard.options.Strict)
	if err != nil {
		return id, err
	}
	httpio.SetBody(r, body)
	return id, httpio.CompleteAccept(r, s.guard.options.Strict)
}

type replyKey struct{}

// reply stands between the SDK and the client. It carries a challenge out to the HTTP status,
// which middleware cannot reach, and turns the SDK's plain-text errors into JSON-RPC ones.
type reply struct {
	http.ResponseWriter
	request *http.Request
	id      json.RawMessage

	stepUp           atomic.Pointer[bearer.StepUp]
	changedSomething atomic.Bool

	status    int
	challenge *bearer.StepUp
	textError *strings.Builder
}

// refuse answers one message with a challenge, and keeps that for the HTTP status.
func (r *reply) refuse(ctx context.Context, method string, stepUp *bearer.StepUp) (mcp.Result, error) {
	if method != "tools/call" || !stepUp.InToolResult() {
		r.stepUp.CompareAndSwap(nil, stepUp)
	}
	if method != "tools/call" {
		return nil, &jsonrpc.Error{Code: jsonrpc.CodeInvalidRequest, Message: "this method needs a token with the resource's first scope"}
	}
	return stepUp.ToolResult(ctx), nil
}

func (r *reply) WriteHeader(status int) {
	if r.status != 0 {
		return
	}
	r.status = status
	switch {
	// If another call in the batch changed something, a 403 would hide that and invite a repeat.
	// The refused call then has its challenge in its own result.
	case r.stepUp.Load() != nil && !r.changedSomething.Load():
		r.challenge = r.stepUp.Load()
	case status >= http.StatusBadRequest && httpio.MediaType(r.Header()) == "text/plain":
		r.textError = &strings.Builder{}
	default:
		r.ResponseWriter.WriteHeader(status)
	}
}

func (r *reply) Write(data []byte) (int, error) {
	r.WriteHeader(http.StatusOK)
	switch {
	case r.challenge != nil:
		return len(data), nil
	case r.textError != nil:
		return r.textError.Write(data)
	}
	return r.ResponseWriter.Write(data)
}

// Flush passes on only an event stream's flushes, so that a JSON reply goes out in one piece.
func (r *reply) Flush() {
	if httpio.MediaType(r.Header()) == "text/event-stream" {
		r.WriteHeader(http.StatusOK)
		if r.challenge == nil {
			_ = http.NewResponseController(r.ResponseWriter).Flush()
		}
	}
}

func (r *reply) finish() {
	switch {
	case r.challenge != nil:
		r.challenge.ServeHTTP(r.ResponseWriter, r.request)
	case r.textError != nil:
		text := strings.TrimSpace(r.textError.String())
		refusal := finding.RPCRefused.Refuse("a valid MCP message", text).As(r.status, "")
		if strings.Contains(text, "not handled") && r.id != nil {
			refusal = finding.RPCMethodUnknown.Refuse("a method that this server has", text)
		}
		// The SDK gives its JSON-RPC error only for a version that is newer than those it knows.
		if _, supported, found := strings.Cut(text, "Unsupported protocol version (supported versions: "); found {
			refusal = httpio.UnsupportedVersion(r.request.Header.Get("Mcp-Protocol-Version"), strings.Split(strings.TrimSuffix(supported, ")"), ","))
		}
		httpio.RefuseRPC(r.ResponseWriter, r.request, r.id, refusal)
	}
}
