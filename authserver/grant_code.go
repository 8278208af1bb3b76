package authserver

import (
	"context"
	"errors"
	"net/url"
	"time"

	"authlab/internal/dbrow"
	"authlab/internal/finding"
	"authlab/internal/oauth/pkce"
)

// checkCodeGrant checks an authorization code grant (RFC 6749 §4.1.3).
// Whether the code is spent is asked last, when it is redeemed, so only a replay that is otherwise valid revokes.
func (s *Server) checkCodeGrant(ctx context.Context, c *client, params url.Values) (*issuance, error) {
	presented, err := required(params, "code")
	if err != nil {
		return nil, err
	}
	code, err := s.db.Code(ctx, hash(presented))
	switch {
	case errors.Is(err, dbrow.ErrNotFound):
		return nil, finding.GrantInvalid.Refuse("a code from this server", "an unknown or long-expired one").About("code")
	case err != nil:
		return nil, err
	case !time.Now().Before(code.ExpiresAt):
		return nil, finding.GrantInvalid.Refuse("a code younger than "+codeLifetime.String(), "an expired one").Because("The code has expired.", "")
	}
	if err := s.checkSameRedirect(ctx, code.RedirectURI, params); err != nil {
		return nil, finding.From(err).As(finding.GrantInvalid.Status, finding.GrantInvalid.OAuth)
	}
	if err := pkce.CheckVerifier(params.Get("code_verifier"), code.Challenge); err != nil {
		return nil, err
	}
	checked, err := s.checkGrant(ctx, c, code.Grant, params)
	if err != nil {
		return nil, err
	}
	checked.code, checked.expiresAt, checked.boundTo = code, code.ExpiresAt, code.Key
	checked.form = url.Values{
		"grant_type": {grantCode}, "code": {presented}, "redirect_uri": {code.RedirectURI}, "code_verifier": params["code_verifier"],
	}
	return checked, nil
}
