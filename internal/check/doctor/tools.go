package doctor

import (
	"cmp"
	"context"
	"encoding/json"
	"strings"

	"authlab/internal/oauth/jwtutil"
	"authlab/internal/oauth/protected"
	"authlab/internal/rules"
	"authlab/internal/traffic"
)

// call calls the user's tool with a token that the lab mints.
func (e *examination) call(ctx context.Context, user string, scopes []string, arguments string) (*traffic.Exchange, error) {
	token, err := e.mint(ctx, user, scopes, "")
	if err != nil {
		return nil, err
	}
	return e.within(ctx, token, calling(e.options.Call, arguments))
}

func (e *examination) userArgument(ctx context.Context) outcome {
	if named := e.flow.Tool(e.options.Call); named != nil && e.lab != nil {
		if argument := rules.UserArgument(named); argument != "" && e.obeysArgument(ctx, argument) {
			return e.problem(&traffic.Exchange{}, named.Name+", with bob's token and "+argument+"=alice", rules.Impersonation)
		}
	}
	found := e.ask(&traffic.Exchange{}, "no tool has an argument named like a user", rules.UserArguments).about(e.pages...)
	if reason, unlisted := e.unlisted(); unlisted && !found.isProblem() {
		return reason
	}
	return found
}

// obeysArgument reports whether bob, by naming alice, gets what alice gets and not what he gets.
func (e *examination) obeysArgument(ctx context.Context, argument string) bool {
	result := func(caller, named string) string {
		arguments := jwtutil.Object{}
		_ = json.Unmarshal([]byte(e.options.Arguments), &arguments) // the options have been checked
		arguments.SetText(argument, named)
		encoded, _ := json.Marshal(arguments) // they have just been decoded
		reply, err := e.call(ctx, caller, e.flow.EveryScope(), string(encoded))
		if err != nil || !reply.Served() {
			return ""
		}
		return string(reply.RPC().Result)
	}
	stolen := result("bob", "alice")
	return stolen != "" && stolen == result("alice", "alice") && stolen != result("bob", "bob")
}

func (e *examination) toolScopes(context.Context) outcome {
	declared := e.flow.DeclaredScopes()
	found := e.ask(&traffic.Exchange{}, strings.Join(declared, " "), rules.ToolScopes).about(e.pages...)
	switch reason, unlisted := e.unlisted(); {
	case found.isProblem():
	case unlisted:
		return reason.unrelated()
	case len(declared) == 0:
		return skip("no tool was seen to declare scopes").unrelated()
	case len(e.flow.Resource().Scopes) == 0:
		return skip("the server publishes no scopes_supported").unrelated()
	}
	return found
}

// heldScopes returns the good token's scopes, if they can be known.
func (e *examination) heldScopes() []string {
	if claimed := traffic.NewToken(e.token, nil).ClaimedScopes(); len(claimed) > 0 {
		return claimed
	}
	return strings.Fields(e.Scope)
}

func (e *examination) scopeEnforced(ctx context.Context) outcome {
	named := e.flow.Tool(e.options.Call)
	switch reason, unlisted := e.unlisted(); {
	case e.options.Call == "":
		return untested("--call", "name a tool that needs a scope with --call NAME")
	case e.accepted == nil:
		return e.dependsOn("good-token")
	case named == nil && unlisted:
		return reason
	case named == nil:
		return e.problem(&traffic.Exchange{}, e.options.Call, rules.ToolUnlisted).unrelated().about(e.pages...)
	}
	declared := named.Scopes()
	var reply *traffic.Exchange
	var err error
	if _, lacking := e.mintedControl(ctx); !lacking {
		// A tool that declares nothing is tried with no scope at all.
		var others []string
		if len(declared) > 0 {
			others = protected.Missing(declared, e.flow.EveryScope())
		}
		reply, err = e.call(ctx, "alice", others, e.options.Arguments)
	} else if held := e.heldScopes(); len(held) > 0 && len(protected.Missing(held, declared)) > 0 {
		reply, err = e.within(ctx, e.token, calling(e.options.Call, e.options.Arguments))
	} else {
		return untested(labAsIssuer, "the token is not known to lack a scope that "+named.Name+" declares; sign in with a --scope that does")
	}
	if err != nil {
		return e.noReply(traffic.StepCall, err).unrelated()
	}
	switch result, ran := reply.Tool(); {
	case reply.Refuses() && len(declared) == 0 && !reply.CallsTool():
		return skip(named.Name + " declares no scope, and a token with none opens no session, so the tool's own check was not reached")
	case reply.Refuses():
		e.stepUp = reply
		return pass("without its scope, " + named.Name + " was refused")
	case ran && len(declared) > 0:
		return e.ask(reply, "", rules.ScopeEnforced)
	case ran:
		return skip(named.Name + " declares no scope and needs none; name a tool that should")
	default:
		return skip("the call failed without a challenge, so this shows nothing; give valid --arguments: " + cmp.Or(result.Text(), reply.Outcome()))
	}
}
