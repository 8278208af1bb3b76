package authserver

import (
	"context"
	"errors"
	"net/url"
	"time"

	"github.com/ory/fosite"

	"authlab/internal/dbrow"
	"authlab/internal/oauth/dpop"
)

// issuance is a checked request on its way through fosite, which calls back into storage for its parts.
type issuance struct {
	client fositeClient
	// grant has no ID for a client's own token.
	grant  dbrow.Grant
	scopes []string
	code   dbrow.Code
	// expiresAt is when the presented code or refresh token expires.
	expiresAt time.Time
	// rotatedAt is set if the presented refresh token has been used before.
	rotatedAt time.Time
	// boundTo is the DPoP key of the presented code or refresh token, and confirmation that of the new access token.
	boundTo      string
	confirmation *dpop.Confirmation
	// issuedAt and validUntil are the new access token's iat and exp. A grant may set validUntil, to shorten its life.
	issuedAt, validUntil int64
	delegation           delegation
	// form holds the parameters that fosite is to see.
	form       url.Values
	redemption dbrow.Redemption
}

type issuanceKey struct{}

func withIssuance(ctx context.Context, i *issuance) context.Context {
	return context.WithValue(ctx, issuanceKey{}, i)
}

func issuanceFrom(ctx context.Context) *issuance {
	i, _ := ctx.Value(issuanceKey{}).(*issuance)
	return i
}

// stored rebuilds the authorization behind a code or refresh token.
func (i *issuance) stored(kind fosite.TokenType) *fosite.Request {
	return &fosite.Request{
		ID: i.grant.ID, Client: i.client,
		RequestedScope: i.scopes, GrantedScope: i.scopes,
		RequestedAudience: []string{i.grant.Resource}, GrantedAudience: []string{i.grant.Resource},
		Form: url.Values{
			"redirect_uri": {i.code.RedirectURI}, "code_challenge": {i.code.Challenge}, "code_challenge_method": {"S256"},
		},
		Session: &fosite.DefaultSession{Subject: i.grant.Subject, ExpiresAt: map[fosite.TokenType]time.Time{kind: i.expiresAt}},
	}
}

// storage connects fosite to the store, and departs from fosite's expectations in one way: a read never says
// "spent". fosite would act on that before it had checked the client or the verifier, and a check at
// read time lets parallel requests all pass. Spending is one compare-and-swap, in the last write.
type storage struct{ server *Server }

func (s storage) CreateAuthorizeCodeSession(ctx context.Context, key string, request fosite.Requester) error {
	code := issuanceFrom(ctx).code
	code.Hash, code.ExpiresAt = key, request.GetSession().GetExpiresAt(fosite.AuthorizeCode)
	return s.server.db.AddCode(ctx, code)
}

func (storage) GetAuthorizeCodeSession(ctx context.Context, _ string, _ fosite.Session) (fosite.Requester, error) {
	return issuanceFrom(ctx).stored(fosite.AuthorizeCode), nil
}

func (storage) GetRefreshTokenSession(ctx context.Context, _ string, _ fosite.Session) (fosite.Requester, error) {
	return issuanceFrom(ctx).stored(fosite.RefreshToken), nil
}

func (storage) InvalidateAuthorizeCodeSession(ctx context.Context, key string) error {
	issuanceFrom(ctx).redemption.CodeHash = key
	return nil
}

func (storage) RotateRefreshToken(ctx context.Context, _, key string) error {
	issuanceFrom(ctx).redemption.RefreshHash = key
	return nil
}

// CreateRefreshTokenSession is the last write of both grants. The tokens are signed by now,
// so the database's one writer is never held during a signature.
func (s storage) CreateRefreshTokenSession(ctx context.Context, key, _ string, request fosite.Requester) error {
	config, r := s.server.config, issuanceFrom(ctx).redemption
	r.GrantID, r.Grace, r.NewHash = request.GetID(), config.RefreshGrace, key
	r.NewExpiresAt = time.Now().Add(config.RefreshTTL)
	r.GrantExpiresAt = time.Now().Add(max(config.RefreshTTL, config.TokenTTL))
	return s.server.db.Redeem(ctx, r)
}

// The challenge is a column of its code, and lives as long. fosite deletes it before comparing the verifier;
// obeying that would let one wrong guess destroy it.

func (storage) CreatePKCERequestSession(context.Context, string, fosite.Requester) error { return nil }

func (storage) DeletePKCERequestSession(context.Context, string) error { return nil }

func (s storage) GetPKCERequestSession(ctx context.Context, key string, session fosite.Session) (fosite.Requester, error) {
	return s.GetAuthorizeCodeSession(ctx, key, session)
}

// An access token is a JWT that carries all there is to know, so it is not stored.
func (storage) CreateAccessTokenSession(context.Context, string, fosite.Requester) error { return nil }

// fosite's interfaces demand the rest, but the composed handlers never call them:
// client authentication, revocation and introspection are this package's own.

func (storage) GetClient(context.Context, string) (fosite.Client, error) {
	return nil, errors.ErrUnsupported
}
func (storage) ClientAssertionJWTValid(context.Context, string) error { return errors.ErrUnsupported }
func (storage) SetClientAssertionJWT(context.Context, string, time.Time) error {
	return errors.ErrUnsupported
}
func (storage) DeleteAccessTokenSession(context.Context, string) error  { return errors.ErrUnsupported }
func (storage) DeleteRefreshTokenSession(context.Context, string) error { return errors.ErrUnsupported }
func (storage) RevokeAccessToken(context.Context, string) error         { return errors.ErrUnsupported }
func (storage) RevokeRefreshToken(context.Context, string) error        { return errors.ErrUnsupported }
func (storage) GetAccessTokenSession(context.Context, string, fosite.Session) (fosite.Requester, error) {
	return nil, errors.ErrUnsupported
}
