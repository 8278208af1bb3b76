package doctor

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"authlab/internal/check/report"
	"authlab/internal/client/mcpclient"
	"authlab/internal/httpio"
	"authlab/internal/lab/labapi"
	"authlab/internal/text/pattern"
	"authlab/internal/traffic"
)

// noSuchTool shows whether tools/call is guarded without running anything. It is sent only if the user gave a way in.
const noSuchTool = "authlab_doctor_no_such_tool"

var unknownTool = pattern.Lazy(`(?i)-32602|unknown tool|tool[^"]{0,60}not (found|exist)|no such tool`)

var errSilentStream = errors.New("a GET was neither refused nor answered, as when an unguarded stream sends no headers until its first event")

// intrude makes the requests of a session that is not the intruder's, and returns those that were served.
// DELETE comes last, since it may end the session.
func (e *examination) intrude(ctx context.Context, session *mcpclient.Session) (served []string, err error) {
	type attempt struct {
		name string
		send request
	}
	attempts := []attempt{{"the request that meets the guard", e.probe}}
	if !e.lazy {
		attempts = []attempt{{"tools/list", listing("tools/list")}, {"resources/list", listing("resources/list")}, {"prompts/list", listing("prompts/list")}}
		if e.options.Call != "" {
			attempts = append(attempts, attempt{"tools/call", calling(e.options.Call, e.options.Arguments)})
		} else if e.token != e.minted {
			attempts = append(attempts, attempt{"tools/call", calling(noSuchTool, "{}")})
		}
		for _, method := range []string{http.MethodGet, http.MethodDelete} {
			attempts = append(attempts, attempt{method, func(ctx context.Context, s *mcpclient.Session) (*traffic.Exchange, error) { return s.Send(ctx, method) }})
		}
	}
	var silent error
	for _, a := range attempts {
		reply, err := a.send(ctx, session)
		if err != nil && a.name == http.MethodGet {
			silent = fmt.Errorf("%w: %w", errSilentStream, err)
			continue
		}
		if err != nil {
			return served, err
		}
		if reply.Status == http.StatusTooManyRequests {
			return served, mcpclient.Refusal{Exchange: reply}
		}
		lookedForTool := strings.Contains(reply.RequestBody, noSuchTool) && reply.Status == http.StatusOK && unknownTool.MatchString(reply.Body)
		if admitted(reply) || lookedForTool || a.name == http.MethodDelete && reply.Status/100 == 2 && httpio.MediaType(reply.Header) != "text/html" {
			served = append(served, a.name+" got "+reply.Outcome())
		}
	}
	return served, silent
}

// inSessionOf opens a session with the owner's token, and has each of intruders try it. "" is no token.
func (e *examination) inSessionOf(ctx context.Context, owner string, intruders ...string) (served []string, err error) {
	for _, intruder := range intruders {
		session := e.Session(owner)
		reply, err := session.Initialize(ctx)
		if err == nil && reply.Result() == nil {
			err = mcpclient.Refusal{Exchange: reply}
		}
		if err == nil {
			served, err = e.intrude(ctx, session.As(intruder))
		}
		if session.Close(ctx); err != nil || len(served) > 0 {
			return served, err
		}
	}
	return nil, nil
}

func (e *examination) sessionGuarded(ctx context.Context) outcome {
	if e.welcomed == nil && e.challenged != nil && !e.lazy && !e.oldTransport {
		// A refusal would prove nothing here, but a stateless server that guards only initialize gives itself away.
		if reply, err := e.Session("").Request(ctx, "tools/list", "{}"); err == nil && admitted(reply) {
			return fail("initialize needs a token, but tools/list got " + reply.Outcome() + " with none")
		}
	}
	if e.welcomed == nil || e.oldTransport {
		return e.because("good-token")
	}
	intruders := []string{""}
	if !e.failed("garbage-token") {
		intruders = append(intruders, garbageToken)
	}
	if e.results[labapi.DefectBadSignature].status == report.Pass {
		intruders = append(intruders, e.altered(labapi.DefectBadSignature))
	}
	served, err := e.inSessionOf(ctx, e.token, intruders...)
	if err == nil && len(served) == 0 && !e.lazy {
		// A server of two eras may have a guard on only one of them.
		sessionless := e.Session("")
		sessionless.Revision = mcpclient.SessionlessRevision
		if reply, err := sessionless.Request(ctx, "tools/list", "{}"); err == nil && admitted(reply) {
			served = []string{"tools/list of " + mcpclient.SessionlessRevision + " got " + reply.Outcome()}
		}
	}
	switch {
	case len(served) > 0:
		return fail("after a good token had opened a session, and with no valid token: " + strings.Join(served, "; "))
	case errors.Is(err, errSilentStream):
		return warn(err.Error())
	case err != nil:
		return skip(err.Error())
	case e.lazy:
		return pass("the guarded request needs its token each time; the rest is public by design")
	}
	return pass("the lists, GET and DELETE were not served without a valid token")
}

func (e *examination) sessionUser(ctx context.Context) outcome {
	switch {
	case e.oldTransport && e.welcomed != nil:
		return e.because("good-token")
	case e.welcomed != nil && e.sessionOpened == nil:
		return pass("the server keeps no sessions").from(e.welcomed)
	case e.welcomed != nil && e.lazy:
		return skip("anyone may open a session here, so a session has no owner")
	}
	if reason, lacking := e.mintedControl(ctx); lacking {
		return reason
	}
	bob, err := e.mint(ctx, "bob", e.everyScope(), "")
	if err != nil {
		return skip(err.Error())
	}
	if reply, err := e.present(ctx, bob); err != nil || !admitted(reply) {
		return skip("bob's token does not get into a session of his own, so a refusal would prove nothing")
	}
	served, err := e.inSessionOf(ctx, e.minted, bob)
	switch {
	case len(served) > 0:
		return e.after(fail("with bob's token and the ID of alice's session: "+strings.Join(served, "; ")), "session-guarded")
	case errors.Is(err, errSilentStream) && !e.results["session-guarded"].isProblem():
		return warn("with bob's token in alice's session, " + err.Error())
	case err != nil:
		return skip(err.Error())
	}
	return pass("bob's token was not served in alice's session")
}
