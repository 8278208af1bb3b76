package stepwise

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"

	"golang.org/x/oauth2"

	"authlab/internal/oauth/account"
	"authlab/internal/oauth/jwtutil"
)

// Register registers a public client (RFC 7591).
func (c *Client) Register(ctx context.Context, name string) error {
	if c.Server.RegistrationEndpoint == "" {
		return errors.New("the server metadata has no registration_endpoint")
	}
	body, err := json.Marshal(account.Metadata{
		Name: name, RedirectURIs: []string{c.RedirectURI}, AuthMethod: "none",
		GrantTypes: []string{"authorization_code", "refresh_token"}, ResponseTypes: []string{"code"},
	})
	if err != nil {
		return err
	}
	exchange, err := c.Send(ctx, http.MethodPost, c.Server.RegistrationEndpoint, http.Header{"Content-Type": {"application/json"}}, string(body))
	if err != nil {
		return err
	}
	var registered jwtutil.Object
	err = decode(exchange, http.StatusCreated, &registered)
	c.ClientID = registered.Text("client_id")
	return err
}

// NewSecrets makes the verifier and the state of one authorization.
func (c *Client) NewSecrets() { c.Verifier, c.OAuthState = oauth2.GenerateVerifier(), rand.Text() }

// CodeChallenge is the public half of PKCE.
func (c *Client) CodeChallenge() string { return oauth2.S256ChallengeFromVerifier(c.Verifier) }

// AuthorizeURL is where the user's browser must go to approve scope.
func (c *Client) AuthorizeURL(scope string) string {
	return c.Server.AuthorizationEndpoint + "?" + url.Values{
		"response_type": {"code"}, "client_id": {c.ClientID}, "redirect_uri": {c.RedirectURI}, "scope": {scope},
		"resource": {c.Resource.Resource}, "state": {c.OAuthState},
		"code_challenge": {c.CodeChallenge()}, "code_challenge_method": {"S256"},
	}.Encode()
}

// AcceptCallback takes the code from the redirect's query, if the redirect is really the answer to our request.
func (c *Client) AcceptCallback(query string) error {
	answer, err := url.ParseQuery(query)
	switch {
	case err != nil:
		return err
	case c.OAuthState == "" || answer.Get("state") != c.OAuthState:
		return errors.New("the redirect's state is not the one that this client sent, so the answer is discarded")
	case (c.Server.SendsIssuer || answer.Has("iss")) && answer.Get("iss") != c.Server.Issuer:
		return fmt.Errorf("the redirect's iss is %q, not %q, so the answer is discarded", answer.Get("iss"), c.Server.Issuer)
	case answer.Has("error"):
		return fmt.Errorf("the redirect says %s: %s", answer.Get("error"), answer.Get("error_description"))
	}
	c.Code = answer.Get("code")
	return nil
}

// CodeRequest is the form that redeems the code.
func (c *Client) CodeRequest() url.Values {
	return url.Values{"grant_type": {"authorization_code"}, "code": {c.Code}, "code_verifier": {c.Verifier},
		"redirect_uri": {c.RedirectURI}, "client_id": {c.ClientID}, "resource": {c.Resource.Resource}}
}

// RefreshRequest is the form that trades the refresh token for new tokens.
func (c *Client) RefreshRequest() url.Values {
	return url.Values{"grant_type": {"refresh_token"}, "refresh_token": {c.RefreshToken},
		"client_id": {c.ClientID}, "resource": {c.Resource.Resource}}
}

// RequestTokens posts form to the token endpoint and keeps the tokens. A refusal leaves the old ones.
func (c *Client) RequestTokens(ctx context.Context, form url.Values) error {
	exchange, err := c.postForm(ctx, c.Server.TokenEndpoint, form, http.Header{})
	if err != nil {
		return err
	}
	var issued jwtutil.Object
	if err := decode(exchange, http.StatusOK, &issued); err != nil {
		return err
	}
	c.AccessToken, c.RefreshToken, c.Scope = issued.Text("access_token"), issued.Text("refresh_token"), issued.Text("scope")
	return nil
}

// Revoke gives up the refresh token, and with it the grant.
func (c *Client) Revoke(ctx context.Context) error {
	exchange, err := c.postForm(ctx, c.Server.RevocationEndpoint, url.Values{"token": {c.RefreshToken}, "client_id": {c.ClientID}}, http.Header{})
	if err == nil && exchange.Status != http.StatusOK {
		err = Refusal{exchange}
	}
	return err
}

// Authorize gets tokens for scope in one go, with login's user in place of a person.
func (c *Client) Authorize(ctx context.Context, scope string, login Login) error {
	c.NewSecrets()
	callback, err := c.Browse(ctx, c.AuthorizeURL(scope), login)
	if err != nil {
		return err
	}
	if err := c.AcceptCallback(callback); err != nil {
		return err
	}
	return c.RequestTokens(ctx, c.CodeRequest())
}
