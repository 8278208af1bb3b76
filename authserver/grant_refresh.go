package authserver

import (
	"context"
	"errors"
	"net/url"
	"strings"
	"time"

	"authlab/internal/dbrow"
	"authlab/internal/finding"
	"authlab/internal/oauth/protected"
)

// checkRefreshGrant checks a refresh (RFC 6749 §6). As with a code, reuse is found last, at redemption.
func (s *Server) checkRefreshGrant(ctx context.Context, c *client, params url.Values) (*issuance, error) {
	presented, err := required(params, "refresh_token")
	if err != nil {
		return nil, err
	}
	token, err := s.db.RefreshToken(ctx, hash(presented))
	switch {
	case errors.Is(err, dbrow.ErrNotFound):
		return nil, finding.GrantInvalid.Refuse("a refresh token from this server", "an unknown or long-expired one").About("refresh_token")
	case err != nil:
		return nil, err
	case !time.Now().Before(token.ExpiresAt):
		return nil, finding.GrantInvalid.Refuse("a refresh token that has not expired", "an expired one").Because("The refresh token has expired.", "")
	}
	checked, err := s.checkGrant(ctx, c, token.Grant, params)
	if err != nil {
		return nil, err
	}
	// Narrowing applies to this access token only; the next refresh may have the whole grant again.
	granted := checked.scopes
	if checked.scopes, err = chooseScopes(ctx, params.Get("scope"), userScopes(checked.client.resource), granted); err != nil {
		return nil, err
	}
	if len(protected.Missing(append([]string{scopeOffline}, granted...), checked.scopes)) > 0 {
		return nil, finding.ScopeInvalid.Refuse("no more than was granted: "+strings.Join(granted, " "), params.Get("scope")).
			Because("A refresh can narrow the scope but never widen it.", "Authorize again, asking for the wider scope, so that the user can agree to it.")
	}
	checked.scopes = within(granted, checked.scopes)
	checked.expiresAt, checked.rotatedAt, checked.boundTo = token.ExpiresAt, token.SpentAt, token.Key
	checked.form = url.Values{"grant_type": {grantRefresh}, "refresh_token": {presented}}
	return checked, nil
}
