package stack

import (
	"context"
	"crypto/rand"
	"crypto/tls"
	"net/http"
	"net/url"
	"time"

	"authlab/authserver"
	"authlab/internal/finding"
	"authlab/internal/lab/access"
	"authlab/internal/lab/control"
	"authlab/internal/lab/faults"
	"authlab/internal/lab/proxy"
	"authlab/internal/lab/trace"
	"authlab/internal/labconfig"
	"authlab/internal/oauth/authpage"
	"authlab/internal/oauth/discovery"
	"authlab/internal/oauth/jwtutil"
	"authlab/internal/oauth/protected"
	"authlab/resource"
	"authlab/resource/gifts"
	"authlab/web"
)

const (
	secretSetting = "secret"
	// externalLeeway allows for an issuer on another machine. The built-in one shares our clock and gets none.
	externalLeeway = time.Minute
)

// wire builds the servers and serves them. From the outside in, each is: trace, access policy, faults, the honest server.
func (s *Stack) wire(ctx, running context.Context, settings *settings, where layout) error {
	local := newLocalTransport(settings.certificate)
	s.closeIdle = append(s.closeIdle, local.CloseIdleConnections)
	local.route(s.ports.mcp, where.ownURLs()[:2]...)
	s.lab = &control.Lab{
		Info: describe(settings, where, s.ports), Store: s.db, Cutoff: &jwtutil.Cutoff{}, Trace: trace.NewRecorder(where.resources[0].ID),
		TokenTTL: settings.TokenTTL, Local: local,
	}
	lab, render := s.lab, web.NewPages()

	options := resource.Options{Name: where.resources[0].Name, ScopeChallenge: settings.ScopeChallenge, Strict: settings.Strict}
	if settings.ExternalIssuer != "" {
		s.trustExternalIssuer(settings, &options)
	} else {
		local.route(s.ports.auth, where.ownURLs()[2:]...)
		if err := s.startBuiltInIssuer(ctx, settings, where, render, &options); err != nil {
			return err
		}
	}
	var err error
	if lab.Guard, err = resource.NewGuard(where.resources[0].ID, where.issuer, where.resources[0].ScopeNames(), &options); err != nil {
		return err
	}
	lab.Faults = faults.NewBoard(faults.Env{
		Resource: where.resources[0], MetadataURL: protected.MetadataURL(where.id), EndpointPaths: protected.EndpointPaths(where.id),
		ScopeChallenge: settings.ScopeChallenge, Guard: lab.Guard.Wrap, Sign: lab.Auth.Sign, Render: render,
	})
	for name, times := range settings.faultTimes {
		if _, err := lab.Faults.On(name, times); err != nil {
			return err
		}
	}

	var tlsConfig *tls.Config
	if settings.certificate != nil {
		tlsConfig = &tls.Config{Certificates: []tls.Certificate{*settings.certificate}, MinVersion: tls.VersionTLS12}
	}
	policy := access.Policy{PublicURLs: where.ownURLs(), Origins: settings.origins}
	mcp := s.mcpServer(settings, where)
	if lab.Auth != nil {
		mcp = mirrorMetadata(mcp, lab.Auth, where.issuer)
		s.ports.auth.Serve(lab.Trace.Wrap(trace.AuthServer, policy.Wrap(lab.Faults.WrapAuthServer(lab.Auth))), tlsConfig)
	}
	s.ports.mcp.Serve(lab.Trace.Wrap(trace.ResourceServer, policy.Wrap(lab.Faults.WrapResourceServer(mcp))), tlsConfig)

	// Last, so that /healthz answers only once the other two do. A tunnel's host is not the console's unless it has a token.
	var consoleHosts []*url.URL
	if settings.ConsoleToken != "" {
		consoleHosts = where.ownURLs()
	}
	s.ports.console.Serve(web.NewConsole(running, lab, access.Console{
		Hosts: access.Policy{PublicURLs: consoleHosts}, Token: settings.ConsoleToken,
	}, startLessonLab), nil)
	return nil
}

func (s *Stack) trustExternalIssuer(settings *settings, options *resource.Options) {
	client := &http.Client{Transport: &http.Transport{Proxy: http.ProxyFromEnvironment, MaxIdleConnsPerHost: 32, IdleConnTimeout: time.Minute}}
	s.closeIdle = append(s.closeIdle, client.CloseIdleConnections)
	options.HTTPClient, options.Leeway, options.AcceptPlainJWT = client, externalLeeway, true
	if settings.Verify == labconfig.VerifyIntrospect {
		options.Introspection = &resource.Introspection{ClientID: settings.IntrospectClientID, ClientSecret: settings.IntrospectClientSecret}
	}
}

// startBuiltInIssuer makes the authorization server, and tells the guard how to reach it over HTTP.
func (s *Stack) startBuiltInIssuer(ctx context.Context, settings *settings, where layout, render authpage.Renderer, options *resource.Options) error {
	secret, err := s.loadSecret(ctx)
	if err != nil {
		return err
	}
	mark, err := s.db.Setting(ctx, control.CutoffSetting)
	if err != nil {
		return err
	}
	lab := s.lab
	lab.Cutoff.Set(mark)
	config := authserver.Config{
		Issuer: where.issuer, ConsoleURL: where.console, Resources: where.resources, Documents: settings.ClientDocuments,
		Algorithm: settings.Algorithm, TokenTTL: settings.TokenTTL, RefreshTTL: settings.RefreshTTL, RefreshGrace: settings.RefreshGrace,
		AutoApprove: settings.AutoApprove, Strict: settings.Strict, CIMD: settings.CIMD, Exposed: settings.exposed,
		Store: s.db, Secret: secret, Cutoff: lab.Cutoff, Render: render,
	}
	config.Users, lab.Info.Users = settings.users(secret)
	config.Clients, lab.Info.Clients = settings.clients(secret)
	if lab.Auth, err = authserver.New(ctx, config); err != nil {
		return err
	}
	options.HTTPClient = &http.Client{Transport: lab.Trace.OwnCalls(lab.Local)}
	options.JWKSURL, options.ExpiredEarly = where.localAuth.String()+discovery.JWKSPath, lab.Cutoff.Covers
	if settings.Verify == labconfig.VerifyIntrospect {
		options.Introspection = &resource.Introspection{
			URL: where.localAuth.String() + "/introspect", ClientID: guardClientID, ClientSecret: guardSecret(secret),
		}
	}
	return nil
}

func (s *Stack) loadSecret(ctx context.Context) ([]byte, error) {
	secret, err := s.db.Setting(ctx, secretSetting)
	if err == nil && secret == "" {
		secret = rand.Text() + rand.Text()
		err = s.db.SetSetting(ctx, secretSetting, secret)
	}
	return []byte(secret), err
}

func (s *Stack) mcpServer(settings *settings, where layout) http.Handler {
	if settings.upstream != nil {
		upstream := proxy.New(proxy.Config{
			Upstream: settings.upstream, Scopes: settings.ToolScopes,
			MetadataURL: protected.MetadataURL(where.id), ScopeChallenge: settings.ScopeChallenge,
		})
		s.closeIdle = append(s.closeIdle, upstream.Close)
		return s.lab.Guard.Wrap(upstream)
	}
	builtInIssuer := where.issuer
	if settings.ExternalIssuer != "" {
		builtInIssuer = ""
	}
	return gifts.New(s.lab.Guard, s.db, builtInIssuer)
}

// mirrorMetadata serves the authorization server's metadata on the MCP host too, where 2025-03-26 clients look for it.
func mirrorMetadata(mcp, auth http.Handler, issuer string) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path != discovery.OAuthPath && r.URL.Path != discovery.OpenIDPath {
			mcp.ServeHTTP(w, r)
			return
		}
		finding.MetadataMirrored.Note(r.Context(), issuer+r.URL.Path, r.Host+r.URL.Path)
		auth.ServeHTTP(w, r)
	})
}
