package doctor

import (
	"cmp"
	"context"
	"net/http"
	"net/url"
	"time"

	"golang.org/x/oauth2"

	"authlab/internal/check/report"
	"authlab/internal/check/rules"
	"authlab/internal/client/stepwise"
	"authlab/internal/finding"
	"authlab/internal/oauth/jwtutil"
)

// shortestCodeLife is a little under the minute that the strictest issuers keep a code for.
const shortestCodeLife = 55 * time.Second

// grant is the token endpoint's part of the flow.
type grant struct {
	// badVerifiers are the replies to a wrong verifier, and then to none. burnt says that the code did not outlive them.
	badVerifiers []*stepwise.Exchange
	burnt        bool
	// issued is the first reply that gave tokens. spent is the form that got it with a code, at spentAt.
	issued  *stepwise.Exchange
	spent   url.Values
	spentAt time.Time
}

// field reads a token reply even if it is form-encoded, so that one fault of shape does not end the run.
func field(reply *stepwise.Exchange, name string) string {
	if document := reply.Object(); document != nil {
		return document.Text(name)
	}
	form, _ := url.ParseQuery(reply.Body) // what does not parse has no fields
	return form.Get(name)
}

func granted(reply *stepwise.Exchange) bool {
	return reply.Status/100 == 2 && field(reply, "error") == "" && (reply.Object() != nil || field(reply, "access_token") != "")
}

// askForTokens keeps what it is granted. The metadata does not say how a given client sends its secret, so it may try both ways.
func (e *examination) askForTokens(ctx context.Context, form url.Values) (*stepwise.Exchange, error) {
	reply, err := e.PostAsClient(ctx, e.Server.TokenEndpoint, form)
	if err == nil && e.options.ClientSecret != "" && e.issued == nil && (reply.Status == http.StatusUnauthorized || field(reply, "error") == "invalid_client") {
		e.SecretInForm = !e.SecretInForm
		reply, err = e.PostAsClient(ctx, e.Server.TokenEndpoint, form)
	}
	if err != nil || !granted(reply) {
		return reply, err
	}
	e.AccessToken, e.RefreshToken = field(reply, "access_token"), cmp.Or(field(reply, "refresh_token"), e.RefreshToken)
	for _, name := range []string{"access_token", "refresh_token", "id_token", "accessToken", "refreshToken"} {
		e.secrets = append(e.secrets, field(reply, name))
	}
	if e.issued == nil {
		e.issued, e.token, e.Scope = reply, e.AccessToken, cmp.Or(field(reply, "scope"), e.scopeToAsk())
		if form.Has("code") {
			e.spent, e.spentAt = form, time.Now()
		}
	}
	return reply, nil
}

// redeem tries the bad verifiers first: with most issuers the code outlives them, and one authorization is enough.
func (e *examination) redeem(ctx context.Context) (*stepwise.Exchange, error) {
	if e.options.Policy.Skips("wrong-verifier") {
		return e.askForTokens(ctx, e.CodeRequest())
	}
	wrong, none := e.CodeRequest(), e.CodeRequest()
	wrong.Set("code_verifier", oauth2.GenerateVerifier())
	none.Del("code_verifier")
	for _, form := range []url.Values{wrong, none} {
		reply, err := e.askForTokens(ctx, form)
		if err != nil {
			return nil, err
		}
		if e.badVerifiers = append(e.badVerifiers, reply); granted(reply) {
			return reply, nil
		}
	}
	reply, err := e.askForTokens(ctx, e.CodeRequest())
	e.burnt = err == nil && !granted(reply) && reply.Status != http.StatusNotFound && reply.Status != http.StatusMethodNotAllowed && field(reply, "error") != "invalid_client"
	return reply, err
}

func (e *examination) tokenReply(ctx context.Context) outcome {
	var reply *stepwise.Exchange
	var err error
	switch reason, stopped := e.obstacle(); {
	case !e.options.asService() && e.results["authorization"].status != report.Pass:
		return e.because("authorization")
	case stopped:
		return reason
	case e.options.asService():
		e.useGivenClient()
		form := url.Values{"grant_type": {"client_credentials"}, "client_id": {e.ClientID}, "resource": {e.Resource.Resource}}
		if scope := e.scopeToAsk(); scope != "" {
			form.Set("scope", scope)
		}
		reply, err = e.askForTokens(ctx, form)
	case e.stoppedBy("state") || e.stoppedBy("iss"):
		return skip("a correct client discards the code where state or iss fails; --skip goes on")
	default:
		if reply, err = e.redeem(ctx); e.burnt {
			if _, _, again := e.authorize(ctx, "Approve once more, since the test of a wrong verifier used up the code"); again.isProblem() {
				return again
			}
			reply, err = e.askForTokens(ctx, e.CodeRequest())
		}
	}
	if err != nil {
		return e.after(fail(err.Error()), "server-metadata")
	}
	return judged(rules.TokenReply(reply), "token_type "+field(reply, "token_type")+", scope "+cmp.Or(e.Scope, "(none)"))
}

// keptOut judges the token endpoint's answer to what it should refuse.
func keptOut(reply *stepwise.Exchange, what string) outcome {
	switch {
	case granted(reply):
		return fail(what + " got tokens: " + reply.Outcome())
	case reply.Status == http.StatusTooManyRequests:
		return limited(reply)
	case reply.Status/100 != 4:
		return warn(what + " got no tokens, but the answer should be 400 invalid_grant: " + reply.Outcome())
	}
	return pass(reply.Outcome())
}

func (e *examination) wrongVerifier(context.Context) outcome {
	switch {
	case e.options.asService():
		return needsLogin()
	case e.issued == nil:
		return e.because("token-reply")
	}
	found := keptOut(e.badVerifiers[0], "a code with the wrong code_verifier")
	if last := e.badVerifiers[len(e.badVerifiers)-1]; found.status != report.Fail && granted(last) {
		found = keptOut(last, "a code with no code_verifier at all")
	}
	return e.after(found.from(append(e.badVerifiers, e.issued)...), "pkce")
}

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
	if renewed := jwtutil.Peek(e.AccessToken); renewed != nil && e.results["token-audience"].status == report.Pass {
		if problem := rules.Audience(renewed.Claims, e.Resource.Resource); problem != nil {
			return fail("the first token was for this resource, but the refreshed one has " + problem.Got)
		}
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

// codeReuse comes after every use of the tokens, since a correct issuer revokes them.
func (e *examination) codeReuse(ctx context.Context) outcome {
	switch {
	case !e.options.Login:
		return needsLogin()
	case e.spent == nil:
		return e.because("token-reply")
	}
	reply, err := e.askForTokens(ctx, e.spent)
	if err != nil {
		return skip(err.Error())
	}
	if !granted(reply) && time.Since(e.spentAt) > shortestCodeLife {
		return skip("the run took so long that the code may have been refused for its age")
	}
	return keptOut(reply, "a code that had been redeemed").from(e.issued, reply)
}

// giveUpTokens leaves as little as it can at the issuer.
func (e *examination) giveUpTokens(ctx context.Context) {
	if e.AccessToken != "" && e.Server.RevocationEndpoint != "" && rules.Secure(e.Server.RevocationEndpoint, finding.Issuer) == nil {
		_ = e.Revoke(ctx) // they expire in any case
	}
}
