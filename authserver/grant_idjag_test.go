package authserver_test

import (
	"encoding/base64"
	"strings"
	"testing"
	"time"

	lt "authlab/internal/testkit/labtest"
	"authlab/stack"
)

func TestAnIDJAGIsRedeemedUntilItExpiresWithNoRefreshToken(t *testing.T) {
	t.Parallel()
	c := startCompany(t, stack.Config{Strict: true, Verify: "introspect"})
	_, grant := c.grants("scope", "gifts:read gifts:write")
	for asked, granted := range map[string]string{"": "gifts:read gifts:write", "gifts:read offline_access": "gifts:read"} {
		reply := c.redeemGrant(grant, "scope", asked).Want(200)
		lt.Equal(t, c.Codes()+reply.At("refresh_token")+reply.At("token_type")+" "+reply.At("scope"), "Bearer "+granted)
		token := reply.At("access_token")
		lt.Equal(t, lt.Claim(token, "aud")+" "+lt.Claim(token, "client_id")+" "+lt.Claim(token, "scope"), c.ResourceID()+" demo-service "+granted)
		lt.Equal(t, c.Gifts(token), "Found 3 gifts")
	}
	_, grant = c.grants("resource", calendarID)
	lt.Equal(t, lt.Claim(c.redeemGrant(grant).Want(200).At("access_token"), "aud"), calendarID)
}

func TestAnIDJAGIsRefused(t *testing.T) {
	t.Parallel()
	c := startCompany(t, stack.Config{})
	idToken, grant := c.grants()
	c.redeemGrant(c.resign(grant), "resource", c.ResourceID(), "scope", "gifts:read").Want(200) // so each change below is the cause
	unsigned := base64.RawURLEncoding.EncodeToString([]byte(`{"alg":"none","typ":"oauth-id-jag+jwt"}`)) + "." + strings.Split(grant, ".")[1] + "."
	const invalid = "invalid_grant"
	c.wantRefusals(c.redeemGrant, []refusal{
		{"an ID token", idToken, nil, invalid, "id_jag_type_wrong", "ID token"},
		{"an access token", c.Token("alice"), nil, invalid, "id_jag_type_wrong", "is an access token"},
		{"no JWT", "gibberish", nil, invalid, "id_jag_malformed", ""},
		{"in quotes", `"` + grant + `"`, nil, invalid, "id_jag_malformed", "quot"},
		{"no signature", unsigned, nil, invalid, "id_jag_malformed", ""},
		{"a signature by an unknown key", c.forge(grant), nil, invalid, "id_jag_signature_invalid", ""},
		{"another issuer", c.resign(grant, "iss", c.Issuer()), nil, invalid, "id_jag_issuer_mismatch", ""},
		{"another audience", c.resign(grant, "aud", "https://as.example"), nil, invalid, "id_jag_audience_mismatch", ""},
		{"a second audience", c.resign(grant, "aud", `["`+c.Issuer()+`","https://as.example"]`), nil, invalid, "id_jag_audience_mismatch", ""},
		{"another client", grant, as("other"), invalid, "id_jag_client_mismatch", ""},
		{"a public client", c.resign(grant, "client_id", "demo"), []string{"client_id", "demo", "client_secret", ""}, "invalid_client", "id_jag_client_public", ""},
		{"no secret", grant, []string{"client_secret", ""}, "invalid_client", "client_auth_failed", ""},
		{"expired", c.resign(grant, "exp", "1"), nil, invalid, "id_jag_expired", ""},
		{"no jti", c.resign(grant, "jti", ""), nil, invalid, "id_jag_malformed", ""},
		{"not yet valid", c.resign(grant, "nbf", "9999999999"), nil, invalid, "id_jag_malformed", "nbf"},
		{"a removed user", c.resign(grant, "sub", "carol"), nil, invalid, "grant_invalid", "no account"},
		{"a resource not served", c.resign(grant, "resource", "https://else.example"), nil, invalid, "id_jag_resource_mismatch", ""},
		{"another resource asked for", grant, []string{"resource", calendarID}, "invalid_target", "id_jag_resource_mismatch", ""},
		{"a wider scope", grant, []string{"scope", "gifts:read gifts:write"}, "invalid_scope", "id_jag_scope_wider", ""},
		{"an identity scope", grant, []string{"scope", "gifts:read openid"}, "invalid_scope", "id_jag_scope_wider", ""},
	})
}

func TestTheProvidersKeySurvivesARestart(t *testing.T) {
	t.Parallel()
	config := stack.Config{Issuer: "http://localhost:9", ResourceID: "http://localhost:7", TokenTTL: 4 * time.Minute}
	c := startCompany(t, config)
	idToken, grant := c.grants()
	lt.Must(t, c.Close())
	config.DB, config.Algorithm = c.db, "EdDSA"
	c = startCompany(t, config)
	c.redeemGrant(grant).Want(200)
	again := c.exchange(idToken).Want(200)
	lt.Equal(t, again.At("expires_in"), "240")
	c.redeemGrant(again.At("access_token")).Want(200)
}

func TestAnIDJAGBuysABoundTokenUnderDPoP(t *testing.T) {
	t.Parallel()
	c := startCompany(t, stack.Config{DPoP: "nonce"})
	_, grant := c.grants()
	c.redeemGrant(grant).Want(400)
	lt.Equal(t, c.Codes(), "dpop_proof_missing")

	holder := c.WithKey()
	reply := holder.Form("/token", c.grantForm(grant)).Want(200)
	token := reply.At("access_token")
	lt.Equal(t, reply.At("token_type")+lt.At(lt.Claim(token, "cnf"), "jkt"), "DPoP"+holder.Key.Thumbprint)
	lt.Equal(t, holder.Gifts(token), "Found 3 gifts")
	c.Call(token, "list_my_gifts", "{}").Want(401)
}
