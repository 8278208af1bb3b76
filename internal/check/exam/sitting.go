package exam

import (
	"cmp"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"authlab/internal/check/report"
	"authlab/internal/finding"
	"authlab/internal/httpio"
	"authlab/internal/lab/trace"
	"authlab/internal/oauth/jwtutil"
	"authlab/internal/text/redact"
	"authlab/internal/traffic"
)

// quiet is how long a client must have sent nothing before it is taken to have stopped.
const quiet = 3 * time.Second

const forgetServer = "Remove the server from the client, add it again, and sit this scenario again."

// sitting is one scenario under way.
type sitting struct {
	Scenario
	// began covers the tokens from before the scenario.
	began jwtutil.Cutoff
	// read is the last event of the trace that has been looked at.
	read int64
	seen transcript
	// challenge is the MCP server's latest 401.
	challenge *traffic.Exchange
}

func (s *sitting) add(e *exchange) {
	if e.challenge = s.challenge; e.Status == http.StatusUnauthorized && e.Step != trace.StepToken {
		s.challenge = e.wire
	}
	_, sent, _ := strings.Cut(e.wire.RequestHeader.Get("Authorization"), " ")
	if token := jwtutil.Peek(sent); token != nil {
		e.old = s.began.Covers(token.Claims.Text("jti"), e.Time)
	}
	s.seen = append(s.seen, e)
}

func (s *sitting) verdict() verdict {
	if len(s.seen) == 0 {
		return untested(nil, "The client sent no request.")
	}
	t := s.seen.withoutLeftovers()
	// A client that starts from nothing cannot get to the issuer without reading the resource's metadata or the issuer's.
	remembers := len(t) < len(s.seen) || t.has(at(trace.StepAuthorize)) && !t.has(readsEither)
	if len(t) == 0 {
		return untested(s.seen.last(), "It tried only the tokens of an earlier scenario, and did not authorize again. "+forgetServer)
	}
	v := s.judge(t)
	if remembers && s.reads != nil && !t.has(s.reads) {
		return untested(t.last(), "It went by what it remembered of the server, so it never saw this one. "+forgetServer)
	}
	if v.status == report.Skipped && s.reads != nil && !t.has(s.reads) && t.has(called) {
		return fail(t.first(called), "It connected without reading the metadata that it must check.")
	}
	if v.open && v.status != report.Pass && !v.sprung && s.clings() {
		return untested(s.seen.last(), "It has a new token, but still sends an earlier scenario's. Disconnect it fully, and connect it again.")
	}
	if looped, is := looping(t); is && (v.status != report.Fail || v.open) && (v.status != report.Skipped || !s.optional) {
		return looped
	}
	return v
}

// clings reports whether a live connection goes on with its old token, although the client has signed in again.
func (s *sitting) clings() bool {
	issued := s.seen.first(at(trace.StepToken).and(succeeded))
	if issued == nil {
		return false
	}
	sent := s.seen.after(issued).where(hasToken)
	return len(sent) > 0 && sent.last().old
}

func (s *sitting) stopped() bool { return len(s.seen) > 0 && time.Since(s.seen.last().Time) > quiet }

// retrying allows for a client that backs off: it has stopped only after three times its latest pause.
func (s *sitting) retrying() bool {
	tries := s.seen.where(at(trace.StepAuthorize).or(granting(grantRefresh)))
	if len(tries) <= 3 {
		return false
	}
	pause := tries.last().Time.Sub(tries[len(tries)-2].Time)
	return !s.stopped() || time.Since(tries.last().Time) < 3*pause
}

// shows holds an open verdict back while the client may only be waiting for its user, as at a consent page.
func (s *sitting) shows(v verdict) bool { return !v.open || s.stopped() && v.status == report.Pass }

func (s *sitting) describe(address string, v verdict) *Sitting {
	shown := &Sitting{ID: s.ID, URL: address, Settled: !v.open, AskedForToken: s.seen.has(at(trace.StepToken))}
	if u, err := url.Parse(address); err == nil && s.path != "" {
		shown.URL = u.ResolveReference(&url.URL{Path: s.path}).String()
	}
	if len(s.seen) > 0 {
		shown.Last = fmt.Sprintf("%s: %d", s.seen.last().Label, s.seen.last().Status)
		shown.Retrying = s.retrying()
	}
	switch {
	case s.shows(v):
		shown.Next = "Go on to the next scenario."
	case len(s.seen) == 0 && s.path != "":
		shown.Next = "This scenario needs a URL with a path. Add " + shown.URL + " to the client as a second server, and connect."
	case len(s.seen) == 0:
		shown.Next = "Connect the client, and let it open the browser. If it is connected already, disconnect it first."
	case v.status == report.Pass:
		shown.Next = "Wait a moment, to see whether the client stops here."
	case v.sprung:
		shown.Next = "The trap has sprung. Finish any sign-in that the client opens by itself, but do not reconnect it. If it only shows an error, go on: that is its answer."
	case v.status == report.Skipped && !s.seen.has(called):
		shown.Next = v.detail
	case succeeded(s.seen.last()) && s.seen.last().Step == trace.StepCall:
		shown.Next = "Call the tool list_my_gifts in the client."
	default:
		shown.Next = "Finish any sign-in that the client asks for. If it has stopped, go on: that is its answer."
	}
	return shown
}

func (s *sitting) check(v verdict) report.Check {
	c := report.Check{ID: s.ID, Title: s.Title, Status: v.status, Detail: v.detail, Rule: s.Rule}
	if v.at == nil {
		return c
	}
	c.Trace = fmt.Sprint("#trace/", v.at.ID)
	evidence := transcript{v.at}
	if v.status == report.Fail || v.status == report.Warn {
		const before, after = 5, 2
		i := slices.Index(s.seen, v.at)
		evidence = s.seen[max(0, i-before):min(len(s.seen), i+1+after)]
		c.Fix, c.Party = cmp.Or(v.fix, "A correct client "+strings.ToLower(s.CorrectClient[:1])+s.CorrectClient[1:]), finding.Client
	}
	for _, e := range evidence {
		c.Exchanges = append(c.Exchanges, brief(e.wire.Clone()))
	}
	return c
}

// brief keeps a report of forty scenarios small. The trace has the rest.
func brief(e *traffic.Exchange) *traffic.Exchange {
	e.RequestBody, e.Body = finding.Clip(redact.Secrets(e.RequestBody)), finding.Clip(redact.Secrets(e.Body))
	if httpio.MediaType(e.Header) == "text/html" {
		e.Body = ""
	}
	return e
}
