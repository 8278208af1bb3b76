package doctor

import (
	"cmp"
	"context"
	"encoding/json"
	"maps"
	"slices"
	"strings"

	"authlab/internal/check/rules"
	"authlab/internal/finding"
	"authlab/internal/oauth/jwtutil"
	"authlab/internal/oauth/protected"
	"authlab/internal/text/pattern"
	"authlab/internal/traffic"
)

var (
	userArgumentName = pattern.Lazy(`(?i)^(user|owner)([_-]?(id|name))?$|^(uid|sub)$`)
	// A user's name is no claim to be that user where it is half of an address, as in owner and repo,
	// or where the tool is about other people, as get_user is.
	addressPart = pattern.Lazy(`(?i)^(repo|repository|project|package)([_-]?(name|slug))?$`)
	aboutPeople = pattern.Lazy(`(?i)(users?|members?|collaborators?|owner)$`)
)

func (t tool) userArgument() string {
	names := slices.Sorted(maps.Keys(t.Input.Properties))
	i := slices.IndexFunc(names, func(name string) bool {
		inAddress := !strings.HasSuffix(strings.ToLower(name), "id") && slices.ContainsFunc(names, addressPart.MatchString)
		return userArgumentName.MatchString(name) && !inAddress
	})
	if i < 0 || aboutPeople.MatchString(t.Name) && !strings.Contains(strings.ToLower(t.Name), "for") {
		return ""
	}
	return names[i]
}

// call calls the user's tool with a token that the lab mints.
func (e *examination) call(ctx context.Context, user string, scopes []string, arguments string) (*traffic.Exchange, error) {
	token, err := e.mint(ctx, user, scopes, "")
	if err != nil {
		return nil, err
	}
	return e.within(ctx, token, calling(e.options.Call, arguments))
}

func (e *examination) userArgument(ctx context.Context) outcome {
	var suspects []string
	for _, t := range e.tools {
		argument := t.userArgument()
		if argument == "" {
			continue
		}
		if t.Name == e.options.Call && e.lab != nil && e.obeysArgument(ctx, argument) {
			return fail("with bob's token and " + argument + "=alice, " + t.Name + " gave alice's own result")
		}
		suspects = append(suspects, t.Name+" takes "+argument)
	}
	if len(suspects) > 0 {
		return warn(strings.Join(suspects, ", ") + "; if that says who is calling, anyone can be anyone. With authlab as the issuer, --call NAME tries it").from(e.pages...)
	}
	if reason, unlisted := e.unlisted(); unlisted {
		return reason
	}
	return pass("no tool has an argument named like a user").from(e.pages...)
}

// obeysArgument reports whether bob, by naming alice, gets what alice gets and not what he gets.
func (e *examination) obeysArgument(ctx context.Context, argument string) bool {
	result := func(caller, named string) string {
		arguments := jwtutil.Object{}
		_ = json.Unmarshal([]byte(e.options.Arguments), &arguments) // the options have been checked
		arguments.SetText(argument, named)
		encoded, _ := json.Marshal(arguments) // they have just been decoded
		reply, err := e.call(ctx, caller, e.everyScope(), string(encoded))
		if err != nil || !admitted(reply) {
			return ""
		}
		return string(reply.RPC().Result)
	}
	stolen := result("bob", "alice")
	return stolen != "" && stolen == result("alice", "alice") && stolen != result("bob", "bob")
}

func (e *examination) toolScopes(context.Context) outcome {
	var declared []string
	for _, t := range e.tools {
		declared = append(declared, protected.Missing(declared, t.scopes())...)
	}
	reason, unlisted := e.unlisted()
	switch unpublished := protected.Missing(e.Resource.Scopes, declared); {
	case len(unpublished) > 0 && len(e.Resource.Scopes) > 0:
		return e.after(warn("tools declare "+strings.Join(unpublished, " ")+", which scopes_supported does not list").from(e.pages...), "scopes")
	case unlisted:
		return reason.aside()
	case len(declared) == 0:
		return skip("no tool was seen to declare scopes").aside()
	case len(unpublished) > 0:
		return skip("the server publishes no scopes_supported").aside()
	}
	return pass(strings.Join(declared, " ")).from(e.pages...)
}

// heldScopes returns the good token's scopes, if they can be known.
func (e *examination) heldScopes() []string {
	if decoded := jwtutil.Peek(e.token); decoded != nil {
		if claimed := slices.Concat(rules.Texts(decoded.Claims, "scope"), rules.Texts(decoded.Claims, "scp")); len(claimed) > 0 {
			return strings.Fields(strings.Join(claimed, " "))
		}
	}
	return strings.Fields(e.Scope)
}

func (e *examination) scopeEnforced(ctx context.Context) outcome {
	named, listed := e.namedTool()
	switch reason, unlisted := e.unlisted(); {
	case e.options.Call == "":
		return untested("--call", "name a tool that needs a scope with --call NAME")
	case e.welcomed == nil:
		return e.because("good-token")
	case !listed && unlisted:
		return reason
	case !listed:
		return fail("the server lists no tool named " + e.options.Call).at(finding.Client).mend("Give --call the name of a tool in tools/list.").aside().from(e.pages...)
	}
	declared := named.scopes()
	var reply *traffic.Exchange
	var err error
	if _, lacking := e.mintedControl(ctx); !lacking {
		// A tool that declares nothing is tried with no scope at all.
		var others []string
		if len(declared) > 0 {
			others = protected.Missing(declared, e.everyScope())
		}
		reply, err = e.call(ctx, "alice", others, e.options.Arguments)
	} else if held := e.heldScopes(); len(held) > 0 && len(protected.Missing(held, declared)) > 0 {
		reply, err = e.within(ctx, e.token, calling(e.options.Call, e.options.Arguments))
	} else {
		return untested(needsLab().needs, "the token is not known to lack a scope that "+named.Name+" declares; sign in with a --scope that does")
	}
	if err != nil {
		return fail(err.Error()).aside()
	}
	switch result, ran := reply.Tool(); {
	case reply.Refuses() && len(declared) == 0 && !strings.Contains(reply.RequestBody, `"tools/call"`):
		return skip(named.Name + " declares no scope, and a token with none opens no session, so the tool's own check was not reached")
	case reply.Refuses():
		e.stepUp = reply
		return pass("without its scope, " + named.Name + " was refused")
	case ran && len(declared) > 0:
		return fail(named.Name + " declares " + strings.Join(declared, " ") + ", but ran for a token without it")
	case ran:
		return skip(named.Name + " declares no scope and needs none; name a tool that should")
	default:
		return skip("the call failed without a challenge, so this shows nothing; give valid --arguments: " + cmp.Or(result.Text(), reply.Outcome()))
	}
}
