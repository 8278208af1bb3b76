package authserver_test

import (
	"testing"

	lt "authlab/internal/testkit/labtest"
	"authlab/stack"
)

func TestTheDemoClientsTakeTheCallbacksThatRealClientsFix(t *testing.T) {
	t.Parallel()
	lab := lt.Approving(t, stack.Config{Algorithm: "ES256", Clients: []stack.Client{{ID: "mine", RedirectURIs: []string{lt.Redirect}}}})
	for _, origin := range []string{"http://localhost:7777", "http://127.0.0.1:33418"} {
		for _, path := range []string{"/", "/mcp/oauth/callback", "/callback/aZ09-_aZ09-_"} {
			lab.Redeem(lab.Code("redirect_uri", origin+path), "redirect_uri", origin+path).Want(200)
			lt.Equal(t, lab.Codes(), "")
			lab.Code("redirect_uri", origin+path, "client_id", "demo-service")
			lab.Authorize("redirect_uri", origin+path, "client_id", "mine").Want(400, "redirect_mismatch")
		}
		for _, path := range []string{
			"/other", "/callback/", "/callback/elevenchars", "/callback/thirteenchars", "/callback/../../../abc", "/callback/%2e%2e%2fabc",
			"/callback/aZ09-_aZ09-_/x", "/callback/aZ09-_aZ09-_?x", "/callback/aZ09-_aZ09-_\n", "/?x", "//", ".example/callback/aZ09-_aZ09-_",
		} {
			lab.Authorize("redirect_uri", origin+path).Want(400, "redirect_mismatch")
		}
	}
}

func TestALoopbackRedirectMayBeSpelledDifferently(t *testing.T) {
	t.Parallel()
	lab, strict := lt.Approving(t, stack.Config{Algorithm: "ES256"}), lt.Approving(t, stack.Config{Algorithm: "ES256", Strict: true})
	for odd, plain := range map[string]string{
		"http://LOCALHOST/cb": "http://localhost/cb", "HTTP://LocalHost:81/cb": "http://localhost:81/cb", "http://127.0.0.1:81": "http://127.0.0.1:81/",
	} {
		id := lab.Register(redirects(odd)).Want(201).At("client_id")
		lab.Redeem(lab.Code("client_id", id, "redirect_uri", odd), "client_id", id, "redirect_uri", odd).Want(200)
		lt.Equal(t, lab.Codes(), "")
		lab.Redeem(lab.Code("client_id", id, "redirect_uri", plain), "client_id", id, "redirect_uri", odd).Want(200)
		lt.Equal(t, lab.Codes(), "redirect_respelt")

		id = strict.Register(redirects(odd)).At("client_id")
		strict.Authorize("client_id", id, "redirect_uri", plain).Want(400, "redirect_respelt")
		strict.Redeem(strict.Code("client_id", id, "redirect_uri", odd), "client_id", id, "redirect_uri", plain).WantError(400, "invalid_grant")
	}
}

func TestADemoClientHasALongSecretWhichIsGeneratedOffLoopback(t *testing.T) {
	t.Parallel()
	login := []string{"client_id", "demo-confidential", "client_secret", "demo-confidential-secret"}
	lab := lt.Approving(t, stack.Config{Algorithm: "ES256"})
	lab.Redeem(lab.Code(login[:2]...), login...).Want(200)

	exposed := lt.Start(t, stack.Config{Algorithm: "ES256", Issuer: "https://auth.example"})
	exposed.ServiceToken(login...).WantError(401, "invalid_client")
	generated := exposed.Info.Clients[2].Secret
	lt.Equal(t, len(generated) >= 16, true)
	exposed.ServiceToken(append(login, "client_secret", generated)...).Want(200)
}

func TestTheDefaultGrantIsTheInitialScopes(t *testing.T) {
	t.Parallel()
	lab := lt.Approving(t, stack.Config{Algorithm: "ES256", InitialScopes: []string{"gifts:read", "gifts:write"}})
	lt.Equal(t, lab.Tokens("scope", "").At("scope"), "gifts:read gifts:write")
	lt.Equal(t, lab.ServiceToken("scope", "").At("scope"), "gifts:read gifts:write")
	lt.Equal(t, lab.Tokens("scope", "gifts:read").At("scope"), "gifts:read")
}
