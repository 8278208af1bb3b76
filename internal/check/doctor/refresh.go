package doctor

import (
	"context"
	"net/http"
	"time"

	"authlab/internal/check/report"
	"authlab/internal/check/rules"
	"authlab/internal/oauth/jwtutil"
)

func (e *examination) refresh(ctx context.Context) outcome {
	switch {
	case !e.options.Login:
		return needsLogin()
	case e.issued == nil || e.token == "":
		return e.because("token-reply")
	case e.RefreshToken == "":
		return skip("the issuer gave no refresh token, which is allowed: users sign in again whenever a token expires").from(e.issued)
	}
	reply, err := e.askForTokens(ctx, e.RefreshRequest())
	if err != nil {
		return fail(err.Error()).mend("Read the issuer's log for this request.")
	}
	if granted(reply) {
		// Once more, with whichever refresh token a client now holds.
		if reply, err = e.askForTokens(ctx, e.RefreshRequest()); err == nil && !granted(reply) && reply.Status != http.StatusTooManyRequests {
			return fail("the first refresh worked, and the second got " + reply.Outcome()).mend("If refresh tokens rotate, put the new one in each reply.")
		} else if err != nil {
			return skip(err.Error())
		}
	}
	if reply.Status == http.StatusTooManyRequests {
		return limited(reply)
	}
	if problem := rules.TokenReply(reply); problem != nil && !granted(reply) {
		return judged(problem, "")
	} else if problem != nil {
		return e.after(judged(problem, ""), "token-reply")
	}
	if found := e.renewedClaims(); found.isProblem() {
		return found
	}
	if e.welcomed == nil {
		return skip("the issuer gave a new token, but no token gets in at the server, so it was not tried there")
	}
	if reply, err = e.present(ctx, e.AccessToken); err != nil {
		return skip(err.Error())
	} else if reply.Status == http.StatusTooManyRequests {
		return limited(reply)
	} else if !admitted(reply) {
		return judged(e.explain(e.AccessToken, reply), "")
	}
	return pass("the new token got in")
}

// renewedClaims holds the refreshed token to whatever the first one passed.
func (e *examination) renewedClaims() (found outcome) {
	renewed := jwtutil.Peek(e.AccessToken)
	if renewed == nil {
		return found
	}
	if e.results["token-audience"].status == report.Pass {
		found = judged(rules.Audience(renewed.Claims, e.Resource.Resource), "")
	}
	if e.results["token-lifetime"].status == report.Pass && found.status != report.Fail {
		if lifetime := judged(rules.Lifetime(renewed.Claims, time.Now()), ""); lifetime.isProblem() {
			found = lifetime
		}
	}
	found.detail = "The first token was in order, but the refreshed one is not. " + found.detail
	return found.mend("Give a refreshed token the audience and the lifetime of the first.")
}
