package idjag_test

import (
	"errors"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"

	"authlab/internal/finding"
	"authlab/internal/oauth/idjag"
	"authlab/internal/oauth/jwtutil"
)

// must is not labtest's, which would have the fuzzer instrument the whole stack.
func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// The input is tried as a whole grant, and as claims under a good signature, which no mutation could make.
func FuzzVerify(f *testing.F) {
	key, err := jwtutil.GenerateKey("EdDSA")
	must(f, err)
	signer, err := jose.NewSigner(jose.SigningKey{Algorithm: jose.EdDSA, Key: key}, (&jose.SignerOptions{}).WithType(idjag.Type))
	must(f, err)
	sign := func(t testing.TB, claims string) string {
		signed, err := signer.Sign([]byte(claims))
		must(t, err)
		raw, err := signed.CompactSerialize()
		must(t, err)
		return raw
	}
	trust := idjag.Trust{Provider: "idp", Keys: []jose.JSONWebKey{{Key: key.Public()}}, Audience: "as"}
	const good = `{"iss":"idp","sub":"alice","aud":"as","client_id":"app","jti":"1","iat":1,"exp":9999999999,"scope":"read"}`
	goodGrant := sign(f, good)
	_, err = trust.Verify(goodGrant, "app")
	must(f, err)
	for _, seed := range []string{good, goodGrant, goodGrant + "\n", "", "..", "null", `{"aud":["as",1],"exp":1e999}`, `{"CLIENT_ID":"app"}`} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, input string) {
		if _, err := trust.Verify(input, "app"); err == nil && input != goodGrant {
			t.Fatal("a grant that the provider never signed was accepted")
		}
		raw := sign(t, input)
		claims, err := trust.Verify(raw, "app")
		if err != nil {
			if refusal, ok := errors.AsType[*finding.Refusal](err); !ok || refusal.OAuth != "invalid_grant" {
				t.Fatalf("not an invalid_grant: %v", err)
			}
			return
		}
		said := jwtutil.Peek(raw).Claims
		if said.Text("iss") != "idp" || said.Text("client_id") != "app" || said.Text("sub") != claims.Subject || said.Text("scope") != claims.Scope ||
			!claims.Audience.Contains("as") || claims.Expiry.Time().Before(time.Now().Add(-time.Minute)) {
			t.Fatalf("accepted %s as %+v", input, claims)
		}
	})
}
