package exam

import (
	"cmp"
	"encoding/json"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"authlab/internal/finding"
	"authlab/internal/lab/labapi"
	"authlab/internal/lab/trace"
	"authlab/internal/oauth/jwtutil"
	"authlab/internal/traffic"
)

const (
	grantCode    = "authorization_code"
	grantRefresh = "refresh_token"
)

// exchange is one request of the client's, with its reply.
type exchange struct {
	labapi.Event
	wire *traffic.Exchange
	// params are those of the query and the form, and answer those of a redirect.
	params, answer url.Values
	// call is the method of an MCP message.
	call string
	// challenge is the latest 401 before it, which may have been to a token from an earlier scenario.
	challenge *traffic.Exchange
	// old says that it carries an access token from before the scenario began.
	old bool
	// preregistered says that it names a client from the configuration.
	preregistered bool
}

func newExchange(detail trace.Detail, configured []labapi.Login) *exchange {
	e := &exchange{Event: detail.Event, wire: &traffic.Exchange{
		Method: detail.Method, URL: detail.URL, RequestHeader: header(detail.Request), RequestBody: detail.Request.Body,
		Status: detail.Status, Header: header(detail.Response), Body: detail.Response.Body,
	}}
	var message jwtutil.Object
	_ = json.Unmarshal([]byte(detail.Request.Body), &message) // any other body has no method
	_, query, _ := strings.Cut(detail.URL, "?")
	_, answer, _ := strings.Cut(e.wire.Header.Get("Location"), "?")
	e.call = message.Text("method")
	e.params, _ = url.ParseQuery(query + "&" + detail.Request.Body) // what does parse is kept
	e.answer, _ = url.ParseQuery(answer)
	basic, _, _ := (&http.Request{Header: e.wire.RequestHeader}).BasicAuth()
	e.preregistered = slices.ContainsFunc(configured, func(c labapi.Login) bool { return c.Name == cmp.Or(basic, e.params.Get("client_id")) })
	return e
}

func header(message trace.Message) http.Header {
	all := http.Header{}
	for _, field := range message.Headers {
		all.Add(field.Name, field.Value)
	}
	return all
}

// refusal returns the reason why the request was refused, or nil.
func (e *exchange) refusal() *finding.Finding {
	if i := slices.IndexFunc(e.Findings, func(f finding.Finding) bool { return f.Level == finding.LevelError }); i >= 0 {
		return &e.Findings[i]
	}
	return nil
}

// test picks out exchanges.
type test func(*exchange) bool

func (t test) and(other test) test { return func(e *exchange) bool { return t(e) && other(e) } }

func (t test) or(other test) test { return func(e *exchange) bool { return t(e) || other(e) } }

func not(t test) test { return func(e *exchange) bool { return !t(e) } }

func at(steps ...string) test {
	return func(e *exchange) bool { return slices.Contains(steps, e.Step) }
}

func granting(grant string) test {
	return func(e *exchange) bool { return e.Step == trace.StepToken && e.params.Get("grant_type") == grant }
}

func found(kind finding.Kind) test {
	return func(e *exchange) bool {
		return slices.ContainsFunc(e.Findings, func(f finding.Finding) bool { return f.Code == kind.Code })
	}
}

func answered(status int) test { return func(e *exchange) bool { return e.Status == status } }

func faulted(e *exchange) bool { return len(e.Faults) > 0 }

func succeeded(e *exchange) bool { return e.Status < http.StatusBadRequest && e.refusal() == nil }

// redirected finds the answer to an authorization request, whichever page it comes from.
func redirected(e *exchange) bool { return e.answer.Has("code") || e.answer.Has("error") }

func hasToken(e *exchange) bool {
	return e.Step == trace.StepCall && e.wire.RequestHeader.Get("Authorization") != ""
}

// called finds a tool call that the guard let in with a token, and listed such a list of the tools.
func called(e *exchange) bool { return e.call == "tools/call" && hasToken(e) && succeeded(e) }

func listed(e *exchange) bool { return e.call == "tools/list" && hasToken(e) && succeeded(e) }

// transcript is the exchanges of one scenario, in the order in which their requests came.
type transcript []*exchange

// first returns nil if no exchange passes the test.
func (t transcript) first(matches test) *exchange {
	if i := slices.IndexFunc(t, matches); i >= 0 {
		return t[i]
	}
	return nil
}

func (t transcript) has(matches test) bool { return t.first(matches) != nil }

func (t transcript) where(matches test) transcript {
	return slices.DeleteFunc(slices.Clone(t), not(matches))
}

func (t transcript) after(e *exchange) transcript { return t[slices.Index(t, e)+1:] }

func (t transcript) last() *exchange { return t[len(t)-1] }

// withoutLeftovers drops the tries that a client made with the tokens of an earlier scenario.
func (t transcript) withoutLeftovers() transcript {
	fresh := slices.IndexFunc(t, at(trace.StepAuthorize, trace.StepToken).and(not(granting(grantRefresh))))
	if fresh < 0 {
		fresh = len(t)
	}
	leftover := granting(grantRefresh).or(func(e *exchange) bool { return e.old && !succeeded(e) })
	return append(t[:fresh].where(not(leftover)), t[fresh:].where(func(e *exchange) bool { return !e.old })...)
}

// scopesIn returns the scopes_supported of the document that the client read at a step.
func (t transcript) scopesIn(step string) (scopes []string) {
	if document := t.first(at(step).and(succeeded)); document != nil {
		_ = json.Unmarshal(document.wire.Object()["scopes_supported"], &scopes) // a document may have none
	}
	return scopes
}
