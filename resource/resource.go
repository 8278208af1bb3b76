// Package resource protects an MCP server with OAuth access tokens.
//
// A [Guard] publishes the resource's metadata, challenges callers without a token and verifies the rest.
// [Guard.Protect] puts it in front of a go-sdk server, whose tools then receive a [Caller] and never a token.
// To see how a token is checked, read guard.go.
package resource

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"time"

	"authlab/internal/oauth/bearer"
	"authlab/internal/oauth/dpop"
	"authlab/internal/oauth/protected"
)

// Caller is the user and the client of a verified token.
type Caller struct {
	// Issuer is where User has an account. Two issuers may each have an "alice".
	Issuer string
	// User is the token's subject. If introspection gives none, it is the user's other name, or with no user the client's ID.
	User string
	// UserClaim is where such another name came from, as "username", and is otherwise "".
	// An issuer keeps its subjects apart from its clients' IDs, but not its usernames, so key data by both fields.
	UserClaim string
	Client    string
	Scopes    []string
	// ExpiresAt is zero if introspection gave no exp.
	ExpiresAt time.Time
}

type callerKey struct{}

// CallerFrom returns the caller of a request that passed the guard with a token.
func CallerFrom(ctx context.Context) (Caller, bool) {
	caller, ok := ctx.Value(callerKey{}).(Caller)
	return caller, ok
}

// Options are a guard's optional settings. The zero value verifies RFC 9068 tokens with no leeway.
type Options struct {
	// Name is the resource's name for people, in its metadata.
	Name string
	// Introspection, if set, asks the issuer about each request, so that revocation is seen at once.
	Introspection *Introspection
	// JWKSURL is where the issuer's keys are. If empty, it is found by discovery.
	JWKSURL string
	// HTTPClient calls the issuer.
	HTTPClient *http.Client
	// Leeway allows for an issuer whose clock differs from ours.
	Leeway time.Duration
	// AcceptPlainJWT also takes tokens with typ JWT or no typ, which many issuers send.
	AcceptPlainJWT bool
	// Audiences are accepted as aud besides the identifier, for an issuer that cannot send that.
	// A token for any other server with the same aud then works here too. An ID token may have that aud as well,
	// so a user's token must then have a scope or a role, or be marked as an access token.
	Audiences []string
	// ScopePrefix is for an issuer that knows the scopes by longer names, such as Entra's api://gifts/gifts:read.
	// Clients are told the long names. A token may have either, and tools and [Caller] use the short ones.
	ScopePrefix string
	// Origins, if not empty, are the only web origins whose pages may call the MCP endpoint, as MCP requires of a server.
	// To allow no other page, list the server's own. The guard sends no CORS headers.
	Origins []string
	// InitialScopes are named by the first challenge. The default is the resource's first scope.
	InitialScopes []string
	// LazyAuth lets a client connect, list what is offered and call public tools with no token.
	// It applies to [Guard.Protect] and [Guard.WrapLazy].
	LazyAuth bool
	// DPoP takes tokens that are bound to a key (RFC 9449): "optional", "required", or "nonce", which is required
	// with server nonces. If empty, a bound token is refused.
	DPoP string
	// ScopeChallenge is how a missing scope is answered: "403" (the default), "401" or "tool-result".
	ScopeChallenge string
	// Strict refuses incomplete MCP requests, which are otherwise completed.
	Strict bool
	// BuiltInIssuer says that the issuer is authlab's own, which spells aud exactly and never uses a kid twice.
	// The guard then makes no allowance for either.
	BuiltInIssuer bool
	// ExpiredEarly, if set, can refuse a token before its exp, by its jti and iat.
	ExpiredEarly func(tokenID string, issuedAt time.Time) bool
}

// Introspection is how the guard signs in to the issuer's RFC 7662 endpoint.
type Introspection struct {
	// URL is the endpoint. If empty, it is found by discovery.
	URL string
	// ClientID and ClientSecret are sent by HTTP Basic. Leave both empty for an endpoint that asks for none.
	ClientID     string
	ClientSecret string
}

// Guard checks the access tokens of one resource. It is safe for concurrent use.
type Guard struct {
	id          string
	metadataURL string
	endpoints   []string
	scopes      []string
	origins     []string
	options     Options
	issuer      *issuer
	keys        *keyCache
	parser      parser
	// proofs is nil while DPoP is off.
	proofs *dpop.Verifier
}

// NewGuard returns a guard for the resource id, which trusts the issuer at issuerURL.
// id is published as the metadata's resource and is required as each token's audience, so the two cannot differ.
// scopes lists all of the resource's scopes; clients are told to start with the first, or with Options.InitialScopes.
// The issuer is not contacted until it is needed, and may be down for now. options may be nil.
func NewGuard(id, issuerURL string, scopes []string, options *Options) (*Guard, error) {
	g := &Guard{id: id, scopes: slices.Clone(scopes)}
	if options != nil {
		g.options = *options
	}
	parsedID, err := protected.Parse(id)
	if err != nil {
		return nil, fmt.Errorf("resource identifier: %w", err)
	}
	parsedIssuer, err := protected.Parse(issuerURL)
	if err != nil {
		return nil, fmt.Errorf("issuer: %w", err)
	}
	if err := g.checkOptions(); err != nil {
		return nil, err
	}
	if mode := g.options.DPoP; mode != "" {
		if !slices.Contains(dpop.Modes(), mode) {
			return nil, fmt.Errorf("DPoP: %q is not one of %q", mode, dpop.Modes())
		}
		g.proofs = dpop.NewVerifier(mode, parsedID)
	}
	g.metadataURL, g.endpoints = protected.MetadataURL(parsedID), protected.EndpointPaths(parsedID)
	g.issuer = newIssuer(issuerURL, parsedIssuer, &g.options)
	g.keys = newKeyCache(g.issuer, &g.options)
	return g, nil
}

// checkOptions checks the scopes and options, and fills in defaults.
func (g *Guard) checkOptions() error {
	if len(g.scopes) == 0 {
		return errors.New("a resource needs at least one scope")
	}
	for _, scope := range g.scopes {
		if err := protected.CheckScope(scope); err != nil {
			return err
		}
	}
	if unknown := protected.Missing(g.scopes, g.options.InitialScopes); len(unknown) > 0 {
		return fmt.Errorf("the initial scopes %q are not among the resource's scopes %q", unknown, g.scopes)
	}
	if g.options.InitialScopes = slices.Clone(g.options.InitialScopes); len(g.options.InitialScopes) == 0 {
		g.options.InitialScopes = g.scopes[:1]
	}
	if err := protected.CheckScopePrefix(g.options.ScopePrefix); err != nil {
		return fmt.Errorf("scope prefix: %w", err)
	}
	if err := bearer.CheckStyle(g.options.ScopeChallenge); err != nil {
		return fmt.Errorf("scope challenge: %w", err)
	}
	if g.options.Audiences = slices.Clone(g.options.Audiences); slices.Contains(g.options.Audiences, "") {
		return errors.New("an audience must not be empty")
	}
	for _, origin := range g.options.Origins {
		parsed, err := protected.Parse(origin)
		if err != nil {
			return fmt.Errorf("origin: %w", err)
		}
		g.origins = append(g.origins, protected.Origin(parsed))
	}
	return nil
}

// CheckIssuer looks for the issuer's metadata now, and says what is wrong if the guard cannot use it.
// The guard goes on trying by itself, so this is only for a warning at start.
func (g *Guard) CheckIssuer(ctx context.Context) error {
	_, err := g.issuer.metadata(ctx)
	return err
}

// KeysChanged tells the guard that the issuer has a new key. The guard finds one by itself, at once,
// unless a flood of unknown key IDs has just used up its fetches; this gives them back.
func (g *Guard) KeysChanged() { g.keys.refill() }
