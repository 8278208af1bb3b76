package trace

import (
	"cmp"
	"net/http"
	"slices"
	"strings"

	"authlab/internal/finding"
	"authlab/internal/oauth/jwtutil"
	"authlab/internal/oauth/protected"
)

// scopeToAskFor returns the scopes that a refused call needs, with those that its token holds if they are known.
func (e *exchange) scopeToAskFor() string {
	needed := strings.Fields(e.found(finding.ScopeInsufficient).Expected)
	var held []string
	if token := jwtutil.Peek(tokenIn(e.request.header)); token != nil {
		held = protected.Missing(protected.UserScopes(), strings.Fields(token.Claims.Text("scope")))
	}
	return finding.Clip(strings.Join(slices.Concat(held, protected.Missing(held, needed)), " "))
}

func (f *flow) followStepUp(e *exchange, facts facts) {
	switch {
	case facts.lacksScope && e.found(finding.FaultInjected) == nil:
		f.stepUp = &stepUp{scope: e.scopeToAskFor(), refreshed: f.stepUp != nil && f.stepUp.refreshed}
	case f.stepUp != nil && facts.reached == stageChallenged && facts.token != "":
		f.stepUp = nil // another refusal, which a refresh may well be the answer to
	case e.step == StepAuthorize || facts.grantType != "" && facts.grantType != "refresh_token":
		f.stepUp = nil
	case f.stepUp != nil && facts.grantType == "refresh_token" && facts.reached == stageHasToken:
		f.stepUp.refreshed = true
	}
}

// leftTokenOff reports whether a client whose calls carry a token has sent its stream or its goodbye without one.
func (f *flow) leftTokenOff(e *exchange) bool {
	return f.stage == stageWorking && !f.inRun && e.step == StepChallenge && e.request.header.Get("Authorization") == "" &&
		(e.opensStream() || e.method == http.MethodDelete)
}

// explain rewords a refusal whose cause shows only in what the flow did before. It returns nil for any other.
func (f *flow) explain(e *exchange, facts facts) *finding.Finding {
	switch {
	case f.leftTokenOff(e):
		remark := cmp.Or(e.found(finding.TokenMissing), new(finding.TokenMissing.At(finding.LevelNote, "an Authorization header", "none")))
		if remark.Level == finding.LevelError {
			return nil // the token is there, in the wrong place
		}
		request := "the GET stream"
		if e.method == http.MethodDelete {
			request = "the DELETE that ends its session"
		}
		remark.Party = f.clientsMove()
		remark.Level, remark.Summary = finding.LevelError, "The client has a token, and sends it with its POSTs, but left it off "+request+"."
		remark.Fix = "Send the Authorization header with every request. A browser's EventSource cannot, so open the stream with fetch."
		return remark
	case facts.lacksScope && !f.inRun && f.stepUp != nil && f.stepUp.refreshed:
		remark := e.found(finding.ScopeInsufficient)
		if remark.Party != f.clientsMove() {
			return nil // authorizing again would not have helped
		}
		remark.Summary = "The client refreshed its token instead of authorizing again, and a refresh cannot add a scope."
		remark.Level, remark.Party, remark.Fix = finding.LevelError, f.clientsMove(), f.stepUpFix(e.scopeToAskFor())
		return remark
	}
	return nil
}

// clientsMove names the client as the party to act, where that needs saying.
func (f *flow) clientsMove() finding.Party {
	if f.observed == nil {
		return ""
	}
	return finding.Client
}

func (f *flow) stepUpFix(scope string) string {
	if f.observed != nil {
		return "Authorize again, asking for " + scope + ". For a client that cannot, have the server's first challenge name every scope that it needs."
	}
	return "Clear the client's tokens, sign in again and tick " + strings.Join(strings.Fields(scope), " and ") +
		` at consent, or start authlab with --initial-scope "` + scope + `".`
}
