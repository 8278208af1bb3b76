package stack_test

import (
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	lt "authlab/internal/testkit/labtest"
	"authlab/stack"
)

func TestTokensOutliveAChangeOfAlgorithm(t *testing.T) {
	config := onDisk(t)
	lab := lt.Start(t, config)
	tokens := []string{lab.Token("alice")}
	for _, config.Algorithm = range []string{"EdDSA", "RS256", "ES256"} {
		lab = restart(t, lab, config)
		tokens = append(tokens, lab.Token("alice"))
		lt.Equal(t, lab.Get(lab.Auth+"/.well-known/jwks.json").At("keys.0.alg"), config.Algorithm)
		for _, token := range tokens {
			lt.Equal(t, lab.Gifts(token), "Found 3 gifts")
		}
	}
}

func TestARestartUndoesNothing(t *testing.T) {
	config := onDisk(t)
	lab := lt.Start(t, config)
	expired := lab.Token("bob", "gifts:write")
	lab.Call(expired, "delete_gift", `{"id":4}`).Want(http.StatusOK, "Deleted")
	lab.Call(expired, "delete_gift", `{"id":5}`).Want(http.StatusOK, "Deleted")
	lab.ExpireTokens()

	lab = restart(t, lab, config)
	lab.Call(expired, "whoami", "{}").Want(http.StatusUnauthorized)
	lt.Equal(t, lab.Gifts(lab.Token("bob")), "Found 0 gifts")
}

func TestARemovedUsersGrantsEnd(t *testing.T) {
	config := onDisk(t)
	config.Users, config.AutoApprove = []stack.User{{Name: "carol", Password: "secret"}}, "carol"
	lab := lt.Start(t, config)
	code, refresh := lab.Code(), lab.Tokens().At("refresh_token")

	lab = restart(t, lab, stack.Config{DB: config.DB})
	lab.Redeem(code).Want(http.StatusBadRequest, "invalid_grant", "carol, who has been removed")
	lab.Refresh(refresh).Want(http.StatusBadRequest, "invalid_grant", "carol, who has been removed")
}

func TestARegisteredClientLosesItsOwnTokensOnceTheServerIsPublic(t *testing.T) {
	config := onDisk(t)
	lab := lt.Start(t, config)
	client := lab.Register(`{"grant_types":["client_credentials"]}`)
	login := []string{"client_id", client.At("client_id"), "client_secret", client.At("client_secret")}
	lab.ServiceToken(login...).Want(http.StatusOK)

	config.ResourceID = "https://gifts.example"
	restart(t, lab, config).ServiceToken(login...).WantError(http.StatusBadRequest, "unauthorized_client")
}

// A code's lifetime is not a setting, so the code is aged in the file.
func TestACodeExpires(t *testing.T) {
	config := onDisk(t)
	lab := lt.Approving(t, config)
	code := lab.Code()
	lt.Query(t, config.DB, `UPDATE codes SET expires_at = expires_at - 10 * 60 * 1000`)
	lab.Redeem(code).Want(http.StatusBadRequest, "invalid_grant", "an expired one")
}

func TestSecretsAreStoredHashed(t *testing.T) {
	config := onDisk(t)
	lab := lt.Approving(t, config)
	registered, code := lab.Register(`{"redirect_uris":["http://localhost/cb"]}`), lab.Code()
	tokens := lab.Redeem(code)
	lt.Must(t, lab.Close())

	stored, err := os.ReadFile(config.DB)
	lt.Must(t, err)
	lt.Contains(t, string(stored), registered.At("client_id"))
	for _, secret := range []string{registered.At("client_secret"), code, tokens.At("refresh_token")} {
		lt.Lacks(t, string(stored), strings.Split(secret, ".")...)
	}
}

func TestAnEphemeralDatabaseIsRemoved(t *testing.T) {
	temporary := t.TempDir()
	t.Setenv("TMPDIR", temporary)
	lab := lt.Start(t, stack.Config{})
	files, _ := filepath.Glob(filepath.Join(temporary, "*", "*.db"))
	lt.Equal(t, len(files), 1)
	lt.Must(t, lab.Close())
	files, _ = filepath.Glob(filepath.Join(temporary, "*"))
	lt.Equal(t, len(files), 0)
}
