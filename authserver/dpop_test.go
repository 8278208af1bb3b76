package authserver_test

import (
	"net/url"
	"path/filepath"
	"testing"

	"authlab/internal/oauth/dpop"
	lt "authlab/internal/testkit/labtest"
	"authlab/stack"
)

func withDPoP(t *testing.T, mode string) *lt.Lab {
	return lt.Approving(t, stack.Config{DPoP: mode, Algorithm: "ES256", RefreshGrace: -1})
}

func boundTo(issued lt.Reply) [2]string {
	return [2]string{issued.Want(200).At("token_type"), lt.At(lt.Claim(issued.At("access_token"), "cnf"), "jkt")}
}

// proof returns the header pair of a proof for the token endpoint, after a change.
func proof(t *testing.T, lab *lt.Lab, key *dpop.Key, change func(*dpop.Claims)) []string {
	claims := dpop.NewClaims("POST", lab.Auth+"/token", "", "")
	change(&claims)
	signed, err := key.Sign(claims)
	lt.Must(t, err)
	return []string{"DPoP", signed}
}

func TestEveryGrantIsBoundToTheKeyOfItsProof(t *testing.T) {
	t.Parallel()
	for _, mode := range []string{"optional", "required", "nonce"} {
		lab := withDPoP(t, mode)
		holder := lab.WithKey()
		lt.Contains(t, lab.Get(lab.Auth+"/.well-known/openid-configuration").At("dpop_signing_alg_values_supported"), `"ES256"`)
		issued := holder.Tokens("dpop_jkt", holder.Key.Thumbprint)
		lt.Equal(t, lab.Introspect(issued.At("refresh_token")).At("cnf.jkt"), holder.Key.Thumbprint)
		for _, reply := range []lt.Reply{issued, holder.Tokens(), holder.Refresh(issued.At("refresh_token")), holder.ServiceToken()} {
			lt.Equal(t, boundTo(reply), [2]string{"DPoP", holder.Key.Thumbprint})
			told := lab.Introspect(reply.At("access_token"))
			lt.Equal(t, [2]string{told.At("token_type"), told.At("cnf.jkt")}, boundTo(reply))
		}
		if plain := lab.ServiceToken(); mode == "optional" {
			lt.Equal(t, [2]string{plain.At("token_type"), lt.Claim(plain.At("access_token"), "cnf")}, [2]string{"Bearer", ""})
		} else {
			plain.Want(400, "invalid_dpop_proof", "--dpop optional")
		}
	}
}

func TestABadProofIsRefusedAndSpendsNothing(t *testing.T) {
	t.Parallel()
	lab := withDPoP(t, "optional")
	key, code := lab.WithKey().Key, lab.Code()
	for want, change := range map[string]func(*dpop.Claims){
		"dpop_htm_wrong": func(c *dpop.Claims) { c.Method = "GET" },
		"dpop_htu_wrong": func(c *dpop.Claims) { c.URL = lab.Base + "/token" },
		"dpop_jti_wrong": func(c *dpop.Claims) { c.ID = "" },
		"dpop_iat_old":   func(c *dpop.Claims) { c.IssuedAt -= 3600 },
		"dpop_iat_ahead": func(c *dpop.Claims) { c.IssuedAt += 3600 },
	} {
		lab.Form("/token", lab.CodeForm(code), proof(t, lab, key, change)...).WantError(400, "invalid_dpop_proof")
		lt.Equal(t, lab.Codes(), want)
	}
	for _, notAProof := range []string{"", "x"} {
		lab.Form("/token", lab.CodeForm(code), "DPoP", notAProof).WantError(400, "invalid_dpop_proof")
	}
	good := proof(t, lab, key, func(*dpop.Claims) {})
	lab.Form("/token", lab.CodeForm(code, "code_verifier", ""), good...).WantError(400, "invalid_grant")
	refresh := lab.Form("/token", lab.CodeForm(code), good...).Want(200).At("refresh_token")

	lab.Form("/token", lab.RefreshForm(refresh), good...).WantError(400, "invalid_dpop_proof")
	lt.Equal(t, lab.Codes(), "dpop_proof_replayed")
	lab.Holding(key).Refresh(refresh).Want(200)
}

func TestABoundCodeIsUselessToAThief(t *testing.T) {
	t.Parallel()
	lab := withDPoP(t, "optional")
	owner, thief := lab.WithKey(), lab.WithKey()
	code := lab.Code("dpop_jkt", owner.Key.Thumbprint)
	lab.Redeem(code).WantError(400, "invalid_dpop_proof")
	lt.Equal(t, lab.Codes(), "dpop_proof_missing")
	thief.Redeem(code).WantError(400, "invalid_grant")
	lt.Equal(t, lab.Codes(), "dpop_key_mismatch")

	issued := owner.Redeem(code).Want(200)
	thief.Redeem(code).Want(400, "another key")
	owner.Refresh(issued.At("refresh_token")).Want(200) // the thief's replay revoked nothing
	lt.Equal(t, lab.Authorize("dpop_jkt", owner.Key.Thumbprint+"=").Answer().Get("error"), "invalid_request")
}

func TestAPublicClientsRefreshTokenStaysBoundAcrossRestarts(t *testing.T) {
	t.Parallel()
	config := stack.Config{DB: filepath.Join(t.TempDir(), "authlab.db"), ResourceID: "http://localhost:3000", Algorithm: "ES256", DPoP: "optional"}
	lab := lt.Approving(t, config)
	owner := lab.WithKey()
	refresh := owner.Refresh(lab.Tokens().At("refresh_token")).Want(200).At("refresh_token") // bound from its first proof on
	lt.Must(t, lab.Close())

	config.DPoP = ""
	lab = lt.Approving(t, config)
	lab.Refresh(refresh).Want(400, "invalid_grant", "DPoP is now off")
	lt.Must(t, lab.Close())

	config.DPoP = "optional"
	lab = lt.Approving(t, config)
	for range 2 {
		lab.Refresh(refresh).WantError(400, "invalid_dpop_proof")
		lab.WithKey().Refresh(refresh).Want(400, "invalid_grant", "another key")
		refresh = lab.Holding(owner.Key).Refresh(refresh).Want(200).At("refresh_token")
	}
}

func TestAConfidentialClientMayChangeItsKey(t *testing.T) {
	t.Parallel()
	lab, login := withDPoP(t, "required"), []string{"client_id", "demo-service", "client_secret", "demo-secret"}
	first, second := lab.WithKey(), lab.WithKey()
	refresh := first.Redeem(lab.Code(login[:2]...), login...).At("refresh_token")
	lt.Equal(t, boundTo(second.Refresh(refresh, login...)), [2]string{"DPoP", second.Key.Thumbprint})
}

func TestAClientCanRegisterThatItAlwaysUsesDPoP(t *testing.T) {
	t.Parallel()
	lab := withDPoP(t, "optional")
	client := lab.Register(`{"grant_types":["client_credentials"],"dpop_bound_access_tokens":true}`).Want(201, "dpop_bound_access_tokens")
	login := []string{"client_id", client.At("client_id"), "client_secret", client.At("client_secret")}
	lab.ServiceToken(login...).WantError(400, "invalid_dpop_proof")
	lab.WithKey().ServiceToken(login...).Want(200)
}

func TestAskingForANonceSpendsNeitherCodeNorAssertion(t *testing.T) {
	t.Parallel()
	lab, signer := withDPoP(t, "nonce"), newKeyHolder(t)
	id := lab.Register(`{"redirect_uris":["` + lt.Redirect + `"],"token_endpoint_auth_method":"private_key_jwt","jwks":` + signer.jwks + `}`).At("client_id")
	key, form := lab.WithKey().Key, lab.CodeForm(lab.Code("client_id", id), signer.assert(lab, id, nil)...)
	with := func(nonce string) lt.Reply {
		return lab.Form("/token", form, proof(t, lab, key, func(c *dpop.Claims) { c.Nonce = nonce })...)
	}
	with("").WantError(400, "use_dpop_nonce")
	lt.Equal(t, [2]string{lab.Codes(), lab.Findings()[0].Level}, [2]string{"dpop_nonce_needed", "note"})
	refused := with("made-up")
	refused.WantError(400, "use_dpop_nonce")
	lt.Equal(t, lab.Codes(), "dpop_nonce_wrong")
	lt.Equal(t, with(refused.Header.Get("DPoP-Nonce")).Want(200).Header.Get("DPoP-Nonce") != "", true)
}

func TestUserinfoNeedsTheKeyOfABoundToken(t *testing.T) {
	t.Parallel()
	for _, mode := range []string{"optional", "nonce"} {
		lab := withDPoP(t, mode)
		owner, userinfo := lab.WithKey(), lab.Auth+"/userinfo"
		token := owner.Tokens("scope", "openid").At("access_token")
		lab.Get(userinfo, "Authorization", "Bearer "+token).Want(401, "sent as a bearer token")
		lt.Contains(t, lab.Get(userinfo, "Authorization", "DPoP "+token).Want(401, "no DPoP proof").Header.Get("WWW-Authenticate"), "DPoP algs=", "invalid_dpop_proof")
		lab.WithKey().Get(userinfo, "Authorization", "DPoP "+token).Want(401, "another key")
		lt.Equal(t, lab.Holding(owner.Key).Get(userinfo, "Authorization", "DPoP "+token).Want(200).At("sub"), "alice")
	}
}

func TestWithDPoPOffAProofIsIgnoredWithANote(t *testing.T) {
	t.Parallel()
	lab := withDPoP(t, "")
	lt.Lacks(t, lab.Get(lab.Auth+"/.well-known/openid-configuration").Body, "dpop")
	lt.Lacks(t, lab.Register(`{"grant_types":["client_credentials"],"dpop_bound_access_tokens":true}`).Body, "dpop")
	code := lab.Code("dpop_jkt", lab.WithKey().Key.Thumbprint)
	lt.Equal(t, lab.Codes(), "dpop_ignored")
	lt.Equal(t, lab.WithKey().Redeem(code).Want(200).At("token_type"), "Bearer")
	lt.Equal(t, lab.Codes(), "dpop_ignored")

	bound := lab.Control("POST", "/tokens", `{"scope":"openid","claims":{"cnf":{"jkt":"x"}}}`).Want(200).At("access_token")
	lab.Form("/userinfo", url.Values{}, "Authorization", "Bearer "+bound).Want(401, "DPoP is now off")
}
