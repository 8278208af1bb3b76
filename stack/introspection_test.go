package stack_test

import (
	"maps"
	"net/http"
	"testing"

	"authlab/internal/oauth/dpop"
	lt "authlab/internal/testkit/labtest"
	"authlab/stack"
)

// members are changes to the claims of a foreignIssuer's token. nil is sent as null.
type members = map[string]any

func introspecting(t *testing.T, issuer *foreignIssuer) *lt.Lab {
	return lt.Start(t, stack.Config{ExternalIssuer: issuer.name, Verify: "introspect", IntrospectClientID: "gifts", IntrospectClientSecret: "secret"})
}

func active(changes members) members {
	all := members{"active": true}
	maps.Copy(all, changes)
	return all
}

func TestNoOtherKindOfTokenPassesForAnAccessToken(t *testing.T) {
	t.Parallel()
	issuer := startForeignIssuer(t, "")
	for _, lab := range []*lt.Lab{introspecting(t, issuer), lt.Start(t, stack.Config{ExternalIssuer: issuer.name})} {
		for _, c := range []struct {
			marks members
			kind  string
		}{
			{members{"token_type": "Bearer", "token_use": "refresh_token"}, "a refresh token"},
			{members{"token_use": "refresh"}, "a refresh token"},
			{members{"token_use": "id_token"}, "an ID token"},
			{members{"token_use": "device_code"}, "a device code"},
			{members{"token_usage": "authorization_code"}, "an authorization code"},
			{members{"tokenName": "refresh_token"}, "a refresh token"},
			{members{"tokenType": "refresh-token"}, "a refresh token"},
			{members{"token_type": "urn:ietf:params:oauth:token-type:id_token"}, "an ID token"},
			{members{"type": "REFRESH"}, "a refresh token"},
			{members{"typ": "Offline"}, "a refresh token"},
			{members{"typ": "Logout"}, "a logout token"},
			{members{"c_hash": "x"}, "an ID token"},
			{members{"nonce": "x", "scp": nil}, "an ID token"},

			{members{"token_type": "Bearer", "token_use": "access_token"}, ""},
			{members{"token_use": "access", "typ": "Bearer", "nonce": "x", "scp": nil}, ""},
			{members{"token_type": "urn:ietf:params:oauth:token-type:access_token"}, ""},
			{members{"token_use": "user", "type": "id"}, ""},
			{members{"type": "employee", "tokenType": "JWTToken", "nonce": "x"}, ""},
		} {
			reply := lab.Call(issuer.token(lab, active(c.marks)), "whoami", "{}")
			if c.kind == "" {
				reply.Want(http.StatusOK)
				continue
			}
			reply.Want(http.StatusUnauthorized, c.kind)
			lt.Equal(t, lab.Codes(), "token_type_wrong")
		}
	}
}

func TestATokenTypedAsAnAccessTokenMayHaveAnyPrivateClaim(t *testing.T) {
	t.Parallel()
	lab := lt.Start(t, stack.Config{})
	for claims, status := range map[string]int{
		`{"type":"refresh"}`: 200, `{"type":"offline"}`: 200, `{"token_use":"api"}`: 200, `{"at_hash":"x"}`: 200, `{"token_use":"refresh"}`: 401,
	} {
		lab.Call(lab.Control("POST", "/tokens", `{"claims":`+claims+`}`).At("access_token"), "whoami", "{}").Want(status)
	}
}

func TestUsersOfOneClientNeverShareGifts(t *testing.T) {
	t.Parallel()
	issuer := startForeignIssuer(t, "")
	lab := introspecting(t, issuer)
	token := func(name string, user any) string {
		return issuer.token(lab, active(members{"sub": nil, "client_id": "app", name: user}))
	}
	user := func(token string) string {
		return lab.Call(token, "whoami", "{}").Want(http.StatusOK).At("result.structuredContent.user")
	}
	for _, name := range []string{"username", "user_name", "user_id", "uid", "preferred_username", "email"} {
		lab.Call(token(name, name), "add_gift", `{"title":"Kite"}`).Want(http.StatusOK, "Added")
		lt.Equal(t, user(token(name, name)), name)
		lt.Equal(t, lab.Gifts(token(name, name)), "Found 1 gifts")
		lt.Equal(t, lab.Gifts(token(name, "another")), "Found 0 gifts")
	}
	lt.Equal(t, user(token("sub", 9007199254740993)), "9007199254740993")
	lt.Equal(t, user(issuer.token(lab, active(members{"username": "Alice Smith"}))), "alice")

	// A client's own token is not that of a user with the client's name.
	lab.Call(token("username", "app"), "add_gift", `{"title":"Kite"}`).Want(http.StatusOK, "Added")
	lt.Equal(t, lab.Gifts(token("username", "")), "Found 0 gifts")
	lt.Equal(t, user(token("username", "")), "app")
	lt.Equal(t, lab.Codes(), "user_unnamed")
	for _, name := range []string{"sub", "user"} {
		lab.Call(token(name, members{"id": 1}), "whoami", "{}").Want(http.StatusUnauthorized, "cannot read")
	}
	lab.Call(issuer.token(lab, active(members{"sub": nil, "azp": nil})), "whoami", "{}").Want(http.StatusUnauthorized, "no sub claim")
}

func TestAnExternalIssuersBoundTokenNeedsItsKey(t *testing.T) {
	t.Parallel()
	issuer := startForeignIssuer(t, "")
	key, err := dpop.NewKey()
	lt.Must(t, err)
	for _, verify := range []string{"jwt", "introspect"} {
		lab := lt.Start(t, stack.Config{ExternalIssuer: issuer.name, DPoP: "nonce", Verify: verify, IntrospectClientID: "gifts", IntrospectClientSecret: "secret"})
		token := issuer.token(lab, active(members{"token_type": "DPoP", "cnf": members{"jkt": key.Thumbprint, "kc-jkt-type": "DPoP"}}))
		lab.Call(token, "whoami", "{}").Want(http.StatusUnauthorized)
		lt.Equal(t, lab.Codes(), "dpop_bound_as_bearer")

		holder := *lab.Client
		holder.HTTP = &http.Client{Transport: &dpop.Transport{Key: key, Base: lab.HTTP.Transport}}
		holder.Call(token, "whoami", "{}").Want(http.StatusOK, "alice")
	}
}
