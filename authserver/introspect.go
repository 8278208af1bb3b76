package authserver

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"strconv"
	"time"

	"authlab/internal/dbrow"
	"authlab/internal/finding"
	"authlab/internal/httpio"
	"authlab/internal/oauth/account"
	"authlab/internal/oauth/dpop"
	"authlab/internal/oauth/jwtutil"
)

// introspect says whether a token is active (RFC 7662). Why one is not goes to the trace, never to the caller.
func (s *Server) introspect(w http.ResponseWriter, r *http.Request) error {
	c, token, err := s.readTokenRequest(w, r)
	if err != nil {
		return err
	}
	if c.public() {
		return finding.ClientAuthFailed.Refuse("a confidential client", "the public client "+c.ID).About("client_id")
	}
	claims, err := s.describeToken(r.Context(), token)
	// Anyone can register, so only a configured client counts as a resource server.
	if err == nil && c.Source != account.Configured && claims.Text("client_id") != c.ID {
		err = finding.TokenNotOwned.Refuse("a token of "+c.ID, "another client's")
	}
	if reason, inactive := errors.AsType[*finding.Refusal](err); inactive {
		reason.Note(r.Context())
		claims = jwtutil.Object{}
	} else if err != nil {
		return err
	}
	claims["active"] = json.RawMessage(strconv.FormatBool(err == nil))
	httpio.JSON(w, http.StatusOK, claims)
	return nil
}

// readTokenRequest reads the request that /introspect and /revoke share.
// token_type_hint is not needed: the two kinds of token cannot be mistaken for each other.
func (s *Server) readTokenRequest(w http.ResponseWriter, r *http.Request) (*client, string, error) {
	params, err := s.readOAuthParams(w, r)
	if err != nil {
		return nil, "", err
	}
	c, err := s.authenticate(r, params)
	if err != nil {
		return nil, "", err
	}
	token, err := required(params, "token")
	return c, token, err
}

func (s *Server) describeToken(ctx context.Context, raw string) (jwtutil.Object, error) {
	if jwtutil.WellFormed(raw) {
		token, err := s.readAccessToken(ctx, raw)
		if err != nil {
			return nil, err
		}
		token.all.SetText("token_type", tokenType(token.Confirmation))
		return token.all, nil
	}
	token, err := s.db.RefreshToken(ctx, hash(raw))
	switch {
	case errors.Is(err, dbrow.ErrNotFound):
		return nil, finding.TokenMalformed.Refuse("a token from this server", "something else")
	case err != nil:
		return nil, err
	case token.Grant.Revoked || !token.SpentAt.IsZero() || !time.Now().Before(token.ExpiresAt):
		return nil, finding.TokenRevoked.Refuse("a live refresh token", "one that is revoked, rotated or expired")
	}
	// With no aud, a resource server that checks the audience cannot take it for an access token.
	claims := jwtutil.Object{"exp": json.RawMessage(strconv.FormatInt(token.ExpiresAt.Unix(), 10))}
	for name, value := range map[string]string{
		"iss": s.config.Issuer, "sub": token.Grant.Subject, "client_id": token.Grant.ClientID,
		"scope": token.Grant.Scope, "token_type": "refresh_token",
	} {
		claims.SetText(name, value)
	}
	if token.Key != "" {
		claims["cnf"], err = json.Marshal(dpop.Confirmation{Thumbprint: token.Key})
	}
	return claims, err
}
