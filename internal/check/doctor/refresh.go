package doctor

import (
	"context"
	"net/http"

	"authlab/internal/check/report"
	"authlab/internal/finding"
	"authlab/internal/rules"
	"authlab/internal/traffic"
)

func (e *examination) refresh(ctx context.Context) outcome {
	switch {
	case e.issued.Token == nil:
		return e.dependsOn("token-reply")
	case e.RefreshToken == "":
		return skip("the issuer gave no refresh token, which is allowed: users sign in again whenever a token expires").about(e.issued)
	}
	reply, err := e.askForTokens(ctx, e.RefreshRequest())
	if err != nil {
		return e.noReply(traffic.StepToken, err)
	}
	decide := []*rules.Group{rules.TokenReply}
	if reply.Granted() {
		// Once more, with whichever refresh token a client now holds.
		if reply, err = e.askForTokens(ctx, e.RefreshRequest()); err != nil {
			return skip(err.Error())
		}
		decide = []*rules.Group{rules.SecondRefresh, rules.TokenReply}
	}
	switch found := e.ask(reply, "", decide...); {
	case reply.Status == http.StatusTooManyRequests:
		return limited(reply)
	case !reply.Granted():
		return found.as(report.Fail)
	case found.isProblem():
		return e.unlessExplained(found, "token-reply")
	}
	if found := e.renewedClaims(reply); found.isProblem() {
		return found
	}
	if e.accepted == nil {
		return skip("the issuer gave a new token, but no token gets in at the server, so it was not tried there")
	}
	switch reply, err = e.present(ctx, e.AccessToken); {
	case err != nil:
		return skip(err.Error())
	case reply.Status == http.StatusTooManyRequests:
		return limited(reply)
	case !reply.Served():
		return e.whyRefused(reply)
	}
	return pass("the new token got in")
}

// renewedClaims holds the refreshed token to whatever the first one passed.
func (e *examination) renewedClaims(reply *traffic.Exchange) outcome {
	var decide []*rules.Group
	if e.passed("token-audience") {
		decide = append(decide, rules.Audience)
	}
	if e.passed("token-lifetime") && !reply.Token.Opaque() {
		decide = append(decide, rules.Lifetime)
	}
	found := e.ask(reply, "", decide...)
	found.Detail = "The first token was in order, but the refreshed one is not. " + found.Detail
	return found.withFix(finding.Issuer, "Give a refreshed token the audience and the lifetime of the first.")
}
