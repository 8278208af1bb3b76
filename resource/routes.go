package resource

import (
	"context"
	"net/http"
	"slices"
	"strings"
	"time"

	"authlab/internal/httpio"
	"authlab/internal/oauth/discovery"
	"authlab/internal/oauth/jwtutil"
	"authlab/internal/oauth/protected"
)

// Wrap serves the resource's metadata, and lets verified callers through to next at /api/mcp, /mcp and
// the identifier's own path. next finds the caller with [CallerFrom] and must check scopes itself;
// for a go-sdk server, [Guard.Protect] does both.
func (g *Guard) Wrap(next http.Handler) http.Handler { return g.route(next, false) }

// WrapLazy is [Guard.Wrap] for a handler that expects anonymous requests. With Options.LazyAuth, a request that has
// no Authorization header reaches next with no caller, and next answers with [Guard.Challenge] if it needs one.
func (g *Guard) WrapLazy(next http.Handler) http.Handler { return g.route(next, g.options.LazyAuth) }

func (g *Guard) route(next http.Handler, lazy bool) http.Handler {
	_, suffix, _ := strings.Cut(g.metadataURL, protected.MetadataPath)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch path := strings.TrimSuffix(r.URL.EscapedPath(), "/"); {
		case path == protected.MetadataPath || path == protected.MetadataPath+suffix:
			g.serveMetadata(w, r)
		case slices.Contains(g.endpoints, path):
			g.authenticate(w, r, next, lazy)
		case strings.HasPrefix(path, "/mcp/"):
			g.authenticate(w, r, http.HandlerFunc(g.notFound), false)
		default:
			g.notFound(w, r)
		}
	})
}

// serveMetadata publishes the values that check compares with: g.id, the issuer and the scopes.
func (g *Guard) serveMetadata(w http.ResponseWriter, r *http.Request) {
	if err := httpio.RequireMethod(w, r, http.MethodGet); err != nil {
		httpio.Refuse(w, r, err)
		return
	}
	if g.issuer.discovers {
		// Only for the issuer's own spelling of its name; if it is down, the configured one is published.
		ctx, cancel := context.WithTimeout(r.Context(), time.Second)
		defer cancel()
		_, _ = g.issuer.metadata(ctx)
	}
	w.Header().Set("Cache-Control", "no-cache")
	metadata := discovery.Resource{
		Resource: g.id, AuthorizationServers: []string{g.issuer.name()},
		Scopes: g.published(g.scopes), BearerMethods: []string{"header"}, Name: g.options.Name,
	}
	if g.proofs != nil {
		metadata.DPoPAlgorithms, metadata.DPoPRequired = jwtutil.AlgorithmNames(), g.proofs.Required()
	}
	httpio.JSON(w, http.StatusOK, metadata)
}

func (g *Guard) notFound(w http.ResponseWriter, r *http.Request) {
	known := []string{g.id}
	if issuer := g.issuer.found.Load(); issuer != nil { // clients look for its endpoints here too
		known = append(known, issuer.AuthorizationEndpoint, issuer.TokenEndpoint, issuer.RegistrationEndpoint,
			issuer.IntrospectionEndpoint, issuer.RevocationEndpoint, issuer.JWKSURI)
	}
	httpio.NotFound(w, r, "MCP at "+g.id+" (also at "+g.endpoints[0]+") or metadata at "+g.metadataURL, known...)
}
