package authserver

import (
	"context"
	"errors"
	"net/http"

	"authlab/internal/dbrow"
	"authlab/internal/finding"
	"authlab/internal/oauth/jwtutil"
)

// revoke ends an access token, or a refresh token with its whole grant (RFC 7009).
// A token that is already useless is a success; a revocation that could not be stored never is.
func (s *Server) revoke(w http.ResponseWriter, r *http.Request) error {
	c, token, err := s.readTokenRequest(w, r)
	if err != nil {
		return err
	}
	if jwtutil.WellFormed(token) {
		return s.revokeAccessToken(r.Context(), c, token)
	}
	refresh, err := s.db.RefreshToken(r.Context(), hash(token))
	switch {
	case errors.Is(err, dbrow.ErrNotFound):
		return nil
	case err != nil:
		return err
	case refresh.Grant.ClientID != c.ID:
		return finding.TokenNotOwned.Refuse("a token of "+c.ID, "another client's")
	}
	return s.db.RevokeGrant(r.Context(), refresh.Grant.ID)
}

func (s *Server) revokeAccessToken(ctx context.Context, c *client, raw string) error {
	token, err := s.readAccessToken(ctx, raw)
	if _, useless := errors.AsType[*finding.Refusal](err); useless {
		return nil
	}
	if err != nil {
		return err
	}
	if token.all.Text("client_id") != c.ID {
		return finding.TokenNotOwned.Refuse("a token of "+c.ID, "another client's")
	}
	return s.db.RevokeAccessToken(ctx, token.ID, token.Expiry.Time())
}
