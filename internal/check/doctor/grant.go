package doctor

import (
	"cmp"
	"context"
	"net/http"
	"net/url"
	"slices"
	"time"

	"golang.org/x/oauth2"

	"authlab/internal/check/report"
	"authlab/internal/check/rules"
	"authlab/internal/finding"
	"authlab/internal/traffic"
)

// shortestCodeLife is a little under the minute that the strictest issuers keep a code for.
const shortestCodeLife = 55 * time.Second

// grant is the token endpoint's part of the flow.
type grant struct {
	// badVerifiers are the replies to a wrong verifier, and then to none. burnt says that the code did not outlive them.
	badVerifiers []*traffic.Exchange
	burnt        bool
	// issued is the first reply that gave tokens. spent is the form that got it with a code, at spentAt.
	issued  *traffic.Exchange
	spent   url.Values
	spentAt time.Time
}

// field reads a token reply even if it is form-encoded, so that one fault of shape does not end the run.
func field(reply *traffic.Exchange, name string) string {
	if document := reply.Object(); document != nil {
		return document.Text(name)
	}
	form, _ := url.ParseQuery(reply.Body) // what does not parse has no fields
	return form.Get(name)
}

func granted(reply *traffic.Exchange) bool {
	return reply.Status/100 == 2 && field(reply, "error") == "" && (reply.Object() != nil || field(reply, "access_token") != "")
}

// askForTokens keeps what it is granted. The metadata does not say how a given client sends its secret, so it may try both ways.
func (e *examination) askForTokens(ctx context.Context, form url.Values) (*traffic.Exchange, error) {
	pastAuthentication := []string{"invalid_grant", "invalid_scope", "invalid_target"}
	reply, err := e.PostAsClient(ctx, e.Server.TokenEndpoint, form)
	if err == nil && e.options.ClientSecret != "" && e.issued == nil && (reply.Status == http.StatusUnauthorized || field(reply, "error") == "invalid_client") {
		e.SecretInForm = !e.SecretInForm
		// Unless the other way gets past the client's authentication, the first answer says more.
		if other, err := e.PostAsClient(ctx, e.Server.TokenEndpoint, form); err == nil && (granted(other) || slices.Contains(pastAuthentication, field(other, "error"))) {
			reply = other
		} else {
			e.SecretInForm = !e.SecretInForm
		}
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

func (e *examination) withoutVerifier() url.Values {
	form := e.CodeRequest()
	form.Del("code_verifier")
	return form
}

// redeem tries the bad verifiers first: with most issuers the code outlives them, and one authorization is enough.
func (e *examination) redeem(ctx context.Context) (*traffic.Exchange, error) {
	if e.options.Policy.Skips("wrong-verifier") {
		return e.askForTokens(ctx, e.CodeRequest())
	}
	wrong := e.CodeRequest()
	wrong.Set("code_verifier", oauth2.GenerateVerifier())
	for _, form := range []url.Values{wrong, e.withoutVerifier()} {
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
	var reply *traffic.Exchange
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
	if field(reply, "error") == "invalid_scope" {
		return e.ofGivenScope(judged(rules.TokenReply(reply), ""))
	}
	return judged(rules.TokenReply(reply), "token_type "+field(reply, "token_type")+", scope "+cmp.Or(e.Scope, "(none)"))
}

// keptOut judges the token endpoint's answer to what it should refuse.
func keptOut(reply *traffic.Exchange, what string) outcome {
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

func (e *examination) wrongVerifier(ctx context.Context) outcome {
	switch {
	case e.options.asService():
		return needsLogin()
	case e.issued == nil:
		return e.because("token-reply")
	}
	found := keptOut(e.badVerifiers[0], "a code with the wrong code_verifier")
	// The wrong verifier used up the code, so the try with none showed nothing. It needs a code of its own.
	if e.burnt && e.unattended.answer == nil {
		found.detail += ". A request with no verifier was not tested, since that would take one more approval"
	} else if e.burnt {
		if _, _, again := e.authorize(ctx, "Approve once more, to try a code with no verifier"); again.isProblem() {
			return skip("a further code, to try with no verifier, did not come: " + again.detail)
		}
		reply, err := e.askForTokens(ctx, e.withoutVerifier())
		if err != nil {
			return skip(err.Error())
		}
		e.badVerifiers = append(e.badVerifiers, reply)
	}
	if last := e.badVerifiers[len(e.badVerifiers)-1]; found.status != report.Fail && granted(last) {
		found = keptOut(last, "a code with no code_verifier at all")
	}
	return e.after(found.from(append(e.badVerifiers, e.issued)...), "pkce")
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
