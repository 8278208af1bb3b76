// Package authserver is an OAuth 2.1 and OpenID Connect authorization server for MCP, built on fosite.
//
// There is a file for each endpoint and for each grant. Each checks a request and names any refusal before
// fosite sees it; fosite then checks it again and issues the code or the tokens. fosite.go and storage.go
// say where fosite's defaults are changed, and why.
// Advice about a refused request is in package rules, and the stack adds it from outside.
//
// It is a part of the stack and takes the stack's internal types; programs use package stack.
package authserver

import (
	"context"
	"crypto/x509"
	"maps"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"time"

	"github.com/ory/fosite"

	"authlab/internal/finding"
	"authlab/internal/httpio"
	"authlab/internal/httpio/fetch"
	"authlab/internal/oauth/account"
	"authlab/internal/oauth/authpage"
	"authlab/internal/oauth/discovery"
	"authlab/internal/oauth/dpop"
	"authlab/internal/oauth/jwtutil"
	"authlab/internal/oauth/protected"
	"authlab/store"
)

// Config is everything that the server is given. The stack has already filled in and checked it.
type Config struct {
	// Issuer may have a path, below which the endpoints then are.
	Issuer string
	// ConsoleURL is published in the metadata, which is how "authlab doctor" finds the lab.
	ConsoleURL string
	// Resources are what tokens can be for. The first is the default.
	Resources []protected.Resource
	Users     []account.User
	Clients   []account.Client
	// Documents are client ID metadata documents that are used without being fetched.
	Documents []string

	Algorithm string
	// TokenType is the typ of access tokens.
	TokenType    string
	TokenTTL     time.Duration
	RefreshTTL   time.Duration
	RefreshGrace time.Duration
	// AutoApprove names the user who approves every request, with no pages.
	AutoApprove string
	// Strict refuses the quirks that a spec forbids.
	Strict bool
	// CIMD accepts client ID metadata documents, and lets clients name public URLs to fetch.
	CIMD bool
	// DPoP is "" for off, or one of dpop.Modes.
	DPoP string
	// Exposed says that other machines can reach the server.
	Exposed bool
	// Roots are trusted when a client's document or keys are fetched. Nil means the system's.
	Roots *x509.CertPool

	Store *store.Store
	// Secret signs codes and refresh tokens, so it must survive a restart.
	Secret []byte
	Cutoff *jwtutil.Cutoff
	Render authpage.Renderer
}

// Server is the authorization server.
type Server struct {
	config   Config
	issuer   *url.URL
	db       *store.Store
	oauth    fosite.OAuth2Provider
	keys     *keyRing
	known    map[string]*client
	sessions *sessions
	pending  *pendingRequests
	failures *failedSignIns
	proofs   *dpop.Verifier
	routes   map[string]http.HandlerFunc
	// provider is the company's identity provider, if there is one. See idp.go.
	provider *Server
	// isProvider is set on that one.
	isProvider bool

	// One fetcher for each degree of trust in whoever chose the URL.
	fetchPublic, fetchLoopback, fetchConfigured *fetch.Fetcher
}

// New returns a server, with a signing key made if the store has none for the algorithm.
func New(ctx context.Context, config Config) (*Server, error) {
	return newServer(ctx, config, config.Store)
}

func newServer(ctx context.Context, config Config, keys keyStore) (*Server, error) {
	issuer, err := protected.Parse(config.Issuer)
	if err != nil {
		return nil, err
	}
	s := &Server{
		config: config, issuer: issuer, db: config.Store,
		sessions: newSessions(issuer), pending: newPendingRequests(), failures: newFailedSignIns(),
		fetchPublic:     fetch.New(fetch.Public, config.Roots),
		fetchLoopback:   fetch.New(netip.Addr.IsLoopback, config.Roots),
		fetchConfigured: fetch.New(fetch.Anywhere, config.Roots),
	}
	if config.DPoP != "" {
		s.proofs = dpop.NewVerifier(config.DPoP, issuer)
	}
	if s.known, err = s.loadKnownClients(ctx); err != nil {
		return nil, err
	}
	if s.keys, err = loadKeys(ctx, keys, config.Algorithm, config.TokenType); err != nil {
		return nil, err
	}
	s.oauth = s.composeFosite()
	const get, post = http.MethodGet, http.MethodPost
	s.routes = map[string]http.HandlerFunc{
		discovery.OAuthPath:  api(s.serveMetadata, get),
		discovery.OpenIDPath: api(s.serveMetadata, get),
		discovery.JWKSPath:   api(s.serveJWKS, get),
		"/register":          api(s.register, post),
		"/token":             api(s.token, post),
		"/introspect":        api(s.introspect, post),
		"/revoke":            api(s.revoke, post),
		"/userinfo":          api(s.userinfo, get, post),
		"/authorize":         s.browserPage(s.authorize),
		authpage.SignInPath:  s.browserPage(s.signIn),
		authpage.ConsentPath: s.browserPage(s.consent),
	}
	return s, nil
}

// ServeHTTP serves every endpoint.
func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Cache-Control", "no-store")
	if route, ok := s.routes[discovery.Endpoint(s.issuer.Path, r.URL.Path)]; ok {
		route(w, r)
		return
	}
	httpio.NotFound(w, r, discovery.ServerURLs(s.issuer)[0], slices.Collect(maps.Keys(s.routes))...)
}

// endpoint writes a success itself and returns a refusal, so that errors are written in one place.
type endpoint func(w http.ResponseWriter, r *http.Request) error

// api writes an endpoint's refusal as JSON.
func api(serve endpoint, methods ...string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		err := httpio.RequireMethod(w, r, methods...)
		if err == nil {
			err = serve(w, r)
		}
		if err == nil {
			return
		}
		// Only when Basic was tried (RFC 6749 §5.2): otherwise a browser opens its password dialog.
		if _, _, basic := r.BasicAuth(); basic && finding.From(err).Status == http.StatusUnauthorized {
			w.Header().Set("WWW-Authenticate", `Basic realm="authlab"`)
		}
		httpio.Refuse(w, r, err)
	}
}

// browserPage writes an endpoint's refusal as a page.
func (s *Server) browserPage(serve endpoint) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		err := httpio.RequireMethod(w, r, http.MethodGet, http.MethodPost)
		if err == nil {
			err = serve(w, r)
		}
		if err != nil {
			s.config.Render.Refuse(w, r, err)
		}
	}
}
