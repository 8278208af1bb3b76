package stack_test

import (
	"net/http"
	"path/filepath"
	"testing"

	lt "authlab/internal/testkit/labtest"
	"authlab/stack"
)

// fill adds 10,000 clients, 100,000 grants with their codes and refresh tokens, and 997 gifts for alice.
func fill(b *testing.B, path string) {
	const random, never = "hex(randomblob(21))", "9000000000000"
	lt.Query(b, path, lt.UpTo(10_000)+`INSERT INTO clients SELECT i, `+random+`, '', '{"redirect_uris":["http://localhost/cb"]}', 0 FROM n;`+
		lt.UpTo(100_000)+`INSERT INTO grants SELECT `+random+`, 'demo', 'alice', 'http://localhost:3000', 'gifts:read', 0, 0, `+never+`, 0 FROM n;
		INSERT INTO codes SELECT `+random+`, id, '', '', '', expires_at, 1, '' FROM grants;
		INSERT INTO refresh_tokens SELECT `+random+`, id, expires_at, NULL, '' FROM grants;`+
		lt.UpTo(997)+`INSERT INTO gifts (issuer, subject, title, recipient, notes) SELECT '', 'alice', 'Gift ' || i, 'Someone', 'A note' FROM n`)
}

// BenchmarkData times single requests over HTTP, on a new database and on one with ten times the usual data.
func BenchmarkData(b *testing.B) {
	for _, size := range []string{"new", "large"} {
		config := stack.Config{DB: filepath.Join(b.TempDir(), "authlab.db"), ResourceID: "http://localhost:3000", AutoApprove: "alice"}
		lt.Must(b, lt.Start(b, config).Close())
		if size == "large" {
			fill(b, config.DB)
		}
		b.Run(size+"/start", func(b *testing.B) {
			for b.Loop() {
				lt.Must(b, lt.Start(b, config).Close())
			}
		})
		lab := lt.Start(b, config)
		alice, bob, refresh := lab.Token("alice", "gifts:read", "gifts:write"), lab.Token("bob"), lab.Tokens().At("refresh_token")
		client := lab.Register(`{"grant_types":["client_credentials"]}`)
		for _, request := range []struct {
			name string
			make func()
		}{
			{"list-bob", func() { lab.Call(bob, "list_my_gifts", "{}").Want(http.StatusOK, "Found 2") }},
			{"list-alice", func() { lab.Call(alice, "list_my_gifts", "{}").Want(http.StatusOK, "Found") }},
			{"update-gift", func() { lab.Call(alice, "update_gift", `{"id":1,"notes":"New"}`).Want(http.StatusOK, "Updated") }},
			{"client-token", func() {
				lab.ServiceToken("client_id", client.At("client_id"), "client_secret", client.At("client_secret")).Want(http.StatusOK)
			}},
			{"authorize-and-redeem", func() { lab.Tokens() }},
			{"refresh", func() { refresh = lab.Refresh(refresh).Want(http.StatusOK).At("refresh_token") }},
			{"introspect", func() { lab.Introspect(refresh).Want(http.StatusOK, `"active":true`) }},
		} {
			b.Run(size+"/"+request.name, func(b *testing.B) {
				for b.Loop() {
					request.make()
				}
			})
		}
	}
}
