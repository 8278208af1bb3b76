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
		if !overHTTP {
			return nil, &jsonrpc.Error{Code: jsonrpc.CodeInvalidRequest, Message: "this server is protected: call it through its guard"}
		}
		rule, err := s.ruleFor(method, request)
		finding.ReportScopesNeeded(ctx, rule.scopes)
		switch {
		case !verified && !rule.public:
			return reply.refuse(ctx, method, s.guard.signIn(reply.request, rule.scopes))
		case err != nil:
			return nil, rpcError(ctx, jsonrpc.CodeInvalidParams, err)
		case len(protected.Missing(caller.Scopes, rule.scopes)) > 0:
			needed, held := s.guard.published(rule.scopes), s.guard.published(caller.Scopes)
			return reply.refuse(ctx, method, bearer.NewStepUp(s.guard.metadataURL, s.guard.options.ScopeChallenge, needed, held))
		}
		if !rule.readOnly {
			reply.changedSomething.Store(true)
		}
		if extra := request.GetExtra(); extra != nil && verified {
			// For tools written to the SDK's own convention.
			extra.TokenInfo = &auth.TokenInfo{UserID: caller.User, Scopes: caller.Scopes, Expiration: caller.ExpiresAt}
		}
		return next(ctx, method, request)
	}
}

func (s *Server) ruleFor(method string, request mcp.Request) (toolRule, error) {
	if listen, ok := request.(*mcp.SubscriptionsListenRequest); ok && !watchesResources(listen.Params) {
		method = "tools/list" // hearing that a list has changed needs no more than reading it
	}
	call, isCall := request.(*mcp.CallToolRequest)
	switch {
	case !isCall && s.guard.options.LazyAuth && httpio.NeedsNoToken(method):
		return toolRule{readOnly: true, public: true}, nil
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

func watchesResources(listen *mcp.SubscriptionsListenParams) bool {
	return listen != nil && listen.Notifications != nil && len(listen.Notifications.ResourceSubscriptions) > 0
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
	return &jsonrpc.Error{Code: code, Message: finding.From(err).Report(ctx).Error()}
}
