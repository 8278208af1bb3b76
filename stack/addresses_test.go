package stack_test

import (
	"net/http"
	"net/url"
	"strings"
	"testing"

	lt "authlab/internal/testkit/labtest"
	"authlab/stack"
)

func TestOneOriginServesBothServersOnTheMCPPort(t *testing.T) {
	t.Parallel()
	const origin = "https://lab.example.com"
	for name, config := range map[string]stack.Config{
		"public URL":      {PublicURL: origin + "/"},
		"with a path":     {PublicURL: origin + "/mcp"},
		"two flags":       {ResourceID: origin + "/mcp", Issuer: origin},
		"issuer's path":   {ResourceID: origin, Issuer: origin + "/auth"},
		"with a provider": {PublicURL: origin, Enterprise: true, Verify: "introspect"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			config.InsecurePublic, config.ConsoleToken = true, "open"
			lab := lt.Approving(t, config)
			issuer, err := url.Parse(lab.Issuer())
			lt.Must(t, err)
			authPort := lab.Auth
			lab.Auth = lab.Base + issuer.Path

			lt.Equal(t, lab.Get(lab.Base+resourceMetadata).At("authorization_servers.0"), lab.Issuer())
			for _, address := range []string{lab.Base, lab.Base + "|" + issuer.Path, authPort + "|" + issuer.Path} {
				base, path, _ := strings.Cut(address, "|")
				lt.Equal(t, lab.Get(base+"/.well-known/oauth-authorization-server"+path, "Host", issuer.Host).Want(http.StatusOK).At("issuer"), lab.Issuer())
			}
			client := lab.Register(`{"token_endpoint_auth_method":"none","redirect_uris":["` + lt.Redirect + `"]}`).Want(http.StatusCreated).At("client_id")
			token := lab.Redeem(lab.Code("client_id", client), "client_id", client).Want(http.StatusOK).At("access_token")
			lt.Equal(t, lab.Gifts(token), "Found 3 gifts")
			lab.Do(http.MethodPost, lab.Base+strings.TrimPrefix(lab.ResourceID(), origin), lt.CallBody("whoami", "{}"), lt.MCPHeaders(token)...).Want(http.StatusOK)
			if config.Enterprise {
				lt.Equal(t, lab.Get(lab.Auth+"/idp/.well-known/openid-configuration").At("issuer"), origin+"/idp")
			}
			for _, path := range []string{"/api/v1/info", "/api/v1/events", "/healthz"} {
				lab.Get(lab.Base+path, "Host", issuer.Host, "Authorization", "Bearer open").Want(http.StatusNotFound)
			}
		})
	}
}

func TestFaultsMoveTheIssuerOnASharedPort(t *testing.T) {
	t.Parallel()
	lab := lt.Approving(t, stack.Config{PublicURL: "https://lab.example.com", InsecurePublic: true, Faults: []string{"issuer-path"}})
	lab.Auth = lab.Base + "/tenant"
	lt.Equal(t, lab.Get(lab.Base+"/.well-known/oauth-authorization-server/tenant").At("issuer"), "https://lab.example.com/tenant")
	lt.Equal(t, lab.Gifts(lab.Tokens().At("access_token")), "Found 3 gifts")
}

func TestAPublicURLIsOffLoopback(t *testing.T) {
	t.Parallel()
	lab := lt.Start(t, stack.Config{PublicURL: "https://lab.example.com"})
	lt.Equal(t, lab.ResourceID()+" "+lab.Issuer(), "https://lab.example.com https://lab.example.com")
	lab.Auth = lab.Base
	lab.ServiceToken().WantError(http.StatusUnauthorized, "invalid_client")
	lab.Get(lab.ConsoleURL()+"/api/v1/info", "Host", "lab.example.com").Want(http.StatusForbidden)
}

func TestSeparateOriginsKeepTheServersApart(t *testing.T) {
	t.Parallel()
	lab := lt.Start(t, stack.Config{})
	lab.Auth = lab.Base
	lab.Register(`{}`).Want(http.StatusNotFound)
}

func TestAnAllowedHostReachesTheTwoServersOnly(t *testing.T) {
	t.Parallel()
	lab := lt.Approving(t, stack.Config{AllowHosts: []string{"host.docker.internal", "http://Auth_Lab:4000", "fd00::1"}})
	lt.Equal(t, len(lab.Info.Warnings), 0)
	keys := lab.Auth + "/.well-known/jwks.json"
	for _, host := range []string{"host.docker.internal:4000", "auth_lab", "[fd00::1]:4000"} {
		lab.Get(keys, "Host", host).Want(http.StatusOK, "keys")
		lt.Equal(t, lab.Get(lab.Auth+"/.well-known/openid-configuration", "Host", host).At("issuer"), lab.Auth)
		lab.RPC(lab.Token("bob"), lt.CallBody("whoami", "{}"), "Host", host).Want(http.StatusOK)
		lt.Lacks(t, lab.Get(lab.ConsoleURL()+"/api/v1/info", "Host", host).Want(http.StatusForbidden).Body, "--allow-host")
	}
	for _, host := range []string{"other:4000", "host.docker.internal.example.com", "x.auth_lab"} {
		lab.Get(keys, "Host", host).Want(http.StatusForbidden, "--allow-host", "--public-url")
	}
	lab.Form("/token", lab.ServiceForm(), "Origin", "http://auth_lab:4000").Want(http.StatusForbidden)

	lt.Contains(t, strings.Join(lt.Start(t, stack.Config{AllowHosts: []string{"lab.example.com"}}).Info.Warnings, ""), "--public-url")
}
