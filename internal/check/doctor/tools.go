package doctor

import (
	"cmp"
	"context"
	"encoding/json"
	"maps"
	"net/http"
	"regexp"
	"slices"
	"strings"

	"authlab/internal/client/stepwise"
	"authlab/internal/oauth/jwtutil"
	"authlab/internal/oauth/protected"
)

var userArgumentName = regexp.MustCompile(`(?i)^(user|owner)([_-]?(id|name))?$|^(uid|sub)$`)

type schemes struct {
	Schemes []struct {
		Type   string   `json:"type"`
		Scopes []string `json:"scopes"`
	} `json:"securitySchemes"`
}

type tool struct {
	Name  string `json:"name"`
	Input struct {
		Properties jwtutil.Object `json:"properties"`
	} `json:"inputSchema"`
	schemes
	Meta schemes `json:"_meta"`
}

// scopes returns what the tool declares that it needs.
func (t tool) scopes() []string {
	var scopes []string
	for _, scheme := range slices.Concat(t.Schemes, t.Meta.Schemes) {
		if scheme.Type == "noauth" {
			return nil
		}
		scopes = append(scopes, protected.Missing(scopes, scheme.Scopes)...)
	}
	return scopes
}

func (t tool) userArgument() string {
	names := slices.Sorted(maps.Keys(t.Input.Properties))
	if i := slices.IndexFunc(names, userArgumentName.MatchString); i >= 0 {
		return names[i]
	}
	return ""
}

// within sends one request in a session of its own. If the session is refused, that is the reply.
func (e *examination) within(ctx context.Context, user, scope string, send func(*stepwise.Session) (*stepwise.Exchange, error)) (*stepwise.Exchange, error) {
	token, err := e.mint(ctx, user, scope, "")
	if err != nil {
		return nil, err
	}
	session := e.Session(token)
	defer session.Close(ctx)
	if reply, err := session.Initialize(ctx); err != nil || reply.Status != e.control {
		return reply, err
	}
	return send(session)
}

func (e *examination) call(ctx context.Context, user, scope, arguments string) (*stepwise.Exchange, error) {
	return e.within(ctx, user, scope, func(s *stepwise.Session) (*stepwise.Exchange, error) { return s.Call(ctx, e.options.Call, arguments) })
}

func (e *examination) listTools(ctx context.Context) (problem string) {
	if e.control == 0 {
		return "the tools cannot be listed without a good token"
	}
	reply, err := e.within(ctx, "alice", e.everyScope(), func(s *stepwise.Session) (*stepwise.Exchange, error) {
		return s.Request(ctx, "tools/list", "{}")
	})
	if err != nil {
		return err.Error()
	}
	var list struct {
		Tools []tool `json:"tools"`
	}
	if json.Unmarshal(reply.RPC().Result, &list) != nil {
		return "tools/list answered " + reply.Outcome()
	}
	e.tools = list.Tools
	return ""
}

func (e *examination) userArgument(ctx context.Context) outcome {
	if problem := e.listTools(ctx); problem != "" {
		return skip(problem)
	}
	var suspects []string
	for _, t := range e.tools {
		argument := t.userArgument()
		if argument == "" {
			continue
		}
		if t.Name == e.options.Call && e.obeysArgument(ctx, argument) {
			return fail("with bob's token and " + argument + "=alice, " + t.Name + " gave alice's own result")
		}
		suspects = append(suspects, t.Name+" takes "+argument)
	}
	if len(suspects) > 0 {
		return warn(strings.Join(suspects, ", ") + "; if that says who is calling, anyone can be anyone. --call NAME tries it")
	}
	return pass("no tool has an argument named like a user")
}

// obeysArgument reports whether bob, by naming alice, gets what alice gets and not what he gets.
func (e *examination) obeysArgument(ctx context.Context, argument string) bool {
	result := func(caller, named string) string {
		arguments := jwtutil.Object{}
		_ = json.Unmarshal([]byte(cmp.Or(e.options.Arguments, "{}")), &arguments) // the command line has checked them
		arguments.SetText(argument, named)
		encoded, _ := json.Marshal(arguments) // they have just been decoded
		reply, err := e.call(ctx, caller, e.everyScope(), string(encoded))
		if err != nil {
			return ""
		}
		if _, ran := reply.Tool(); !ran {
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
	if len(declared) == 0 {
		return skip("no tool was seen to declare scopes").aside()
	}
	if unpublished := protected.Missing(e.Resource.Scopes, declared); len(unpublished) > 0 {
		return warn("tools declare " + strings.Join(unpublished, " ") + ", which scopes_supported does not list")
	}
	return pass(strings.Join(declared, " "))
}

func (e *examination) scopeEnforced(ctx context.Context) outcome {
	i := slices.IndexFunc(e.tools, func(t tool) bool { return t.Name == e.options.Call })
	switch {
	case e.control == 0:
		return skip(needsControl)
	case e.options.Call == "":
		return skip("no tool is called without --call NAME")
	case i < 0:
		return fail("the server lists no tool named " + e.options.Call).aside()
	}
	// A tool that declares nothing is tried with no scope at all.
	declared, scope := e.tools[i].scopes(), ""
	if len(declared) > 0 {
		scope = strings.Join(protected.Missing(declared, strings.Fields(e.everyScope())), " ")
	}
	reply, err := e.call(ctx, "alice", scope, cmp.Or(e.options.Arguments, "{}"))
	if err != nil {
		return fail(err.Error()).aside()
	}
	switch result, ran := reply.Tool(); {
	case reply.Status == http.StatusForbidden || reply.Status == http.StatusUnauthorized || result.Meta.Challenge != nil:
		return pass("without its scope, " + e.options.Call + " was refused")
	case ran && len(declared) > 0:
		return fail(e.options.Call + " declares " + strings.Join(declared, " ") + ", but ran for a token without it")
	case ran:
		return skip(e.options.Call + " declares no scope and needs none; name a tool that should")
	default:
		return skip("the call failed without a challenge, so this shows nothing; give valid --arguments: " + cmp.Or(result.Text(), reply.Outcome()))
	}
}
