package rules

import (
	"net/http"
	"slices"
	"strings"

	"authlab/internal/finding"
	"authlab/internal/traffic"
)

// The rules here are about what a server does for a caller with no valid token.

// CallUnguarded is the code of a request that is served with no valid token.
const CallUnguarded = "call_unguarded"

const (
	addGuard      = "Put a guard in front of the server; authlab --upstream URL is one."
	tokenHandling = "MCP authorization, Token Handling"
)

var _ = onReply(
	func(x *traffic.Exchange, f *traffic.Flow) bool {
		return x.Step == traffic.StepCall && x.Token == nil && x.Succeeded() && !f.Reported(CallUnguarded)
	},
	Rule{
		Code: CallUnguarded, Title: "A tool was called with no token, and the server answered.", Party: finding.Server, Spec: tokenHandling,
		Check: func(x *traffic.Exchange, _ *traffic.Flow) *problem {
			if !x.CallsTool() || x.Body == "" || x.RPC().Error != nil || x.Unauthorized() || x.RefusesInBody() != "" {
				return nil
			}
			return &problem{note: true, expected: "401", got: "an answer", fix: "Unless this tool is meant for everyone, check the token on every request."}
		},
	},
)

// DeclaredToolOpen is for a tool call with no token.
var DeclaredToolOpen = asked(Rule{
	Code: CallUnguarded, Title: "The server has no authorization: a tool that declares scopes runs with no token.", Party: finding.Server, Spec: tokenHandling,
	Check: func(x *traffic.Exchange, f *traffic.Flow) *problem {
		declared := f.Tool(x.Call().Name).Scopes()
		if !x.Served() || len(declared) == 0 {
			return nil
		}
		return &problem{expected: wantChallenge, got: "a result from " + x.Call().Name + ", which declares " + words(declared), fix: addGuard}
	},
})

// NoAuthorization is for a server that opened a session with no token, once the tools that may be called have been.
var NoAuthorization = asked(Rule{
	Code: CallUnguarded, Title: "The server has no authorization.", Party: finding.Server, Spec: tokenHandling,
	Check: func(_ *traffic.Exchange, f *traffic.Flow) *problem {
		// A tool that was not tried may be the guarded one, unless the user has named one.
		untried := f.Incomplete != "" || slices.ContainsFunc(f.Listed, func(t *traffic.Tool) bool { return !t.Public() && !t.Open })
		if openTools(f) == "" || untried && !slices.ContainsFunc(f.Listed, func(t *traffic.Tool) bool { return t.Chosen && t.Open }) {
			return nil
		}
		return &problem{expected: wantChallenge, got: "results from initialize and " + openTools(f) + " with no token", fix: addGuard}
	},
})

// NothingProtected is for a server that opened a session with no token, before any tool is called.
var NothingProtected = asked(Rule{
	Code: CallUnguarded, Title: "The server has no authorization.", Party: finding.Server, Spec: tokenHandling,
	Check: func(x *traffic.Exchange, f *traffic.Flow) *problem {
		if challenge, _ := x.Challenge(); f.ResourceID() != "" || challenge.ResourceMetadata != "" || len(f.DeclaredScopes()) > 0 {
			return nil
		}
		return &problem{
			expected: wantChallenge, got: "a result from initialize with no token, and no resource metadata",
			fix: addGuard + " If only some tools are guarded, name one with --call.",
		}
	},
})

// GuardNotMet is a note, not silence, because a server with no guard at all looks just the same.
var GuardNotMet = asked(Rule{
	Code: CallUnguarded, Title: "The server may have no authorization: no request that could be tried needs a token.",
	Party: finding.Server, Spec: tokenHandling,
	Check: func(_ *traffic.Exchange, f *traffic.Flow) *problem {
		served := strings.Join(slices.DeleteFunc([]string{"initialize", "tools/list", openTools(f)}, func(name string) bool { return name == "" }), ", ")
		return &problem{
			note: true, expected: wantChallenge,
			got: "results from " + served + ". Only a tool that is read-only and takes no argument is called unless it is named",
			fix: "Name a guarded tool with --call. If there is none, the server has no authorization.",
		}
	},
})

func openTools(f *traffic.Flow) string {
	var names []string
	for _, tool := range f.Listed {
		if tool.Open {
			names = append(names, tool.Name)
		}
	}
	return strings.Join(names, ", ")
}

// OpenStream is for a message with no token to a stream of the old transport that opened with none.
var OpenStream = asked(Rule{
	Code: CallUnguarded, Title: "The server has no authorization: it opened a stream of the old SSE transport with no token.",
	Party: finding.Server, Spec: tokenHandling,
	Check: func(x *traffic.Exchange, _ *traffic.Flow) *problem {
		p := &problem{expected: wantChallenge, got: "an open stream", fix: addGuard}
		if p.note = x.Status == http.StatusUnauthorized; p.note {
			p.summary, p.fix = "A stream of the old SSE transport opens with no token, and only its messages get a 401.", "Guard the stream too."
		}
		return p
	},
})

// SessionUnguarded is for requests that were served with no valid token, although initialize needs one. Probe lists them.
var SessionUnguarded = asked(silentStream, Rule{
	Code: CallUnguarded, Title: "Some requests of a session are served with no valid token.",
	Party: finding.Server, Spec: "MCP authorization, Token Requirements", Requirement: Must,
	Check: func(x *traffic.Exchange, _ *traffic.Flow) *problem {
		return &problem{
			expected: "401 for each", got: "with no valid token: " + x.Probe,
			fix: "Put the guard before every method of the MCP endpoint. A session ID is not a credential.",
		}
	},
})

// SessionHijacked is for requests that were served to one user in another's session. Probe lists them.
var SessionHijacked = asked(silentStream, Rule{
	Code: "session_hijacked", Title: "One user can enter another's session.",
	Party: finding.Server, Spec: "MCP security best practices, Session Hijacking", Requirement: Should,
	Check: func(x *traffic.Exchange, _ *traffic.Flow) *problem {
		return &problem{
			expected: "403 or 404", got: "with bob's token and the ID of alice's session: " + x.Probe,
			fix: "Keep the token's sub with the session, and answer 404 or 403 to any other user.",
		}
	},
})

var silentStream = Rule{
	Code: CallUnguarded, Party: finding.Server, Spec: "MCP authorization, Token Requirements",
	Title: "A GET from another caller was neither refused nor answered, as when an unguarded stream sends no headers until its first event.",
	Check: func(x *traffic.Exchange, _ *traffic.Flow) *problem {
		if x.Err == nil {
			return nil
		}
		return &problem{note: true, expected: "a refusal", got: x.Err.Error(), fix: "Put the guard before every method of the MCP endpoint."}
	},
}
