package stack

import (
	"maps"
	"net/http"
	"slices"
	"time"

	"authlab/internal/labconfig"
	"authlab/internal/oauth/discovery"
	"authlab/internal/oauth/protected"
	"authlab/resource"
	"authlab/resource/gifts"
)

// externalLeeway allows for an issuer on another machine. The built-in one shares our clock and gets none.
const externalLeeway = time.Minute

func (s *settings) checkExternalIssuer() error {
	hasLogin := s.IntrospectClientID != "" && s.IntrospectClientSecret != ""
	if s.ExternalIssuer == "" {
		if s.IntrospectClientID != "" || s.IntrospectClientSecret != "" {
			return labconfig.Errorf("introspect-client-id", "it and its secret apply only with --external-issuer")
		}
		return nil
	}
	if _, err := protected.Parse(s.ExternalIssuer); err != nil {
		return labconfig.Wrap("external-issuer", err)
	}
	if s.Verify == labconfig.VerifyIntrospect && !hasLogin {
		return labconfig.Errorf("verify", "introspecting at an external issuer needs --introspect-client-id and --introspect-client-secret")
	}
	builtInOnly := map[string]bool{
		"issuer": s.Issuer != "", "auto-approve": s.AutoApprove != "", "cimd": s.CIMD, "users": len(s.Users) > 0,
		"clients": len(s.Clients) > 0, "client-documents": len(s.ClientDocuments) > 0, "resources": len(s.Resources) > 0,
	}
	for _, key := range slices.Sorted(maps.Keys(builtInOnly)) {
		if builtInOnly[key] {
			return labconfig.Errorf(key, "it sets up the built-in authorization server, which --external-issuer turns off")
		}
	}
	return nil
}

// newGuard makes the guard, and tells it how to reach its issuer over HTTP.
func (s *Stack) newGuard(settings *settings, where layout) (*resource.Guard, error) {
	own := where.resources[0]
	options := resource.Options{
		Name: own.Name, InitialScopes: own.InitialScopes(), LazyAuth: settings.LazyAuth, DPoP: settings.DPoP,
		ScopeChallenge: settings.ScopeChallenge, Strict: settings.Strict,
	}
	if settings.ExternalIssuer != "" {
		s.trustExternalIssuer(settings, &options)
	} else {
		s.trustBuiltInIssuer(settings, where, &options)
	}
	return resource.NewGuard(own.ID, where.issuer, own.ScopeNames(), &options)
}

func (s *Stack) trustExternalIssuer(settings *settings, options *resource.Options) {
	client := &http.Client{Transport: &http.Transport{Proxy: http.ProxyFromEnvironment, MaxIdleConnsPerHost: 32, IdleConnTimeout: time.Minute}}
	s.closeIdle = append(s.closeIdle, client.CloseIdleConnections)
	options.HTTPClient, options.Leeway, options.AcceptPlainJWT = client, externalLeeway, true
	if settings.Verify == labconfig.VerifyIntrospect {
		options.Introspection = &resource.Introspection{ClientID: settings.IntrospectClientID, ClientSecret: settings.IntrospectClientSecret}
	}
}

func (s *Stack) trustBuiltInIssuer(settings *settings, where layout, options *resource.Options) {
	options.HTTPClient = &http.Client{Transport: s.lab.Trace.OwnCalls(s.lab.Local)}
	options.JWKSURL, options.ExpiredEarly = where.localIssuer+discovery.JWKSPath, s.lab.Cutoff.Covers
	if settings.Verify == labconfig.VerifyIntrospect {
		options.Introspection = &resource.Introspection{
			URL: where.localIssuer + "/introspect", ClientID: guardClientID, ClientSecret: guardSecret(s.secret),
		}
	}
}

func (s *Stack) giftGenius(settings *settings, where layout) http.Handler {
	builtInIssuer := where.issuer
	if settings.ExternalIssuer != "" {
		builtInIssuer = ""
	}
	if settings.LazyAuth {
		return gifts.NewLazy(s.lab.Guard, s.db, builtInIssuer)
	}
	return gifts.New(s.lab.Guard, s.db, builtInIssuer)
}
