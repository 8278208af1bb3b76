package authserver_test

import (
	"crypto/ed25519"
	"crypto/rand"
	"encoding/json"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"

	"authlab/internal/oauth/jwtutil"
	lt "authlab/internal/testkit/labtest"
	"authlab/stack"
)

type keyHolder struct {
	t      *testing.T
	signer jose.Signer
	jwks   string
}

func newKeyHolder(t *testing.T) keyHolder { return newKeyHolderWithID(t, rand.Text()) }

func newKeyHolderWithID(t *testing.T, kid string) keyHolder {
	private, err := jwtutil.GenerateKey("ES256")
	lt.Must(t, err)
	key := jose.JSONWebKey{Key: private, KeyID: kid}
	signer, err := jose.NewSigner(jose.SigningKey{Algorithm: jose.ES256, Key: key}, nil)
	lt.Must(t, err)
	jwks, err := json.Marshal(jose.JSONWebKeySet{Keys: []jose.JSONWebKey{key.Public()}})
	lt.Must(t, err)
	return keyHolder{t, signer, string(jwks)}
}

func (k keyHolder) assert(lab *lt.Lab, id string, changes map[string]any) []string {
	claims := map[string]any{"iss": id, "sub": id, "aud": lab.Issuer(), "exp": time.Now().Unix() + 300, "jti": rand.Text()}
	maps.Copy(claims, changes)
	assertion, err := jwtutil.Sign(k.signer, claims)
	lt.Must(k.t, err)
	return []string{"client_id", "", "client_secret", "", "client_assertion", assertion,
		"client_assertion_type", "urn:ietf:params:oauth:client-assertion-type:jwt-bearer"}
}

const keyClient = `{"grant_types":["client_credentials"],"token_endpoint_auth_method":"private_key_jwt",`

func TestAnAssertionWorksOnce(t *testing.T) {
	t.Parallel()
	lab, holder := lt.Start(t, stack.Config{}), newKeyHolder(t)
	id := lab.Register(keyClient + `"jwks":` + holder.jwks + `}`).Want(201).At("client_id")
	now := time.Now().Unix()

	for _, audience := range []any{lab.Issuer(), lab.Issuer() + "/token", []string{lab.Issuer()}} {
		got := inParallel(lab, lab.ServiceForm(holder.assert(lab, id, map[string]any{"aud": audience})...))
		lt.Equal(t, [2]int{got["200"], got["401invalid_client"]}, [2]int{1, 7})
	}
	for _, change := range []map[string]any{
		{"aud": "https://other.example"}, {"iss": "demo"}, {"sub": "demo-service", "iss": "demo-service"}, {"exp": now - 1}, {"exp": nil},
		{"exp": now + 2*86400}, {"exp": "soon"}, {"nbf": now + 200}, {"jti": ""},
	} {
		lab.ServiceToken(holder.assert(lab, id, change)...).WantError(401, "invalid_client")
	}
	for _, kid := range []string{lt.At(holder.jwks, "keys.0.kid"), "", "another"} {
		lab.ServiceToken(newKeyHolderWithID(t, kid).assert(lab, id, nil)...).Want(401, "invalid_client", "one by another key")
	}
	lab.ServiceToken(append(holder.assert(lab, id, nil), "client_id", "demo")...).WantError(401, "invalid_client")
	lab.ServiceToken(append(holder.assert(lab, id, nil), "client_assertion", "eyJhbGciOiJub25lIn0.e30.")...).WantError(401, "invalid_client")
	lab.ServiceToken("client_id", id, "client_secret", "").WantError(401, "invalid_client")
}

func TestAClientsKeysAreFetchedCachedAndRenewed(t *testing.T) {
	t.Parallel()
	var published atomic.Pointer[keyHolder]
	var fetches atomic.Int32
	published.Store(new(newKeyHolder(t)))
	site := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		fetches.Add(1)
		_, _ = io.WriteString(w, published.Load().jwks)
	}))
	defer site.Close()
	lab := lt.Start(t, stack.Config{})
	id := lab.Register(keyClient + `"jwks_uri":"` + site.URL + `"}`).Want(201).At("client_id")

	for range 3 {
		lab.ServiceToken(published.Load().assert(lab, id, nil)...).Want(200)
	}
	lt.Equal(t, fetches.Load(), 1)
	published.Store(new(newKeyHolder(t)))
	lt.Eventually(t, "the new key", func() bool { return lab.ServiceToken(published.Load().assert(lab, id, nil)...).Status == 200 })

	exposed := lt.Start(t, stack.Config{Issuer: "https://auth.example", Clients: []stack.Client{{ID: "mine", JWKSURI: site.URL}}})
	exposed.Register(`{"redirect_uris":["https://app.example"],"token_endpoint_auth_method":"private_key_jwt","jwks_uri":"`+site.URL+`"}`).
		Want(400, "a public https address")
	exposed.ServiceToken(published.Load().assert(exposed, "mine", nil)...).Want(200)
}

// These are refused on their text, so nothing is dialled.
func TestAJWKSURICannotPointInside(t *testing.T) {
	t.Parallel()
	lab := lt.Start(t, stack.Config{})
	for _, uri := range []string{"https://10.0.0.1/jwks", "https://[fd00::1]/jwks", "http://keys.invalid/jwks", "file:///etc/passwd"} {
		lab.Register(keyClient+`"jwks_uri":"`+uri+`"}`).WantError(400, "invalid_client_metadata")
	}
	id := lab.Register(keyClient + `"jwks_uri":"https://keys.invalid/jwks"}`).Want(201).At("client_id")
	lab.ServiceToken(newKeyHolder(t).assert(lab, id, nil)...).Want(401, "--cimd, without which no public URL is fetched")
}

// fullySpecified signs as RFC 9864 has it, with alg Ed25519 in place of EdDSA.
type fullySpecified ed25519.PrivateKey

func (fullySpecified) Algs() []jose.SignatureAlgorithm { return []jose.SignatureAlgorithm{"Ed25519"} }

func (k fullySpecified) Public() *jose.JSONWebKey {
	return &jose.JSONWebKey{Key: ed25519.PrivateKey(k).Public(), Algorithm: "Ed25519"}
}

func (k fullySpecified) SignPayload(payload []byte, _ jose.SignatureAlgorithm) ([]byte, error) {
	return ed25519.Sign(ed25519.PrivateKey(k), payload), nil
}

func TestAnAssertionsAlgorithmIsAcceptedOrNamed(t *testing.T) {
	t.Parallel()
	lab := lt.Start(t, stack.Config{Algorithm: "ES256"})
	with := func(key jose.SigningKey) keyHolder {
		signer, err := jose.NewSigner(key, nil)
		lt.Must(t, err)
		return keyHolder{t: t, signer: signer}
	}
	own, other := fullySpecified(ed25519.NewKeyFromSeed([]byte(lt.Verifier[:32]))), fullySpecified(ed25519.NewKeyFromSeed(make([]byte, 32)))
	jwk, _ := own.Public().MarshalJSON()
	id := lab.Register(keyClient + `"jwks":{"keys":[` + string(jwk) + `]}}`).Want(201).At("client_id")

	lab.ServiceToken(with(jose.SigningKey{Algorithm: "Ed25519", Key: own}).assert(lab, id, nil)...).Want(200)
	lab.ServiceToken(with(jose.SigningKey{Algorithm: "Ed25519", Key: other}).assert(lab, id, nil)...).Want(401, "one by another key")
	lab.ServiceToken(with(jose.SigningKey{Algorithm: jose.HS256, Key: []byte(own)}).assert(lab, id, nil)...).Want(401, "got HS256", "private key")
}
