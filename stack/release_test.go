package stack_test

import (
	"encoding/json"
	"flag"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	lt "authlab/internal/testkit/labtest"
	"authlab/stack"
)

var keepAs = flag.String("keep-database", "", "write a fixture with this name, such as format-2, for later releases to open")

// savedCredentials is what the clients of a kept database hold. Its keys and secrets were made for this test alone.
type savedCredentials struct {
	ClientID, ClientSecret                  string
	AccessTokens                            []string
	RevokedAccessToken                      string
	Refresh, RotatedRefresh, RevokedRefresh string
	// BoundRefresh is bound to the DPoP key with the thumbprint BoundTo. Both are "" in format 1.
	BoundRefresh, BoundTo string
}

func keptConfig(path string) stack.Config {
	const century = 100 * 365 * 24 * time.Hour
	return stack.Config{
		DB: path, ResourceID: "http://localhost:3000", Issuer: "http://localhost:4000", AutoApprove: "alice",
		Verify: "introspect", TokenTTL: century, RefreshTTL: century, RefreshGrace: -1, DPoP: "optional",
	}
}

func keepDatabase(t *testing.T, name string) {
	config := keptConfig(filepath.Join(t.TempDir(), "authlab.db"))
	var k savedCredentials
	for _, config.Algorithm = range []string{"RS256", "EdDSA", "ES256"} {
		lab := lt.Start(t, config)
		k.AccessTokens = append(k.AccessTokens, lab.Tokens().At("access_token"))
		lt.Must(t, lab.Close())
	}
	lab := lt.Start(t, config)
	client := lab.Register(`{"client_name":"Kept client","redirect_uris":["` + lt.Redirect + `"],"token_endpoint_auth_method":"client_secret_post"}`)
	k.ClientID, k.ClientSecret = client.At("client_id"), client.At("client_secret")
	tokens := lab.Redeem(lab.Code("client_id", k.ClientID, "scope", "gifts:read gifts:write"), k.login()...).Want(http.StatusOK)
	lab.Call(tokens.At("access_token"), "add_gift", `{"title":"Crème brûlée torch 🔥","recipient":"Zoë","notes":"a\nb"}`)
	lab.Call(tokens.At("access_token"), "delete_gift", `{"id":2}`)
	k.RotatedRefresh = tokens.At("refresh_token")
	k.Refresh = lab.Refresh(k.RotatedRefresh, k.login()...).At("refresh_token")
	k.RevokedRefresh, k.RevokedAccessToken = lab.Tokens().At("refresh_token"), lab.Tokens().At("access_token")
	lab.Revoke(k.RevokedRefresh)
	lab.Revoke(k.RevokedAccessToken)
	holder := lab.WithKey()
	k.BoundRefresh, k.BoundTo = holder.Tokens().At("refresh_token"), holder.Key.Thumbprint
	lt.Must(t, lab.Close())

	copyFile(t, config.DB, "testdata/"+name+".db")
	text, _ := json.MarshalIndent(k, "", "  ")
	lt.Must(t, os.WriteFile("testdata/"+name+".json", append(text, '\n'), 0o644))
}

func (k savedCredentials) login() []string {
	return []string{"client_id", k.ClientID, "client_secret", k.ClientSecret}
}

// copyFile never overwrites, so a released fixture cannot be remade by mistake.
func copyFile(t *testing.T, from, to string) {
	content, err := os.ReadFile(from)
	lt.Must(t, err)
	file, err := os.OpenFile(to, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644)
	lt.Must(t, err)
	_, err = file.Write(content)
	lt.Must(t, err)
	lt.Must(t, file.Close())
}

func schemaOf(t *testing.T, path string) string {
	return lt.Query(t, path, `SELECT group_concat(sql, ';' ORDER BY name) FROM sqlite_schema`)
}

func TestEachReleasesDatabaseOpensWhole(t *testing.T) {
	if *keepAs != "" {
		keepDatabase(t, *keepAs)
	}
	fresh := onDisk(t)
	lt.Start(t, fresh)
	fixtures, _ := filepath.Glob("testdata/format-*.db")
	lt.Equal(t, len(fixtures) > 0, true)
	for _, fixture := range fixtures {
		var k savedCredentials
		text, err := os.ReadFile(strings.TrimSuffix(fixture, ".db") + ".json")
		lt.Must(t, err)
		lt.Must(t, json.Unmarshal(text, &k))
		config := keptConfig(onDisk(t).DB)
		copyFile(t, fixture, config.DB)
		lab := lt.Start(t, config)
		lt.Equal(t, schemaOf(t, config.DB), schemaOf(t, fresh.DB))

		for _, token := range k.AccessTokens {
			gifts := lab.Call(token, "list_my_gifts", "{}").Want(http.StatusOK, "Found 3 gifts", "Sourdough")
			lt.Equal(t, gifts.At("result.structuredContent.gifts.2"), `{"id":6,"notes":"a\nb","recipient":"Zoë","title":"Crème brûlée torch 🔥"}`)
		}
		lab.Call(k.RevokedAccessToken, "whoami", "{}").Want(http.StatusUnauthorized, "revoked")
		lab.Refresh(k.RevokedRefresh).WantError(http.StatusBadRequest, "invalid_grant")
		lab.Redeem(lab.Code("client_id", k.ClientID), k.login()...).Want(http.StatusOK)
		refreshed := lab.Refresh(k.Refresh, k.login()...).Want(http.StatusOK)
		lab.Call(refreshed.At("access_token"), "add_gift", `{"title":"Kite"}`).Want(http.StatusOK, "Added gift 7")
		lab.Refresh(k.RotatedRefresh, k.login()...).Want(http.StatusBadRequest, "already rotated")
		if k.BoundRefresh != "" {
			lab.WithKey().Refresh(k.BoundRefresh).Want(http.StatusBadRequest, "invalid_grant", "a proof by the key "+k.BoundTo)
		}
	}
}
