package authserver

import (
	"context"
	"crypto/sha256"
	"encoding/json"
	"net/http"
	"slices"
	"strings"

	"authlab/internal/dbrow"
	"authlab/internal/labconfig"
	"authlab/internal/oauth/account"
	"authlab/internal/oauth/authpage"
	"authlab/internal/oauth/discovery"
	"authlab/internal/oauth/dpop"
	"authlab/internal/oauth/idjag"
	"authlab/internal/oauth/protected"
	"authlab/store"
)

// identityProvider is the company's issuer in enterprise sign-in (SEP-990). A user signs in there, and its
// policy takes the place of consent. It is a second Server, whose only resource is itself, so that its
// codes and tokens are good for nothing else.
type identityProvider struct {
	*Server
	// audience is the authorization server that redeems its grants.
	audience *Server
	policy   policy
}

// AddIdentityProvider starts a company's identity provider at the issuer's URL plus /idp, and has this server
// redeem its grants. It returns a handler of both, and must be called before either serves.
func (s *Server) AddIdentityProvider(ctx context.Context, rules []account.Rule) (http.Handler, error) {
	if err := s.checkPolicy(rules); err != nil {
		return nil, err
	}
	first, issuer := s.config, s.config.Issuer+idjag.ProviderPath
	secret := sha256.Sum256(slices.Concat(first.Secret, []byte(idjag.ProviderPath)))
	var proofs string
	if first.DPoP != "" {
		proofs = dpop.ModeOptional // the draft leaves it to the client whether its ID-JAG is bound
	}
	second, err := newServer(ctx, Config{
		Issuer: issuer, Resources: []protected.Resource{{ID: issuer, Name: "your company account", Initial: []string{scopeOpenID}}},
		Users: first.Users, Clients: first.Clients, Documents: first.Documents,
		Algorithm: first.Algorithm, TokenType: labconfig.TokenType, TokenTTL: first.TokenTTL, RefreshTTL: first.TokenTTL,
		AutoApprove: first.AutoApprove, Strict: first.Strict, CIMD: first.CIMD, Exposed: first.Exposed, DPoP: proofs, Roots: first.Roots,
		Store: first.Store, Secret: secret[:], Cutoff: first.Cutoff,
		Render: func(w http.ResponseWriter, status int, page authpage.Page) {
			if page.IdentityProvider = true; page.Consent != nil {
				page.Consent.ByPolicy = true
			}
			first.Render(w, status, page)
		},
	}, providerKeys{first.Store})
	if err != nil {
		return nil, err
	}
	second.failures = s.failures // the passwords are the same, so a second sign-in page must not double the guesses
	s.provider, second.isProvider = second, true
	(&identityProvider{Server: second, audience: s, policy: rules}).setRoutes()
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if base := second.issuer.Path; strings.HasPrefix(r.URL.Path+"/", base+"/") || discovery.Endpoint(base, r.URL.Path) != "" {
			second.ServeHTTP(w, r)
			return
		}
		s.ServeHTTP(w, r)
	}), nil
}

// setRoutes keeps the pages, the keys and /userinfo as any Server has them.
func (p *identityProvider) setRoutes() {
	for _, path := range []string{"/register", "/introspect", "/revoke"} {
		delete(p.routes, path)
	}
	p.routes[discovery.OAuthPath] = api(p.serveMetadata, http.MethodGet)
	p.routes[discovery.OpenIDPath] = api(p.serveMetadata, http.MethodGet)
	p.routes["/authorize"] = p.browserPage(p.authorize)
	p.routes["/token"] = api(p.token, http.MethodPost)
}

// providerKeys keeps the provider's keys in a setting, apart from those that the authorization server publishes.
type providerKeys struct{ db *store.Store }

const providerKeysSetting = "identity_provider_keys"

func (k providerKeys) Keys(ctx context.Context) (keys []dbrow.Key, err error) {
	stored, err := k.db.Setting(ctx, providerKeysSetting)
	if err == nil && stored != "" {
		err = json.Unmarshal([]byte(stored), &keys)
	}
	return keys, err
}

// AddKey forgets none: the provider has one key for each algorithm, and does not rotate.
func (k providerKeys) AddKey(ctx context.Context, key dbrow.Key, _ int) error {
	keys, err := k.Keys(ctx)
	if err != nil {
		return err
	}
	stored, err := json.Marshal(append(keys, key))
	if err != nil {
		return err
	}
	return k.db.SetSetting(ctx, providerKeysSetting, string(stored))
}
