package stack_test

import (
	"crypto/rand"
	"fmt"
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"

	"github.com/go-jose/go-jose/v4"

	lt "authlab/internal/testkit/labtest"
	"authlab/stack"
)

func TestAnEncryptedTokenIsOpaque(t *testing.T) {
	t.Parallel()
	encrypter, err := jose.NewEncrypter(jose.A128GCM, jose.Recipient{Algorithm: jose.DIRECT, Key: []byte(rand.Text()[:16])}, nil)
	lt.Must(t, err)
	encrypted, err := encrypter.Encrypt([]byte(`{"sub":"alice"}`))
	lt.Must(t, err)
	token, err := encrypted.CompactSerialize()
	lt.Must(t, err)

	var answer atomic.Value
	issuer := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Method == http.MethodPost {
			_, _ = fmt.Fprint(w, answer.Load())
			return
		}
		_, _ = fmt.Fprintf(w, `{"issuer":"http://%s","jwks_uri":"http://%[1]s/keys","introspection_endpoint":"http://%[1]s/ask"}`, r.Host)
	}))
	t.Cleanup(issuer.Close)

	lab := lt.Start(t, stack.Config{ExternalIssuer: issuer.URL, Verify: "introspect", IntrospectClientID: "guard", IntrospectClientSecret: "hush"})
	answer.Store(`{"active":true,"sub":"alice","aud":"` + lab.ResourceID() + `"}`)
	lab.Call(token, "whoami", "{}").Want(http.StatusOK)
	for code, reply := range map[string]string{"audience_mismatch": `{"active":true,"sub":"alice"}`, "token_revoked": `{"active":false}`} {
		answer.Store(reply)
		lt.Lacks(t, lab.Call(token, "whoami", "{}").Want(http.StatusUnauthorized).Body, "malformed")
		lt.Equal(t, lab.Codes(), code)
	}
	lab.Call(token[:len(token)-30], "whoami", "{}").Want(http.StatusUnauthorized, "cut short")

	local := lt.Start(t, stack.Config{ExternalIssuer: issuer.URL})
	lt.Lacks(t, local.Call(token, "whoami", "{}").Want(http.StatusUnauthorized, "encrypted").Body, "malformed")
	lt.Contains(t, local.Findings()[0].Fix, "--verify introspect")
}
