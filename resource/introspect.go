package resource

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"net/url"
	"strings"
	"time"

	"authlab/internal/finding"
	"authlab/internal/limit"
	"authlab/internal/oauth/discovery"
)

// introspect asks the issuer about a token (RFC 7662). An active token may still be for another
// resource, so the answer goes through the same checks as a JWT's claims.
func (g *Guard) introspect(ctx context.Context, token string, now time.Time) (*claims, error) {
	c, err := g.askIssuer(ctx, token)
	if err != nil {
		return nil, finding.IssuerUnreachable.Refuse("an introspection response", err.Error())
	}
	if !c.Active {
		return g.explainInactive(ctx, token, now)
	}
	if kind := strings.ToLower(c.TokenType); kind != "" && kind != "bearer" && kind != "access_token" || c.marksOtherToken() {
		return nil, finding.TokenTypeWrong.Refuse("an access token", cmp.Or(c.TokenType, "an ID or refresh token"))
	}
	// RFC 7662 makes both optional: the issuer is the one we asked, and a client's own token has no user.
	c.Issuer, c.Subject = cmp.Or(c.Issuer, g.issuer.name()), cmp.Or(c.Subject, c.ClientID)
	c.proof = "the issuer says that it is active"
	return c, g.checkClaims(c, now)
}

// explainInactive always refuses. The issuer gives no reason, so the local checks are run to find one.
func (g *Guard) explainInactive(ctx context.Context, token string, now time.Time) (*claims, error) {
	if c, err := g.checkJWT(ctx, token, now); err != nil && !finding.IssuerUnreachable.Is(err) {
		return c, err
	}
	return nil, finding.TokenRevoked.Refuse("active: true from introspection", "active: false")
}

func (g *Guard) askIssuer(ctx context.Context, token string) (*claims, error) {
	ctx, cancel := context.WithTimeout(ctx, limit.Fetch)
	defer cancel()
	login := g.options.Introspection
	address, err := g.issuer.endpoint(ctx, login.URL, "introspection_endpoint",
		func(s *discovery.Server) string { return s.IntrospectionEndpoint })
	if err != nil {
		return nil, err
	}
	form := url.Values{"token": {token}, "token_type_hint": {"access_token"}}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, address, strings.NewReader(form.Encode()))
	if err != nil {
		return nil, err
	}
	request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	request.SetBasicAuth(url.QueryEscape(login.ClientID), url.QueryEscape(login.ClientSecret))
	body, err := g.issuer.send(request)
	if err != nil {
		return nil, err
	}
	c, err := parseClaims(body)
	if err != nil {
		return nil, errors.New("a reply in another format from " + address)
	}
	return &c, nil
}
