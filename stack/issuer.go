package stack

import (
	"context"
	"crypto/rand"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"authlab/authserver"
	"authlab/internal/finding"
	"authlab/internal/lab/control"
	"authlab/internal/oauth/authpage"
	"authlab/internal/oauth/discovery"
	"authlab/internal/oauth/protected"
	"authlab/internal/traffic"
)

const secretSetting = "secret"

// startBuiltInIssuer makes the authorization server, and returns what its listener serves.
func (s *Stack) startBuiltInIssuer(ctx context.Context, settings *settings, where layout, render authpage.Renderer) (_ http.Handler, err error) {
	if s.secret, err = s.loadSecret(ctx); err != nil {
		return nil, err
	}
	mark, err := s.db.Setting(ctx, control.CutoffSetting)
	if err != nil {
		return nil, err
	}
	lab := s.lab
	lab.Cutoff.Set(mark)
	config := authserver.Config{
		Issuer: where.issuer, ConsoleURL: where.console, Resources: where.resources, Documents: settings.ClientDocuments,
		Algorithm: settings.Algorithm, TokenType: settings.TokenTyp,
		TokenTTL: settings.TokenTTL, RefreshTTL: settings.RefreshTTL, RefreshGrace: settings.RefreshGrace,
		AutoApprove: settings.AutoApprove, Strict: settings.Strict, CIMD: settings.CIMD, DPoP: settings.DPoP, Exposed: settings.exposed,
		Store: s.db, Secret: s.secret, Cutoff: lab.Cutoff, Render: render,
	}
	if settings.trust != nil {
		config.Roots = settings.trust.RootCAs
	}
	config.Users, lab.Info.Users = settings.users(s.secret)
	config.Clients, lab.Info.Clients = settings.clients(s.secret)
	lab.Auth, err = authserver.New(ctx, config)
	return lab.Auth, err
}

func (s *Stack) loadSecret(ctx context.Context) ([]byte, error) {
	secret, err := s.db.Setting(ctx, secretSetting)
	if err == nil && secret == "" {
		secret = rand.Text() + rand.Text()
		err = s.db.SetSetting(ctx, secretSetting, secret)
	}
	return []byte(secret), err
}

// mirrorMetadata serves the authorization server's metadata on the MCP host too, where 2025-03-26 clients look for it.
func mirrorMetadata(mcp, auth http.Handler, issuer string) http.Handler {
	u, _ := url.Parse(issuer) // newSettings has checked it
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path != discovery.OAuthPath && r.URL.Path != discovery.OpenIDPath {
			mcp.ServeHTTP(w, r)
			return
		}
		finding.MetadataMirrored.Note(r.Context(), discovery.ServerURLs(u)[0], r.Host+r.URL.Path)
		r = r.Clone(r.Context())
		r.URL.Path += u.Path
		auth.ServeHTTP(w, r)
	})
}

// sharePort serves both servers on the MCP port if their public URLs have one origin, as behind one tunnel.
// It goes by the end of a path, so it also finds the identity provider, and an issuer that a fault has moved.
func sharePort(mcp, auth http.Handler, where layout) http.Handler {
	issuer, _ := url.Parse(where.issuer) // newSettings has checked it
	if protected.Origin(issuer) != protected.Origin(where.id) {
		return mcp
	}
	mcpPaths := protected.EndpointPaths(where.id)
	if issuer.Path != "" {
		mcpPaths = append(mcpPaths, discovery.OAuthPath, discovery.OpenIDPath) // for mirrorMetadata
	}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		server, path := mcp, r.URL.EscapedPath()
		if !slices.Contains(mcpPaths, strings.TrimSuffix(path, "/")) {
			step := (&traffic.Exchange{URL: path}).StepAtPath()
			if step != traffic.StepOther && traffic.ServerOf(step) == traffic.AuthServer {
				server = auth
			}
		}
		server.ServeHTTP(w, r)
	})
}
