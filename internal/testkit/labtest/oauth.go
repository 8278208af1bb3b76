package labtest

import (
	"encoding/base64"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"golang.org/x/oauth2"

	"authlab/internal/oauth/jwtutil"
	"authlab/stack/stacktest"
)

// The values that a test's requests have unless it says otherwise.
const (
	Verifier = "0123456789012345678901234567890123456789012"
	Redirect = "http://localhost:7777/callback"
)

// with applies changes, which are pairs of name and value. An empty value removes the parameter.
func with(params url.Values, changes []string) url.Values {
	for pair := range slices.Chunk(changes, 2) {
		if params.Set(pair[0], pair[1]); pair[1] == "" {
			params.Del(pair[0])
		}
	}
	return params
}

// AuthorizeURL returns a correct authorization request by the demo client, with changes.
func (c *Client) AuthorizeURL(changes ...string) string {
	return c.Auth + "/authorize?" + with(url.Values{
		"response_type": {"code"}, "client_id": {"demo"}, "redirect_uri": {Redirect}, "scope": {"gifts:read"}, "state": {"xyz"},
		"resource": {c.Info.ResourceID}, "code_challenge": {oauth2.S256ChallengeFromVerifier(Verifier)}, "code_challenge_method": {"S256"},
	}, changes).Encode()
}

// Authorize makes that request.
func (c *Client) Authorize(changes ...string) Reply {
	c.t.Helper()
	return c.Get(c.AuthorizeURL(changes...))
}

// Code returns a code from a stack that approves by itself.
func (c *Client) Code(changes ...string) string {
	c.t.Helper()
	answer := c.Authorize(changes...).Answer()
	if !answer.Has("code") {
		c.t.Fatalf("no code in %v", answer)
	}
	return answer.Get("code")
}

// CodeForm returns a correct redemption of code, with changes.
func (c *Client) CodeForm(code string, changes ...string) url.Values {
	return with(url.Values{
		"grant_type": {"authorization_code"}, "client_id": {"demo"}, "code": {code}, "code_verifier": {Verifier},
		"redirect_uri": {Redirect}, "resource": {c.Info.ResourceID},
	}, changes)
}

// Redeem posts that redemption.
func (c *Client) Redeem(code string, changes ...string) Reply {
	c.t.Helper()
	return c.Form("/token", c.CodeForm(code, changes...))
}

// Tokens authorizes with changes and returns the token response.
func (c *Client) Tokens(changes ...string) Reply {
	c.t.Helper()
	return c.Redeem(c.Code(changes...)).Want(http.StatusOK)
}

// RefreshForm returns a correct refresh, with changes.
func (c *Client) RefreshForm(token string, changes ...string) url.Values {
	return with(url.Values{"grant_type": {"refresh_token"}, "client_id": {"demo"}, "refresh_token": {token}, "resource": {c.Info.ResourceID}}, changes)
}

// Refresh posts that refresh.
func (c *Client) Refresh(token string, changes ...string) Reply {
	c.t.Helper()
	return c.Form("/token", c.RefreshForm(token, changes...))
}

// ServiceForm returns a correct client credentials request by demo-service, with changes.
func (c *Client) ServiceForm(changes ...string) url.Values {
	return with(url.Values{
		"grant_type": {"client_credentials"}, "client_id": {"demo-service"}, "client_secret": {"demo-secret"},
		"scope": {"gifts:read"}, "resource": {c.Info.ResourceID},
	}, changes)
}

// ServiceToken posts that request.
func (c *Client) ServiceToken(changes ...string) Reply {
	c.t.Helper()
	return c.Form("/token", c.ServiceForm(changes...))
}

// Register posts client metadata.
func (c *Client) Register(metadata string) Reply {
	c.t.Helper()
	return c.Do(http.MethodPost, c.Auth+"/register", metadata, "Content-Type", "application/json")
}

// Introspect asks about a token as demo-service.
func (c *Client) Introspect(token string) Reply {
	c.t.Helper()
	return c.Form("/introspect", url.Values{"token": {token}}, Basic("demo-service", "demo-secret")...).Want(http.StatusOK)
}

// Revoke revokes a token as the demo client.
func (c *Client) Revoke(token string) Reply {
	c.t.Helper()
	return c.Form("/revoke", url.Values{"token": {token}, "client_id": {"demo"}})
}

// Basic returns the header pair for HTTP Basic.
func Basic(user, password string) []string {
	return []string{"Authorization", "Basic " + base64.StdEncoding.EncodeToString([]byte(user+":"+password))}
}

// Claim returns a claim of a JWT, as [At] would.
func Claim(token, name string) string {
	decoded := jwtutil.Peek(token)
	if decoded == nil || decoded.Claims[name] == nil {
		return ""
	}
	return At("["+string(decoded.Claims[name])+"]", "0")
}

// Findings returns the findings of the latest exchange.
func (l *Lab) Findings() []stacktest.Finding {
	events := l.Events()
	if len(events) == 0 {
		return nil
	}
	return events[len(events)-1].Findings
}

// Codes returns the codes of those findings, separated by spaces.
func (l *Lab) Codes() string {
	var codes []string
	for _, f := range l.Findings() {
		codes = append(codes, f.Code)
	}
	return strings.Join(codes, " ")
}
