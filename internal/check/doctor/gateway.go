package doctor

import (
	"context"
	"net/http"
	"strings"

	"authlab/internal/client/stepwise"
)

// userAgents repeats the first request under the names that common clients send. The doctor itself never goes on under one.
func (e *examination) userAgents(ctx context.Context) outcome {
	if e.opening == nil {
		return e.because("unauthorized")
	}
	own := e.UserAgent
	defer func() { e.UserAgent = own }()
	var let, blocked []string
	var refusal *stepwise.Exchange
	// The doctor's own comes last, as a control: a limit on requests would by then refuse it too.
	for _, agent := range []string{"node", "Go-http-client/1.1", "python-httpx/0.28.1", "Claude-User", "Mozilla/5.0 (X11; Linux x86_64) Chrome/140.0.0.0 Safari/537.36", own} {
		e.UserAgent = agent
		reply, err := e.Send(ctx, e.opening.Method, e.MCPURL, e.opening.RequestHeader, e.opening.RequestBody)
		name, _, _ := strings.Cut(agent, " ")
		switch {
		case err != nil:
			return skip("a request as " + name + " got no reply: " + err.Error())
		case reply.Status == http.StatusTooManyRequests || agent == own && reply.Status != e.opening.Status:
			return skip("the server's answer changed as the request was repeated: " + reply.Outcome())
		case reply.Status == http.StatusUnauthorized || admitted(reply):
			let = append(let, name)
		default:
			blocked, refusal = append(blocked, name), reply
		}
		session := e.Session("")
		session.ID = reply.Header.Get("Mcp-Session-Id")
		session.Close(ctx)
	}
	switch {
	case len(let) == 0:
		return skip("not tested, since unauthorized did not pass")
	case len(blocked) > 0:
		e.blockedAgents = blocked
		return fail("a gateway blocks by User-Agent: " + strings.Join(blocked, ", ") + " got " + refusal.Outcome() + ", while " + strings.Join(let, ", ") + " reached the server")
	}
	return pass("the same answer for " + strings.Join(let, ", "))
}
