package doctor

import (
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"net/http"
	"slices"
	"strings"

	"authlab/internal/check/report"
	"authlab/internal/check/rules"
	"authlab/internal/client/mcpclient"
	"authlab/internal/oauth/discovery"
	"authlab/internal/text/pattern"
	"authlab/internal/traffic"
)

// guard is where the server was found to ask for a token.
type guard struct {
	// opening answers the first request with no token. challenged is the 401, to that request or a later one.
	opening, challenged *traffic.Exchange
	// lazy says that a session opens with no token. probe is then the request that meets the guard, once one has.
	lazy  bool
	probe request
	// oldTransport says that the URL is that of the HTTP+SSE transport, where a GET meets the guard.
	oldTransport bool
	// blockedAgents are the User-Agents that a gateway keeps from the guard.
	blockedAgents []string
	// noCORSAtRegistration says that a page cannot register.
	noCORSAtRegistration bool
}

// request is one request in a session.
type request func(context.Context, *mcpclient.Session) (*traffic.Exchange, error)

func listing(method string) request {
	return func(ctx context.Context, s *mcpclient.Session) (*traffic.Exchange, error) {
		return s.Request(ctx, method, "{}")
	}
}

// calling reads a challenge in a tool's result, where ChatGPT wants it, as the 401 that it stands for.
func calling(name, arguments string) request {
	return func(ctx context.Context, s *mcpclient.Session) (*traffic.Exchange, error) {
		reply, err := s.Call(ctx, name, arguments)
		if err != nil {
			return nil, err
		}
		result, _ := reply.Tool()
		if result.Meta.Challenge == nil {
			return reply, nil
		}
		challenges := []string{""}
		if json.Unmarshal(result.Meta.Challenge, &challenges[0]) != nil {
			_ = json.Unmarshal(result.Meta.Challenge, &challenges) // any other type is a 401 with no challenge
		}
		refusal := reply.Clone()
		refusal.Status, refusal.Header = http.StatusUnauthorized, http.Header{"Www-Authenticate": challenges}
		return refusal, nil
	}
}

// admitted reports whether a request got past the guard and was served.
func admitted(reply *traffic.Exchange) bool {
	result := reply.Result()
	return reply.Streams() || result != nil && string(result["isError"]) != "true"
}

// within sends one request in a session of its own. If the session is refused or send is nil, its opening is the reply.
func (e *examination) within(ctx context.Context, token string, send request) (*traffic.Exchange, error) {
	session := e.Session(token)
	if e.oldTransport {
		return session.Send(ctx, http.MethodGet)
	}
	defer session.Close(ctx)
	if reply, err := session.Initialize(ctx); err != nil || reply.Result() == nil || send == nil {
		return reply, err
	}
	return send(ctx, session)
}

// present takes token as far as the guard.
func (e *examination) present(ctx context.Context, token string) (*traffic.Exchange, error) {
	return e.within(ctx, token, e.probe)
}

const addGuard = "Put a guard in front of the server; authlab --upstream URL is one."

func (e *examination) unauthorized(ctx context.Context) outcome {
	session := e.Session("")
	defer session.Close(ctx)
	reply, err := session.Initialize(ctx)
	if _, plain := errors.AsType[tls.RecordHeaderError](err); plain {
		return fail("no usable reply: " + err.Error()).mend("That port does not speak TLS: try the URL with http://.")
	}
	if reply == nil {
		return fail("no usable reply: " + err.Error()).mend("Check the URL, and that the server is up and answers within --timeout.")
	}
	reply = e.tryOldTransport(ctx, "", reply)
	e.opening = reply
	switch {
	case reply.Status == http.StatusUnauthorized:
		e.meet(reply, nil)
		return pass(reply.Outcome())
	case reply.Streams():
		return e.openStream(ctx, reply)
	case reply.Result() != nil:
		e.lazy = true
		return e.guardFurtherIn(ctx, session)
	}
	found := fail("expected 401, got " + reply.Outcome())
	if problem := rules.NotAChallenge(reply); problem != nil || reply.Status == http.StatusNotAcceptable {
		if problem != nil {
			found = judged(problem, "")
		}
		return e.unlessBlocked(ctx, found, reply)
	}
	if reply.RPC().Error != nil && aboutAuthorization.MatchString(reply.Reason()) {
		return found.mend("Answer with HTTP 401 and a challenge: clients do not sign in after a JSON-RPC error.")
	}
	if reply.Status/100 == 3 {
		return found.mend("Examine the URL that it redirects to, and give clients that one: not all of them follow a redirect with their token.")
	}
	if reply.Status == http.StatusTooManyRequests {
		return found.mend("Wait, or raise the limit on requests.")
	}
	if broken := rules.Endpoint("MCP endpoint", server, reply); broken != nil && reply.Status > http.StatusMethodNotAllowed {
		return found.mend(broken.Fix)
	}
	if e.run(ctx, "resource-metadata"); e.resourceReply != nil && e.Resource.Resource != e.MCPURL {
		return found.mend("Give the server's exact MCP URL. Its metadata names " + e.Resource.Resource + ".")
	}
	if metadata, err := e.GetJSON(ctx, e.endpoint.Scheme+"://"+e.endpoint.Host+discovery.OAuthPath); err == nil && metadata.Object().Text("issuer") != "" {
		return found.mend("This host is an issuer. Give the MCP server's exact URL, which often ends in /mcp and may be on another host.")
	}
	return found.mend("Give the server's exact MCP URL, which often ends in /mcp. If this is it, check the token before anything else.")
}

func (e *examination) meet(reply *traffic.Exchange, probe request) {
	e.challenged, e.probe = reply, probe
	e.Challenge, _ = reply.Challenge()
}

// guardFurtherIn looks for the guard of a server that lets anyone begin, which is legitimate.
func (e *examination) guardFurtherIn(ctx context.Context, session *mcpclient.Session) outcome {
	if last, _ := e.listTools(ctx, session); last != nil && last.Status == http.StatusUnauthorized {
		e.meet(last, listing("tools/list"))
		return pass("initialize needs no token, and tools/list gets " + last.Outcome())
	}
	declared := slices.ContainsFunc(e.tools, func(t tool) bool { return len(t.scopes()) > 0 })
	if e.run(ctx, "resource-metadata"); e.resourceReply == nil && e.Challenge.ResourceMetadata == "" && !declared && e.options.Call == "" {
		return fail("the server has no authorization: initialize succeeded with no token, and it publishes no resource metadata").
			mend(addGuard + " If only some tools are guarded, name one with --call.")
	}
	// A warning, not a skip: a server with no guard at all looks just the same.
	found := warn("no guard was met: initialize and tools/list need no token, and no guarded tool could be tried. Only one that is read-only and takes no argument is called unasked").
		mend("Name a guarded tool with --call. If there is none, the server has no authorization.")
	found.needs = "--call"
	var open []string
	for _, t := range e.callable() {
		probe := calling(t.Name, "{}")
		if t.Name == e.options.Call {
			probe = calling(t.Name, e.options.Arguments)
		}
		reply, err := probe(ctx, session)
		if err != nil {
			return fail("no usable reply: " + err.Error())
		}
		result, ran := reply.Tool()
		switch {
		case reply.Status == http.StatusUnauthorized:
			e.meet(reply, probe)
			delete(e.results, "resource-metadata") // the challenge may name another URL
			if result.Meta.Challenge != nil {
				return warn("authorization is on tool calls only, and " + t.Name + " has its challenge in the result's _meta, which only ChatGPT reads")
			}
			return pass("authorization is on tool calls only: " + t.Name + " gets " + reply.Outcome())
		case ran && len(t.scopes()) > 0:
			return fail("the server has no authorization: " + t.Name + " declares " + strings.Join(t.scopes(), " ") + ", and ran with no token").mend(addGuard)
		case ran:
			open = append(open, t.Name)
		case reply.Refuses() || aboutAuthorization.MatchString(result.Text()+reply.Reason()):
			return fail(t.Name + " was refused with no 401, so clients never sign in: " + strings.TrimSpace(reply.Outcome()+" "+result.Text()))
		}
	}
	// A tool that was not tried may be the guarded one, unless the user has named it.
	untried := slices.ContainsFunc(e.tools, func(t tool) bool { return !t.public() && !slices.Contains(open, t.Name) }) || e.cutShort != ""
	if len(open) > 0 && (!untried || slices.Contains(open, e.options.Call)) {
		return fail("the server has no authorization: initialize and " + strings.Join(open, ", ") + " succeeded with no token").mend(addGuard)
	}
	if len(open) > 0 {
		found.detail = "the server may have no authorization: initialize and " + strings.Join(open, ", ") + " succeeded with no token, and its other tools are not safe to call unasked"
	}
	return found
}

var aboutAuthorization = pattern.Lazy(`(?i)unauthori[sz]ed|authenticat|\btoken\b|(sign|log)[ -]?in\b`)

func (e *examination) challenge(ctx context.Context) outcome {
	if e.challenged == nil {
		return e.because("unauthorized").aside()
	}
	found := judged(rules.Challenge(e.challenged), strings.Join(e.challenged.Header.Values("WWW-Authenticate"), ", ")).from(e.challenged)
	if e.run(ctx, "resource-metadata"); e.legacy && found.status == report.Fail && rules.RenamedChallenge(e.challenged) == "" {
		found.status = report.Warn // 2025-03-26 asked for no header
	}
	return found
}
