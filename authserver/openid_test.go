package authserver_test

import (
	"net/url"
	"testing"

	lt "authlab/internal/testkit/labtest"
	"authlab/stack"
	"authlab/stack/stacktest"
)

func TestIDTokensAndUserinfoFollowTheScopes(t *testing.T) {
	t.Parallel()
	lab := lt.Approving(t, stack.Config{})
	userinfo := func(token string) lt.Reply { return lab.Get(lab.Auth+"/userinfo", "Authorization", "Bearer "+token) }

	issued := lab.Tokens("scope", "openid email", "nonce", "n")
	for claim, want := range map[string]string{"iss": lab.Issuer(), "aud": "demo", "sub": "alice", "nonce": "n", "email": "alice@example.com", "name": ""} {
		lt.Equal(t, lt.Claim(issued.At("id_token"), claim), want)
	}
	lt.Equal(t, userinfo(issued.At("access_token")).Body, `{"sub":"alice","email":"alice@example.com","email_verified":true}`)
	lt.Equal(t, userinfo(lab.Tokens("scope", "openid profile").At("access_token")).Body, `{"sub":"alice","name":"Alice Example","preferred_username":"alice"}`)

	plain := lab.Tokens()
	lt.Equal(t, plain.At("id_token"), "")
	lt.Contains(t, userinfo(plain.At("access_token")).Want(403).Header.Get("WWW-Authenticate"), `scope="openid"`)
	userinfo(issued.At("id_token")).Want(401)
	lt.Equal(t, lab.Introspect(issued.At("id_token")).At("active"), "false")
	lab.Revoke(issued.At("access_token")).Want(200)
	userinfo(issued.At("access_token")).Want(401)
}

func TestAnIDTokenIsNoAccessTokenEvenForAClientNamedLikeTheResource(t *testing.T) {
	t.Parallel()
	const id = "http://localhost:3000"
	for _, verify := range []string{"jwt", "introspect"} {
		lab := lt.Approving(t, stack.Config{Verify: verify, ResourceID: id, Clients: []stack.Client{{ID: id, RedirectURIs: []string{lt.Redirect}}}})
		token := lab.Redeem(lab.Code("client_id", id, "scope", "openid"), "client_id", id).At("id_token")
		lt.Equal(t, lt.Claim(token, "aud"), lab.ResourceID())
		lab.Call(token, "whoami", "{}").Want(401, "typ")
	}
}

func TestWhoMayIntrospect(t *testing.T) {
	t.Parallel()
	lab := lt.Approving(t, stack.Config{})
	issued := lab.Tokens()
	token := url.Values{"token": {issued.At("access_token")}}
	outsider := lab.Register(`{"grant_types":["client_credentials"]}`)

	lab.Form("/introspect", token).WantError(401, "invalid_client")
	lab.Form("/introspect", token, "Authorization", "Bearer "+issued.At("access_token")).WantError(401, "invalid_client")
	lab.Form("/introspect", token, lt.Basic("demo", "")...).WantError(401, "invalid_client")
	lt.Equal(t, lab.Form("/introspect", token, lt.Basic(outsider.At("client_id"), outsider.At("client_secret"))...).Body, `{"active":false}`)

	access := lab.Form("/introspect", lab.ServiceForm("token", issued.At("access_token")))
	lt.Equal(t, [4]string{access.At("active"), access.At("aud"), access.At("scope"), access.At("token_type")}, [4]string{"true", lab.ResourceID(), "gifts:read", "Bearer"})
	refresh := lab.Introspect(issued.At("refresh_token"))
	lt.Equal(t, [2]string{refresh.At("active"), refresh.At("aud")}, [2]string{"true", ""})
	if life := number(t, refresh.At("exp")) - number(t, access.At("iat")); life < 7*86400 || life > 7*86400+60 {
		t.Errorf("a refresh token's exp is %d s away, want 7 days", life)
	}
	lt.Equal(t, lab.Introspect("nonsense").Body, `{"active":false}`)
}

// A server that trusts "active" alone must be safe too, so these do not go through the guard.
func TestADefectiveTokenIsNotActive(t *testing.T) {
	t.Parallel()
	lab := lt.Start(t, stack.Config{})
	lt.Equal(t, lab.Introspect(lab.Token("alice")).At("active"), "true")
	for _, defect := range []string{"expired", "not-yet-valid", "wrong-issuer", "bad-signature", "alg-none", "unknown-key"} {
		token := lab.Mint(stacktest.Token{Scopes: []string{"openid"}, Defect: defect})
		lt.Equal(t, defect+lab.Introspect(token).Body, defect+`{"active":false}`)
		lab.Get(lab.Auth+"/userinfo", "Authorization", "Bearer "+token).Want(401)
	}
}

func TestRevocation(t *testing.T) {
	t.Parallel()
	lab := lt.Approving(t, stack.Config{})
	issued := lab.Tokens()
	for _, kind := range []string{"access_token", "refresh_token"} {
		lab.Form("/revoke", lab.ServiceForm("token", issued.At(kind))).Want(400)
		lt.Equal(t, lab.Introspect(issued.At(kind)).At("active"), "true")
	}
	lab.Revoke("nonsense").Want(200)
	lab.Revoke("").WantError(400, "invalid_request")

	lab.Revoke(issued.At("access_token")).Want(200)
	lt.Equal(t, lab.Introspect(issued.At("access_token")).At("active"), "false")
	renewed := lab.Refresh(issued.At("refresh_token")).Want(200)

	lab.Revoke(renewed.At("refresh_token")).Want(200)
	lt.Equal(t, lab.Introspect(renewed.At("access_token")).At("active"), "false")
	lab.Refresh(issued.At("refresh_token")).WantError(400, "invalid_grant") // although it is within its grace
}
