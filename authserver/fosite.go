package authserver

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"net/url"
	"time"

	"github.com/ory/fosite"
	"github.com/ory/fosite/compose"
	"github.com/ory/fosite/handler/oauth2"

	"authlab/internal/finding"
	"authlab/internal/oauth/protected"
)

// codeLifetime is the longest that RFC 6749 §4.1.2 recommends, because learners stop to read.
const codeLifetime = 10 * time.Minute

func (s *Server) composeFosite() fosite.OAuth2Provider {
	config := &fosite.Config{
		GlobalSecret:          s.config.Secret,
		AccessTokenLifespan:   s.config.TokenTTL,
		RefreshTokenLifespan:  s.config.RefreshTTL,
		AuthorizeCodeLifespan: codeLifetime,
		// With the setting for public clients alone, a failed attempt can leave a code that needs no verifier.
		EnforcePKCE: true,
		// The defaults match by wildcard and by path prefix, and are filled in without a lock.
		ScopeStrategy:            fosite.ExactScopeStrategy,
		AudienceMatchingStrategy: fosite.ExactAudienceMatchingStrategy,
		// checkRedirect has decided this. The default takes LOCALHOST for another machine.
		RedirectSecureChecker: func(context.Context, *url.URL) bool { return true },
		// Empty, not nil: nil means a refresh token only for offline_access.
		RefreshTokenScopes: []string{},
		// The client was authenticated by Server.authenticate; an assertion cannot be checked twice.
		ClientAuthenticationStrategy: func(ctx context.Context, _ *http.Request, _ url.Values) (fosite.Client, error) {
			return issuanceFrom(ctx).client, nil
		},
	}
	return compose.Compose(config, storage{server: s}, strategy{CoreStrategy: compose.NewOAuth2HMACStrategy(config), server: s},
		compose.OAuth2AuthorizeExplicitFactory,
		compose.OAuth2RefreshTokenGrantFactory,
		compose.OAuth2ClientCredentialsGrantFactory,
		compose.OAuth2PKCEFactory, // after the code handler, whose code it binds
		checkedGrantHandler{server: s}.factory,
	)
}

// strategy keeps fosite's HMAC codes and refresh tokens, and makes access tokens RFC 9068 JWTs.
//
// What fosite calls a signature is a token's storage key. Its own is the token's second half, which
// would put half of each secret in the database and let that half alone count as a replay.
type strategy struct {
	oauth2.CoreStrategy
	server *Server
}

func (strategy) AuthorizeCodeSignature(_ context.Context, code string) string { return hash(code) }

func (strategy) RefreshTokenSignature(_ context.Context, token string) string { return hash(token) }

func (s strategy) GenerateAuthorizeCode(ctx context.Context, request fosite.Requester) (string, string, error) {
	code, _, err := s.CoreStrategy.GenerateAuthorizeCode(ctx, request)
	return code, hash(code), err
}

func (s strategy) GenerateRefreshToken(ctx context.Context, request fosite.Requester) (string, string, error) {
	token, _, err := s.CoreStrategy.GenerateRefreshToken(ctx, request)
	return token, hash(token), err
}

func (s strategy) GenerateAccessToken(ctx context.Context, _ fosite.Requester) (string, string, error) {
	token, err := s.server.accessToken(issuanceFrom(ctx))
	return token, "", err
}

// checkedGrantHandler has fosite issue the token for a checked ID-JAG or token exchange, for which nothing is stored.
// Its own RFC 7523 handler would spend the jti, and it has none for RFC 8693.
type checkedGrantHandler struct{ server *Server }

func (h checkedGrantHandler) factory(fosite.Configurator, any, any) any { return h }

func (checkedGrantHandler) CanHandleTokenEndpointRequest(_ context.Context, request fosite.AccessRequester) bool {
	return request.GetGrantTypes().HasOneOf(grantIDJAG, grantExchange)
}

func (checkedGrantHandler) CanSkipClientAuth(context.Context, fosite.AccessRequester) bool {
	return false
}

func (checkedGrantHandler) HandleTokenEndpointRequest(context.Context, fosite.AccessRequester) error {
	return nil
}

func (h checkedGrantHandler) PopulateTokenEndpointResponse(ctx context.Context, request fosite.AccessRequester, response fosite.AccessResponder) error {
	if !h.CanHandleTokenEndpointRequest(ctx, request) {
		return fosite.ErrUnknownRequest
	}
	token, err := h.server.accessToken(issuanceFrom(ctx))
	response.SetAccessToken(token)
	response.SetTokenType(fosite.BearerAccessToken)
	return err
}

// fositeClient is a client as fosite sees it in one request: allowed one resource and that resource's scopes.
type fositeClient struct {
	*client
	resource protected.Resource
}

func (c fositeClient) GetID() string                      { return c.ID }
func (c fositeClient) GetHashedSecret() []byte            { return []byte(c.secretHash) }
func (c fositeClient) GetRedirectURIs() []string          { return c.RedirectURIs }
func (c fositeClient) GetGrantTypes() fosite.Arguments    { return c.GrantTypes }
func (c fositeClient) GetResponseTypes() fosite.Arguments { return c.ResponseTypes }
func (c fositeClient) GetScopes() fosite.Arguments        { return userScopes(c.resource) }
func (c fositeClient) GetAudience() fosite.Arguments      { return fosite.Arguments{c.resource.ID} }
func (c fositeClient) IsPublic() bool                     { return c.public() }

// fromFosite names a refusal that only fosite made, such as a code whose HMAC is wrong.
func fromFosite(err error) error {
	oauthError, ok := errors.AsType[*fosite.RFC6749Error](err)
	switch {
	case !ok:
		return err
	case oauthError.CodeField >= http.StatusInternalServerError:
		return cmp.Or(oauthError.Unwrap(), errors.New(oauthError.DebugField)) // the store's own error says what to do
	}
	return finding.GrantInvalid.Refuse("a request that passes fosite's checks", oauthError.GetDescription())
}
