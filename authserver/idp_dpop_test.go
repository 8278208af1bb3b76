package authserver_test

import (
	"net/http"
	"net/url"
	"testing"

	"authlab/internal/oauth/idjag"
	lt "authlab/internal/testkit/labtest"
	"authlab/stack"
)

func TestRedeemingAnIDJAGNamesTheResource(t *testing.T) {
	t.Parallel()
	c := startCompany(t, stack.Config{})
	_, grant := c.grants("resource", calendarID)
	lt.Equal(t, c.redeemGrant(grant).Want(http.StatusOK).At("resource"), calendarID)
}

func TestAProofAtTheIdentityProviderBindsTheIDJAG(t *testing.T) {
	t.Parallel()
	for _, mode := range []string{"optional", "required", "nonce"} {
		c := startCompany(t, stack.Config{DPoP: mode})
		lt.Contains(t, c.Get(c.idp.Auth+"/.well-known/openid-configuration").At("dpop_signing_alg_values_supported"), "ES256")
		idToken, unbound := c.grants()
		lt.Equal(t, lt.Claim(unbound, "cnf"), "")
		c.idp.Form("/token", changed(url.Values{"grant_type": {idjag.GrantExchange}}, as("demo-service")), "DPoP", "garbage").
			WantError(http.StatusBadRequest, "invalid_dpop_proof")

		holder := c.WithKey()
		c.idp = c.idp.Holding(holder.Key).Client
		grant := c.exchange(idToken).Want(http.StatusOK).At("access_token")
		c.redeemGrant(grant).WantError(http.StatusBadRequest, "invalid_grant")
		c.WithKey().Form("/token", c.grantForm(grant)).WantError(http.StatusBadRequest, "invalid_grant")
		token := holder.Form("/token", c.grantForm(grant)).Want(http.StatusOK, "DPoP").At("access_token")
		lt.Equal(t, lt.Claim(token, "cnf"), lt.Claim(grant, "cnf"))
	}
}
