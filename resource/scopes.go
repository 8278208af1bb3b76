package resource

import (
	"context"
	"fmt"

	"github.com/modelcontextprotocol/go-sdk/auth"
	"github.com/modelcontextprotocol/go-sdk/jsonrpc"
	"github.com/modelcontextprotocol/go-sdk/mcp"

	"authlab/internal/finding"
	"authlab/internal/httpio"
	"authlab/internal/oauth/bearer"
	"authlab/internal/oauth/protected"
)

// authorize is the one scope check. It runs inside the SDK, on the very message that the SDK is about to act on.
// A gate that read the body first could be shown one tool while the SDK's parser found another.
func (s *Server) authorize(next mcp.MethodHandler) mcp.MethodHandler {
	return func(ctx context.Context, method string, request mcp.Request) (mcp.Result, error) {
		caller, verified := CallerFrom(ctx)
		reply, overHTTP := ctx.Value(replyKey{}).(*reply)
		if !verified || !overHTTP {
			return nil, &jsonrpc.Error{Code: jsonrpc.CodeInvalidRequest, Message: "this server is protected: call it through its guard"}
		}
		rule, err := s.ruleFor(method, request)
		if err != nil {
			return nil, rpcError(ctx, jsonrpc.CodeInvalidParams, err)
		}
		finding.ReportScopesNeeded(ctx, rule.scopes)
		if len(protected.Missing(caller.Scopes, rule.scopes)) > 0 {
			style := s.guard.options.ScopeChallenge
			stepUp := bearer.NewStepUp(s.guard.metadataURL, style, rule.scopes, caller.Scopes)
			if method != "tools/call" || style != bearer.StyleToolResult {
				reply.stepUp.CompareAndSwap(nil, stepUp)
			}
			if method != "tools/call" {
				return nil, &jsonrpc.Error{Code: jsonrpc.CodeInvalidRequest, Message: "insufficient scope"}
			}
			return stepUp.ToolResult(ctx), nil
		}
		if !rule.readOnly {
			reply.changedSomething.Store(true)
		}
		if extra := request.GetExtra(); extra != nil {
			// For tools written to the SDK's own convention.
			extra.TokenInfo = &auth.TokenInfo{UserID: caller.User, Scopes: caller.Scopes, Expiration: caller.ExpiresAt}
		}
		return next(ctx, method, request)
	}
}

func (s *Server) ruleFor(method string, request mcp.Request) (toolRule, error) {
	call, isCall := request.(*mcp.CallToolRequest)
	switch {
	case !isCall && httpio.NeedsNoScope(method):
		return toolRule{readOnly: true}, nil
	case !isCall:
		return toolRule{scopes: s.guard.scopes[:1], readOnly: true}, nil
	}
	rule, ok := s.rule(call.Params.Name)
	if !ok {
		return rule, finding.ToolUnguarded.Refuse("a tool with a scope rule", fmt.Sprintf("unknown tool %q", call.Params.Name))
	}
	return rule, nil
}

// recoverPanics is needed because the SDK runs tools on its own goroutines, where a panic ends the process.
func recoverPanics(next mcp.MethodHandler) mcp.MethodHandler {
	return func(ctx context.Context, method string, request mcp.Request) (result mcp.Result, err error) {
		defer func() {
			if cause := recover(); cause != nil {
				finding.Report(ctx, finding.ToolFailed.At(finding.LevelError, "a result", fmt.Sprint("panic: ", cause)))
				result, err = nil, &jsonrpc.Error{Code: jsonrpc.CodeInternalError, Message: "internal error"}
			}
		}()
		return next(ctx, method, request)
	}
}

func rpcError(ctx context.Context, code int64, err error) error {
	refusal := finding.From(err)
	finding.Report(ctx, refusal.Finding)
	return &jsonrpc.Error{Code: code, Message: refusal.Error()}
}
