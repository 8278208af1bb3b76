package stack_test

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"

	lt "authlab/internal/testkit/labtest"
	"authlab/stack"
)

func TestEveryListenerRefusesAForeignHost(t *testing.T) {
	lab := lt.Start(t, stack.Config{ResourceID: "https://gifts.example", Issuer: "https://login.example"})
	servers, console := []string{lab.Base + resourceMetadata, lab.Auth + "/.well-known/jwks.json"}, lab.ConsoleURL()+"/healthz"
	for _, address := range append(servers, console) {
		for _, host := range []string{"localhost", "LOCALHOST:1", "127.0.0.1:80", "[::1]:4000"} {
			lab.Get(address, "Host", host).Want(http.StatusOK)
		}
		for _, host := range []string{"evil.example", "localhost.evil.example", "127.0.0.1.evil.example", "gifts.example.evil.example", "0.0.0.0"} {
			lab.Get(address, "Host", host).Want(http.StatusForbidden, "Host")
		}
	}
	lab.Get(servers[0], "Host", "gifts.example").Want(http.StatusOK)
	lab.Get(servers[1], "Host", "login.example").Want(http.StatusOK)
	lab.Get(console, "Host", "gifts.example").Want(http.StatusForbidden)
}

func TestWhichOriginsMayCall(t *testing.T) {
	lab := lt.Start(t, stack.Config{AllowOrigins: []string{"https://app.example/"}})
	token := lab.Token("alice")
	requests := func(origin string) []lt.Reply {
		return []lt.Reply{lab.Form("/token", lab.ServiceForm(), "Origin", origin), lab.RPC(token, lt.CallBody("whoami", "{}"), "Origin", origin)}
	}
	for _, origin := range []string{"http://localhost:6274", "http://127.0.0.1:1", "http://[::1]:8080", "https://app.example", lab.Issuer()} {
		for _, reply := range requests(origin) {
			lt.Equal(t, reply.Want(http.StatusOK).Header.Get("Access-Control-Allow-Origin"), origin)
		}
	}
	for _, origin := range []string{"https://evil.example", "null", "http://app.example", "https://app.example:444", "http://localhost.evil.example"} {
		for _, reply := range requests(origin) {
			lt.Equal(t, reply.Want(http.StatusForbidden, "--allow-origin").Header.Get("Access-Control-Allow-Origin"), "")
		}
		for _, address := range []string{lab.Base + resourceMetadata, lab.Auth + "/.well-known/jwks.json", lab.Auth + "/.well-known/openid-configuration"} {
			lt.Equal(t, lab.Get(address, "Origin", origin).Want(http.StatusOK).Header.Get("Access-Control-Allow-Origin"), "*")
		}
	}
}

func TestABrowserCanReadErrorsAndSendMCPHeaders(t *testing.T) {
	lab := lt.Start(t, stack.Config{})
	const origin = "http://localhost:6274"
	preflight := lab.Do("OPTIONS", lab.MCPURL(), "", "Origin", origin,
		"Access-Control-Request-Method", "POST", "Access-Control-Request-Headers", "authorization,mcp-protocol-version,mcp-param-region")
	lt.Equal(t, preflight.Want(http.StatusNoContent).Header.Get("Access-Control-Allow-Headers"), "authorization,mcp-protocol-version,mcp-param-region")
	lab.Do("OPTIONS", lab.MCPURL(), "").Want(http.StatusUnauthorized)

	for _, refusal := range []lt.Reply{
		lab.RPC("", "{}", "Origin", origin).Want(http.StatusUnauthorized),
		lab.Form("/token", nil, "Origin", origin).Want(http.StatusBadRequest),
	} {
		lt.Equal(t, refusal.Header.Get("Access-Control-Allow-Origin"), origin)
		lt.Contains(t, refusal.Header.Get("Access-Control-Expose-Headers"), "WWW-Authenticate")
	}
}

func TestTheConsoleAcceptsOnlyItsOwnOrigin(t *testing.T) {
	lab := lt.Start(t, stack.Config{AllowOrigins: []string{"https://app.example"}})
	mint := lab.ConsoleURL() + "/api/v1/tokens"
	lab.Do("POST", mint, "", "Origin", lab.ConsoleURL()).Want(http.StatusOK)
	for _, origin := range []string{lab.Issuer(), "http://localhost:6274", "https://app.example", "null"} {
		lab.Do("POST", mint, "", "Origin", origin).Want(http.StatusForbidden)
	}
	for _, base := range []string{lab.Base, lab.Auth} {
		lab.Do("POST", base+"/api/v1/tokens", "").Want(http.StatusNotFound)
	}
}

func TestTheConsoleAsksForItsToken(t *testing.T) {
	lab := lt.Start(t, stack.Config{ConsoleToken: "open sesame"})
	lab.Get(lab.ConsoleURL() + "/healthz").Want(http.StatusOK)
	for _, path := range []string{"/", "/api/v1/info", "/api/v1/events/stream"} {
		lab.Get(lab.ConsoleURL() + path).Want(http.StatusUnauthorized)
		lab.Get(lab.ConsoleURL()+path, "Authorization", "Bearer open").Want(http.StatusUnauthorized)
	}
	lab.Get(lab.ConsoleURL()+"/", lt.Basic("anyone", "open sesame")...).Want(http.StatusOK)
	lt.Equal(t, lab.Gifts(lab.Token("alice")), "Found 3 gifts")
}

func TestOffLoopbackTheDemoSecretsAreReplacedAndKept(t *testing.T) {
	config := onDisk(t)
	config.ResourceID = "https://gifts.example"
	lab := lt.Start(t, config)
	password, secret := lab.Info.Users[0].Secret, lab.Info.Clients[1].Secret
	lt.Equal(t, len(password) >= 20 && len(secret) >= 20, true)
	lt.Equal(t, lt.Start(t, stack.Config{ResourceID: config.ResourceID}).Info.Users[0].Secret == password, false)

	lab = restart(t, lab, config)
	lab.ServiceToken().WantError(http.StatusUnauthorized, "invalid_client")
	lab.ServiceToken("client_secret", secret).Want(http.StatusOK)

	browser := lab.NewBrowser()
	page := browser.Authorize().Want(http.StatusOK)
	lt.Lacks(t, page.Body, "one_click", password)
	browser.Submit(page, "one_click", "alice").Want(http.StatusUnauthorized)
	browser.Submit(page, "username", "alice", "password", "alice").Want(http.StatusUnauthorized)
	browser.Submit(page, "username", "alice", "password", password).Want(http.StatusOK, "It asks to")

	lab.Register(`{"grant_types":["client_credentials"]}`).WantError(http.StatusBadRequest, "invalid_client_metadata")
}

func TestInsecurePublicKeepsTheDemoSecrets(t *testing.T) {
	lab := lt.Approving(t, stack.Config{Issuer: "https://login.example", InsecurePublic: true})
	lab.ServiceToken().Want(http.StatusOK)
	lt.Equal(t, lab.Gifts(lab.Tokens().At("access_token")), "Found 3 gifts")
}

func TestTLS(t *testing.T) {
	donor := httptest.NewTLSServer(http.NotFoundHandler()) // for its certificate, which names 127.0.0.1
	defer donor.Close()
	key, err := x509.MarshalPKCS8PrivateKey(donor.TLS.Certificates[0].PrivateKey)
	lt.Must(t, err)
	save := func(kind string, der []byte) string {
		path, text := filepath.Join(t.TempDir(), "tls.pem"), string(pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}))
		lt.Must(t, os.WriteFile(path, []byte("\ufeff"+strings.ReplaceAll(text, "\n", "\r\n")), 0o600))
		return path
	}
	lab := lt.Approving(t, stack.Config{TLSCert: save("CERTIFICATE", donor.Certificate().Raw), TLSKey: save("PRIVATE KEY", key)})
	roots := x509.NewCertPool()
	roots.AddCert(donor.Certificate())
	lab.HTTP.Transport.(*http.Transport).TLSClientConfig = &tls.Config{RootCAs: roots, ServerName: "127.0.0.1"}

	token := lab.Tokens().At("access_token")
	lt.Contains(t, lt.Claim(token, "iss"), "https://localhost:")
	lt.Contains(t, lt.Claim(token, "aud"), "https://localhost:")
	lt.Equal(t, lab.Gifts(token), "Found 3 gifts")
}

func TestMetadataBehindAnIssuersPathIsReadableFromAnyOrigin(t *testing.T) {
	lab := lt.Start(t, stack.Config{Issuer: "http://localhost:1/realms/lab"})
	for _, path := range []string{"/.well-known/openid-configuration", "/.well-known/jwks.json"} {
		reply := lab.Get(lab.Auth+"/realms/lab"+path, "Origin", "https://elsewhere.example").Want(http.StatusOK)
		lt.Equal(t, reply.Header.Get("Access-Control-Allow-Origin"), "*")
	}
	lab.Get(lab.Auth+"/realms/lab/userinfo", "Origin", "https://elsewhere.example").Want(http.StatusForbidden)
}
