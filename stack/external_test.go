package stack_test

import (
	"crypto/rand"
	"encoding/json"
	"maps"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"

	"authlab/internal/oauth/jwtutil"
	lt "authlab/internal/testkit/labtest"
	"authlab/stack"
)

// foreignIssuer behaves as Keycloak does: a path, OIDC discovery only, typ JWT, and an encryption key in its key set.
type foreignIssuer struct {
	name string
	mu   sync.Mutex
	key  jose.JSONWebKey
	down bool
}

func startForeignIssuer(t *testing.T, path string) *foreignIssuer {
	f := &foreignIssuer{}
	f.rotate()
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		f.mu.Lock()
		defer f.mu.Unlock()
		switch {
		case f.down:
			http.Error(w, "<html>starting</html>", http.StatusBadGateway)
		case r.URL.Path == strings.TrimSuffix(path, "/")+"/.well-known/openid-configuration":
			_ = json.NewEncoder(w).Encode(map[string]string{
				"issuer": f.name, "jwks_uri": "http://" + r.Host + "/certs", "introspection_endpoint": "http://" + r.Host + "/introspect",
			})
		case r.URL.Path == "/introspect": // it answers with the token's own claims
			_ = json.NewEncoder(w).Encode(jwtutil.Peek(r.PostFormValue("token")).Claims)
		case r.URL.Path == "/certs":
			_ = json.NewEncoder(w).Encode(map[string]any{"keys": []any{map[string]string{"kty": "new", "use": "enc"}, f.key.Public()}})
		default:
			http.NotFound(w, r)
		}
	}))
	t.Cleanup(server.Close)
	f.name = server.URL + path
	return f
}

func (f *foreignIssuer) change(apply func()) {
	f.mu.Lock()
	defer f.mu.Unlock()
	apply()
}

func (f *foreignIssuer) rotate() {
	private, _ := jwtutil.GenerateKey("ES256")
	f.change(func() { f.key = jose.JSONWebKey{Key: private, KeyID: rand.Text()} })
}

func (f *foreignIssuer) token(lab *lt.Lab, changes map[string]any) string {
	claims := map[string]any{
		"iss": f.name, "sub": "alice", "aud": []string{"account", lab.ResourceID()}, "azp": "app",
		"scp": []string{"gifts:read", "gifts:write"}, "exp": time.Now().Add(time.Hour).Unix(),
	}
	maps.Copy(claims, changes)
	signer, _ := jose.NewSigner(jose.SigningKey{Algorithm: jose.ES256, Key: f.key}, (&jose.SignerOptions{}).WithType("JWT"))
	token, _ := jwtutil.Sign(signer, claims)
	return token
}

func TestAnExternalIssuerMayBeTypedWithOrWithoutItsSlash(t *testing.T) {
	for _, path := range []string{"", "/", "/realms/lab", "/realms/lab/"} {
		issuer := startForeignIssuer(t, path)
		for _, slash := range []string{"", "/"} {
			lab := lt.Start(t, stack.Config{ExternalIssuer: strings.TrimSuffix(issuer.name, "/") + slash})
			who := lab.Call(issuer.token(lab, nil), "whoami", "{}").Want(http.StatusOK)
			lt.Equal(t, who.At("result.structuredContent.client")+who.At("result.structuredContent.scopes"), `app["gifts:read","gifts:write"]`)
			lt.Equal(t, lab.Get(lab.Base+resourceMetadata).At("authorization_servers.0"), issuer.name)
		}
	}
}

func TestAnExternalIssuerGetsALittleLeewayAndNoMore(t *testing.T) {
	issuer := startForeignIssuer(t, "/realms/lab")
	lab := lt.Start(t, stack.Config{ExternalIssuer: issuer.name})
	in := func(d time.Duration) int64 { return time.Now().Add(d).Unix() }
	for _, c := range []struct {
		changes map[string]any
		refusal string
	}{
		{map[string]any{"nbf": in(30 * time.Second)}, ""},
		{map[string]any{"exp": in(-time.Second)}, ""},
		{map[string]any{"scp": "gifts:read"}, ""},
		{map[string]any{"nbf": in(10 * time.Minute)}, "token_not_yet_valid"},
		{map[string]any{"exp": in(-2 * time.Minute)}, "token_expired"},
		{map[string]any{"aud": []string{"account"}}, "audience_mismatch"},
		{map[string]any{"iss": issuer.name + "2"}, "issuer_mismatch"},
		{map[string]any{"scp": "other"}, "scope_insufficient"},
		{map[string]any{"typ": "ID"}, "token_type_wrong"},
		{map[string]any{"at_hash": "x"}, "token_type_wrong"},
		{map[string]any{"sub": ""}, "token_malformed"},
	} {
		reply := lab.Call(issuer.token(lab, c.changes), "list_my_gifts", "{}")
		lt.Equal(t, lab.Codes(), c.refusal)
		lt.Equal(t, reply.Status == http.StatusOK, c.refusal == "")
	}
	lab.Control("POST", "/tokens", "").Want(http.StatusConflict, "--external-issuer")
}

func TestAMissedWellKnownURLPromisesNoOther(t *testing.T) {
	lab := lt.Start(t, stack.Config{ExternalIssuer: startForeignIssuer(t, "").name})
	lab.Get(lab.Base + "/.well-known/oauth-authorization-server").Want(http.StatusNotFound)
	lt.Equal(t, lab.Findings()[0].Fix, "Go on to the next well-known URL, if there is one.")
}

func TestAKeyVerifiesOnlyTheAlgorithmThatItIsPublishedFor(t *testing.T) {
	for algorithm, status := range map[string]int{"ES256": http.StatusOK, "ECDH-ES": http.StatusUnauthorized} {
		issuer := startForeignIssuer(t, "")
		issuer.change(func() { issuer.key.Algorithm = algorithm })
		lab := lt.Start(t, stack.Config{ExternalIssuer: issuer.name})
		lab.Call(issuer.token(lab, nil), "whoami", "{}").Want(status)
	}
}

func TestOnlyAnActiveBearerTokenPassesIntrospection(t *testing.T) {
	issuer := startForeignIssuer(t, "")
	lab := lt.Start(t, stack.Config{ExternalIssuer: issuer.name, Verify: "introspect", IntrospectClientID: "gifts", IntrospectClientSecret: "secret"})
	for kind, refusal := range map[string]string{"": "", "Bearer": "", "access_token": "", "refresh_token": "token_type_wrong", "DPoP": "token_type_wrong"} {
		reply := lab.Call(issuer.token(lab, map[string]any{"active": true, "token_type": kind}), "whoami", "{}")
		lt.Equal(t, lab.Codes(), refusal)
		lt.Equal(t, reply.Status == http.StatusOK, refusal == "")
	}
}

func TestAnExternalIssuerMayBeDownAtStartAndRotateItsKey(t *testing.T) {
	issuer := startForeignIssuer(t, "")
	issuer.change(func() { issuer.down = true })
	lab := lt.Start(t, stack.Config{ExternalIssuer: issuer.name})
	lt.Equal(t, lab.Get(lab.Base+resourceMetadata).At("authorization_servers.0"), issuer.name)
	lab.Call(issuer.token(lab, nil), "whoami", "{}").Want(http.StatusServiceUnavailable)

	issuer.change(func() { issuer.down = false })
	old := issuer.token(lab, nil)
	lab.Gifts(old)
	issuer.rotate()
	lab.Gifts(issuer.token(lab, nil))
	lab.Call(old, "whoami", "{}").Want(http.StatusUnauthorized, "kid")
}

func TestMetadataThatNamesAnotherIssuerIsNotUsed(t *testing.T) {
	issuer := startForeignIssuer(t, "")
	configured := issuer.name
	issuer.change(func() { issuer.name = "https://other.invalid" })
	lab := lt.Start(t, stack.Config{ExternalIssuer: configured})
	lab.Call(issuer.token(lab, nil), "whoami", "{}").Want(http.StatusServiceUnavailable, "names the issuer")
}

func TestUsersOfTwoIssuersNeverShareGifts(t *testing.T) {
	issuer, config := startForeignIssuer(t, ""), onDisk(t)
	lab := lt.Start(t, stack.Config{DB: config.DB, ExternalIssuer: issuer.name})
	token := issuer.token(lab, nil)
	lt.Equal(t, lab.Gifts(token), "Found 0 gifts")
	lab.Call(token, "update_gift", `{"id":1,"title":"Mine"}`).Want(http.StatusOK, "not found")
	lab.Call(token, "delete_gift", `{"id":1}`).Want(http.StatusOK, "not found")
	lab.Call(token, "add_gift", `{"title":"Kite"}`).Want(http.StatusOK, "Added")

	lab = restart(t, lab, config)
	lt.Equal(t, lab.Gifts(lab.Token("alice")), "Found 3 gifts")
}
