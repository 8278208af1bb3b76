package exam_test

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"

	"golang.org/x/oauth2"

	"authlab/internal/httpio"
)

// listen starts the candidate's callback, and returns what ends it.
func (c *candidate) listen() (stop func()) {
	c.answers = make(chan url.Values, 16)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if c.has("waits-for-its-state") && strings.HasPrefix(r.URL.Query().Get("state"), "not-") {
			w.WriteHeader(http.StatusBadRequest)
			return
		}
		c.answers <- r.URL.Query()
	}))
	c.redirect = server.URL + "/callback"
	return server.Close
}

func (c *candidate) codeFlow(ctx context.Context, scope string) error {
	verifier, state := oauth2.GenerateVerifier(), rand.Text()
	asked := url.Values{
		"response_type": {"code"}, "client_id": {c.id}, "redirect_uri": {c.redirect}, "scope": {scope}, "state": {state},
		"resource": {c.url}, "code_challenge": {oauth2.S256ChallengeFromVerifier(verifier)}, "code_challenge_method": {"S256"},
	}
	for trait, name := range map[string]string{"no-state": "state", "no-resource-at-authorize": "resource", "no-pkce": "code_challenge", "no-scope": "scope"} {
		if c.has(trait) {
			asked.Del(name)
		}
	}
	answer, err := c.browse(ctx, asked)
	switch {
	case err != nil:
		return err
	case answer.Has("error") && c.has("shows-any-error"):
		return errors.New(answer.Get("error_description"))
	case answer.Has("error_uri") && c.has("opens-error-uri"):
		c.session.Open(answer.Get("error_uri"))
		return errors.New("see the browser")
	case answer.Get("state") != state && !c.has("any-state") && !c.has("no-state") && (answer.Has("state") || !c.has("optional-state")):
		return errors.New("another state")
	case !c.acceptsIss(answer):
		return errors.New("another iss")
	case !answer.Has("code"):
		return errors.New(cmp.Or(answer.Get("error"), "no code"))
	}
	c.asked = scope
	return c.token(ctx, url.Values{
		"grant_type": {"authorization_code"}, "code": {answer.Get("code")}, "code_verifier": {verifier}, "redirect_uri": {c.redirect},
	})
}

// browse returns the query of the redirect. A candidate with no callback is its own browser.
func (c *candidate) browse(ctx context.Context, asked url.Values) (url.Values, error) {
	endpoint, separator := c.server.AuthorizationEndpoint, "?"
	if u, _ := url.Parse(endpoint); u == nil || !httpio.IsLoopback(u.Hostname()) && !c.has("opens-anything") {
		return nil, errors.New("an unsafe endpoint")
	}
	if c.has("drops-query") {
		endpoint, _, _ = strings.Cut(endpoint, "?")
	}
	if strings.Contains(endpoint, "?") && !c.has("second-question-mark") {
		separator = "&"
	}
	address := endpoint + separator + asked.Encode()
	if c.answers != nil {
		c.session.Open(address)
		select {
		case answer := <-c.answers:
			return answer, nil
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
	reply, err := c.http.Send(ctx, http.MethodGet, address, nil, "")
	if err != nil {
		return nil, err
	}
	_, query, _ := strings.Cut(reply.Header.Get("Location"), "?")
	return url.ParseQuery(query)
}

func (c *candidate) acceptsIss(answer url.Values) bool {
	switch iss := answer.Get("iss"); {
	case c.has("any-iss") || c.has("promised-iss-only") && !c.server.SendsIssuer:
		return true
	case iss == "":
		return c.has("optional-iss") || !c.server.SendsIssuer && !c.has("needs-iss")
	default:
		return iss == c.server.Issuer || c.has("normalizes-iss") && iss == c.server.Issuer+"/"
	}
}
