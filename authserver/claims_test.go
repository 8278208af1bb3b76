package authserver_test

import (
	"encoding/json"
	"net/http"
	"testing"

	"authlab/internal/oauth/jwtutil"
	lt "authlab/internal/testkit/labtest"
	"authlab/stack"
	"authlab/stack/stacktest"
)

func TestConfiguredClaimsFollowTheTokensSubject(t *testing.T) {
	t.Parallel()
	const org = `{"id":9007199254740993,"name":"Zoë","parent":null}`
	lab := withBackEnds(t, stack.Config{
		Users: []stack.User{{Name: "alice", Claims: `{"roles":["admin"],"org":` + org + "}"}},
		Clients: []stack.Client{{
			ID: "robot", Secret: "demo-secret", RedirectURIs: []string{lt.Redirect}, Claims: `{"roles":["batch"]}`,
		}},
	})
	issued := lab.Tokens("scope", "openid gifts:read")
	access := issued.At("access_token")
	for _, token := range []string{
		access, issued.At("id_token"), lab.Refresh(issued.At("refresh_token")).At("access_token"), lab.Token("alice"), trade(lab.Client, access).At("access_token"),
	} {
		lt.Equal(t, lt.Claim(token, "sub")+lt.Claim(token, "roles")+lt.Claim(token, "org"), `alice["admin"]`+org)
	}
	for _, reply := range []lt.Reply{lab.Introspect(access), lab.Get(lab.Auth+"/userinfo", "Authorization", "Bearer "+access)} {
		lt.Equal(t, reply.At("sub")+reply.At("roles")+reply.At("org"), `alice["admin"]`+org)
	}
	lt.Equal(t, lt.Claim(lab.Mint(stacktest.Token{Claims: map[string]json.RawMessage{"roles": []byte("null")}}), "roles"), "")

	own := lab.ServiceToken("client_id", "robot").Want(http.StatusOK).At("access_token")
	lt.Equal(t, lt.Claim(own, "roles")+lab.Introspect(own).At("roles"), `["batch"]["batch"]`)
	bobs := lab.Redeem(lab.Code("client_id", "robot", "login_hint", "bob"), as("robot")...).Want(http.StatusOK).At("access_token")
	lt.Equal(t, lt.Claim(bobs, "sub")+lt.Claim(bobs, "roles"), "bob")
}

func TestWithTypJWTAnIDTokenIsStillNoAccessToken(t *testing.T) {
	t.Parallel()
	for _, verify := range []string{"jwt", "introspect"} {
		// The client has the resource's name, so its ID token has the right aud.
		const id = "http://localhost:3999"
		lab := lt.Approving(t, stack.Config{
			TokenTyp: "JWT", Verify: verify, ResourceID: id, Clients: []stack.Client{{ID: id, RedirectURIs: []string{lt.Redirect}}},
		})
		issued := lab.Redeem(lab.Code("client_id", id, "scope", "openid gifts:read"), "client_id", id).Want(http.StatusOK)
		for _, token := range []string{issued.At("access_token"), lab.Token("bob"), lab.ServiceToken().At("access_token")} {
			lt.Equal(t, jwtutil.Peek(token).Header.Text("typ"), "JWT")
			lab.Call(token, "whoami", "{}").Want(http.StatusOK)
		}
		for _, defect := range []string{"alg-none", "unknown-key"} {
			lt.Equal(t, jwtutil.Peek(lab.Mint(stacktest.Token{Defect: defect})).Header.Text("typ"), "JWT")
		}
		idToken := issued.At("id_token")
		lt.Equal(t, lt.Claim(idToken, "aud"), id)
		lab.Call(idToken, "whoami", "{}").Want(http.StatusUnauthorized, "ID token")
		lt.Equal(t, lab.Introspect(idToken).At("active"), "false")
		lab.Get(lab.Auth+"/userinfo", "Authorization", "Bearer "+idToken).Want(http.StatusUnauthorized)
	}
}
