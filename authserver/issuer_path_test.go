package authserver_test

import (
	"testing"

	lt "authlab/internal/testkit/labtest"
	"authlab/stack"
)

func TestAnIssuerWithAPathIsServedThere(t *testing.T) {
	t.Parallel()
	for _, path := range []string{"/realms/lab", "/tenant-1/v2.0", "/token"} {
		issuer := "http://localhost:4000" + path
		lab := lt.Start(t, stack.Config{Issuer: issuer + "/", Verify: "introspect", Algorithm: "ES256"})
		listener, browser := lab.Auth, lab.NewBrowser()
		for _, address := range []string{
			listener + "/.well-known/oauth-authorization-server" + path, listener + "/.well-known/openid-configuration" + path,
			listener + path + "/.well-known/openid-configuration", lab.Base + "/.well-known/oauth-authorization-server",
		} {
			metadata := lab.Get(address).Want(200)
			lt.Equal(t, [2]string{metadata.At("issuer"), metadata.At("token_endpoint")}, [2]string{issuer, issuer + "/token"})
		}
		for _, elsewhere := range []string{"/.well-known/oauth-authorization-server", path + "/.well-known/oauth-authorization-server", "/register", path + "x/token"} {
			lab.Get(listener + elsewhere).Want(404)
		}

		lab.Auth += path // the browser goes on from the listener, as the pages' own paths are whole
		consent := browser.Submit(browser.Get(lab.AuthorizeURL()), "username", "alice", "password", "alice").Want(200, "It asks to")
		signIn := browser.Submit(consent, "decision", "switch").Want(200, "Password")
		action, form := lt.Fill(browser.Submit(signIn, "username", "bob", "password", "bob"))
		answer := browser.Form(action, form, "Origin", "http://localhost:4000").Answer()
		lt.Equal(t, answer.Get("iss"), issuer)
		token := lab.Redeem(answer.Get("code")).Want(200).At("access_token")
		lt.Equal(t, [2]string{lt.Claim(token, "iss"), lab.Gifts(token)}, [2]string{issuer, "Found 2 gifts"})

		holder := newKeyHolder(t)
		id := lab.Register(keyClient + `"jwks":` + holder.jwks + `}`).Want(201).At("client_id")
		for audience, status := range map[string]int{issuer: 200, issuer + "/token": 200, issuer + path + "/token": 401, "http://localhost:4000": 401} {
			lab.ServiceToken(holder.assert(lab, id, map[string]any{"aud": audience})...).Want(status)
		}
	}
}
