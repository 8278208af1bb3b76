package authserver_test

import (
	"encoding/json"
	"net/http"
	"net/url"
	"strconv"
	"testing"
	"time"

	"authlab/internal/oauth/idjag"
	lt "authlab/internal/testkit/labtest"
	"authlab/stack"
	"authlab/stack/stacktest"
)

const (
	accessTokenType = "urn:ietf:params:oauth:token-type:access_token"
	ordersID        = "https://orders.example"
	billingID       = "https://billing.example"
)

func withBackEnds(t *testing.T, config stack.Config) *lt.Lab {
	config.Resources = []stack.Resource{
		{ID: ordersID, Scopes: []stack.Scope{{Name: "orders:read"}, {Name: "orders:write"}}},
		{ID: billingID, Scopes: []stack.Scope{{Name: "billing"}}},
	}
	config.Clients = append(config.Clients, stack.Client{ID: "orders", Secret: "demo-secret", GrantTypes: []string{idjag.GrantExchange}})
	return lt.Approving(t, config)
}

// trade has demo-service exchange a token for one to the orders API, with changes.
func trade(c *lt.Client, token string, changes ...string) lt.Reply {
	return c.Form("/token", changed(url.Values{
		"grant_type": {idjag.GrantExchange}, "subject_token": {token}, "subject_token_type": {accessTokenType}, "resource": {ordersID},
	}, as("demo-service", changes...)))
}

func TestAnExchangeGivesTheUserATokenForTheBackEnd(t *testing.T) {
	t.Parallel()
	lab := withBackEnds(t, stack.Config{})
	lt.Contains(t, lab.Get(lab.Auth+"/.well-known/oauth-authorization-server").At("grant_types_supported"), idjag.GrantExchange)
	issued := lab.Tokens("scope", "openid gifts:read")

	reply := trade(lab.Client, issued.At("access_token")).Want(http.StatusOK)
	lt.Equal(t, lab.Codes(), "")
	lt.Lacks(t, reply.Body, "refresh_token", "id_token")
	lt.Equal(t, reply.At("issued_token_type")+" "+reply.At("token_type")+" "+reply.At("scope"), accessTokenType+" Bearer orders:read")
	token := reply.At("access_token")
	for name, want := range map[string]string{
		"sub": "alice", "aud": ordersID, "client_id": "demo-service", "act": `{"sub":"client:demo-service","client_id":"demo-service"}`,
	} {
		lt.Equal(t, lt.Claim(token, name), want)
		lt.Equal(t, lab.Introspect(token).At(name), want)
	}
	lab.Call(token, "whoami", "{}").Want(http.StatusUnauthorized, "audience")

	wide := trade(lab.Client, issued.At("access_token"), "resource", "", "audience", ordersID, "scope", "orders:write gifts:write openid offline_access")
	lt.Equal(t, lt.Claim(wide.Want(http.StatusOK).At("access_token"), "scope"), "orders:write")

	next := trade(lab.Client, token, "client_id", "orders", "resource", billingID).Want(http.StatusOK).At("access_token")
	lt.Equal(t, lt.At(lt.Claim(next, "act"), "sub")+" "+lt.At(lt.Claim(next, "act"), "act.sub"), "client:orders client:demo-service")

	lt.Lacks(t, lab.Control(http.MethodGet, "/events", "").Body+lab.Control(http.MethodGet, "/flows", "").Body, "ID-JAG", "for a grant")

	lab.Revoke(issued.At("refresh_token")).Want(http.StatusOK)
	lt.Equal(t, lab.Introspect(next).At("active"), "false")
}

func TestAnExchangedTokenExpiresNoLater(t *testing.T) {
	t.Parallel()
	lab := withBackEnds(t, stack.Config{TokenTTL: time.Hour})
	short := lab.Mint(stacktest.Token{TTL: 10 * time.Minute})
	reply := trade(lab.Client, short).Want(http.StatusOK)
	lt.Equal(t, lt.Claim(reply.At("access_token"), "exp"), lt.Claim(short, "exp"))
	seconds, err := strconv.Atoi(reply.At("expires_in"))
	lt.Must(t, err)
	lt.Equal(t, 0 < seconds && seconds <= 600, true)
	lt.Equal(t, trade(lab.Client, lab.Mint(stacktest.Token{TTL: 24 * time.Hour})).At("expires_in"), "3600")
}

func TestOnlyAConfiguredClientWithTheGrantMayExchange(t *testing.T) {
	t.Parallel()
	lab := withBackEnds(t, stack.Config{Clients: []stack.Client{{ID: "plain", Secret: "demo-secret"}}})
	token := lab.Token("alice")
	registered := lab.Register(`{"token_endpoint_auth_method":"client_secret_post","grant_types":["client_credentials","` + idjag.GrantExchange + `"]}`)
	for id, secret := range map[string]string{"demo": "", "plain": "demo-secret", registered.At("client_id"): registered.At("client_secret")} {
		trade(lab.Client, token, "client_id", id, "client_secret", secret).WantError(http.StatusBadRequest, "unauthorized_client")
		lt.Contains(t, lab.Findings()[0].Fix, "grant-types")
	}
	trade(lab.Client, token, "client_secret", "wrong").WantError(http.StatusUnauthorized, "invalid_client")
}

func TestOnlyALiveAccessTokenOfThisIssuerIsExchanged(t *testing.T) {
	t.Parallel()
	for _, typ := range []string{"at+jwt", "JWT"} {
		lab := withBackEnds(t, stack.Config{TokenTyp: typ})
		issued, revoked, ended := lab.Tokens("scope", "openid gifts:read"), lab.Tokens(), lab.Tokens()
		lab.Revoke(revoked.At("access_token")).Want(http.StatusOK)
		lab.Revoke(ended.At("refresh_token")).Want(http.StatusOK)
		tokens := map[string]string{
			"ID token": issued.At("id_token"), "refresh token": issued.At("refresh_token"), "garbage": "garbage",
			"revoked": revoked.At("access_token"), "of a revoked grant": ended.At("access_token"),
			"foreign": withBackEnds(t, stack.Config{Issuer: lab.Issuer(), ResourceID: lab.ResourceID()}).Token("alice"),
			"no sub":  lab.Mint(stacktest.Token{Claims: map[string]json.RawMessage{"sub": []byte("null")}}),
		}
		for _, defect := range []string{"expired", "not-yet-valid", "wrong-audience", "wrong-issuer", "bad-signature", "alg-none", "unknown-key"} {
			tokens[defect] = lab.Mint(stacktest.Token{Defect: defect})
		}
		for name, token := range tokens {
			if reply := trade(lab.Client, token); reply.At("error") != "invalid_request" || lab.Codes() != "subject_token_invalid" {
				t.Errorf("%s, with typ %s: %s %.200s", name, typ, lab.Codes(), reply.Body)
			}
		}
		trade(lab.Client, issued.At("access_token")).Want(http.StatusOK)
		lab.ExpireTokens()
		trade(lab.Client, issued.At("access_token")).Want(http.StatusBadRequest, "expired")
	}
}

func TestAnExchangeNamesItsTypesAndOneOtherResource(t *testing.T) {
	t.Parallel()
	lab := withBackEnds(t, stack.Config{})
	token := lab.Token("alice")
	for _, c := range []struct{ name, value, oauth, words string }{
		{"resource", "", "invalid_target", "a resource parameter"},
		{"resource", lab.ResourceID(), "invalid_target", "a resource other than"},
		{"resource", lab.MCPURL(), "invalid_target", "a resource other than"},
		{"resource", "https://unknown.example", "invalid_target", "--resource"},
		{"audience", billingID, "invalid_target", "two resources"},
		{"scope", "gifts:write", "invalid_scope", "orders:read"},
		{"subject_token", "", "invalid_request", "subject_token"},
		{"subject_token_type", "", "invalid_request", accessTokenType},
		{"subject_token_type", idjag.TokenTypeIDToken, "invalid_request", accessTokenType},
		{"requested_token_type", "urn:ietf:params:oauth:token-type:refresh_token", "invalid_request", accessTokenType},
		{"requested_token_type", idjag.TokenTypeIDJAG, "invalid_request", "--enterprise"},
		{"actor_token", token, "invalid_request", "no actor_token"},
	} {
		trade(lab.Client, token, c.name, c.value).Want(http.StatusBadRequest, c.words).WantError(http.StatusBadRequest, c.oauth)
	}
}

func TestABoundTokenNeverComesBackAsABearerToken(t *testing.T) {
	t.Parallel()
	lab := withBackEnds(t, stack.Config{DPoP: "optional"})
	bound := lab.WithKey().Tokens().At("access_token")
	trade(lab.Client, bound, "resource", lab.ResourceID()).WantError(http.StatusBadRequest, "invalid_target")

	forOrders := trade(lab.Client, bound).Want(http.StatusOK).At("access_token")
	lt.Equal(t, lt.Claim(forOrders, "cnf"), "")
	forBilling := trade(lab.Client, forOrders, "resource", billingID).Want(http.StatusOK).At("access_token")
	for _, token := range []string{forOrders, forBilling} {
		trade(lab.Client, token, "resource", lab.ResourceID()).WantError(http.StatusBadRequest, "invalid_target")
		lt.Equal(t, lab.Codes(), "exchange_target_wrong")
	}

	server := lab.WithKey()
	own := trade(server.Client, bound).Want(http.StatusOK)
	lt.Equal(t, own.At("token_type"), "DPoP")
	lt.Equal(t, lt.Claim(own.At("access_token"), "cnf") == lt.Claim(bound, "cnf"), false)
}
