package authserver_test

import (
	"cmp"
	"crypto/x509"
	"encoding/json"
	"net/url"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/go-jose/go-jose/v4"

	"authlab/internal/dbrow"
	"authlab/internal/oauth/idjag"
	"authlab/internal/oauth/jwtutil"
	lt "authlab/internal/testkit/labtest"
	"authlab/stack"
)

const calendarID = "https://calendar.example"

// company is a stack under --enterprise, with a client of its identity provider.
type company struct {
	*lt.Lab
	idp *lt.Client
	t   *testing.T
	db  string
}

func startCompany(t *testing.T, config stack.Config) company {
	config.Enterprise, config.DB = true, cmp.Or(config.DB, filepath.Join(t.TempDir(), "authlab.db"))
	config.Clients = append(config.Clients, stack.Client{ID: "other", Secret: "demo-secret", RedirectURIs: []string{lt.Redirect}})
	config.Resources = []stack.Resource{{ID: calendarID, Scopes: []stack.Scope{{Name: "events"}}}}
	lab := lt.Approving(t, config)
	issuer, err := url.Parse(lab.Issuer())
	lt.Must(t, err)
	lab.Auth = lab.Info.LocalAuthURL + issuer.Path
	idp := *lab.Client
	idp.Auth += "/idp"
	return company{Lab: lab, idp: &idp, t: t, db: config.DB}
}

// as returns the changes that make a request a confidential client's, followed by more.
func as(clientID string, more ...string) []string {
	return append([]string{"client_id", clientID, "client_secret", "demo-secret"}, more...)
}

func changed(form url.Values, changes []string) url.Values {
	for pair := range slices.Chunk(changes, 2) {
		form.Set(pair[0], pair[1]) // an empty value counts as none
	}
	return form
}

func (c company) signInCode(user, clientID string) string {
	return c.idp.Code("client_id", clientID, "scope", "openid offline_access", "resource", "", "login_hint", user)
}

func (c company) signIn(user, clientID string) lt.Reply {
	return c.idp.Redeem(c.signInCode(user, clientID), as(clientID, "resource", "")...).Want(200)
}

func (c company) exchange(idToken string, changes ...string) lt.Reply {
	return c.idp.Form("/token", changed(url.Values{
		"grant_type": {idjag.GrantExchange}, "requested_token_type": {idjag.TokenTypeIDJAG}, "audience": {c.Issuer()}, "resource": {c.ResourceID()},
		"subject_token": {idToken}, "subject_token_type": {idjag.TokenTypeIDToken},
	}, as("demo-service", changes...)))
}

func (c company) grantForm(assertion string, changes ...string) url.Values {
	return changed(url.Values{"grant_type": {idjag.GrantJWTBearer}, "assertion": {assertion}}, as("demo-service", changes...))
}

func (c company) redeemGrant(assertion string, changes ...string) lt.Reply {
	return c.Form("/token", c.grantForm(assertion, changes...))
}

// grants returns alice's ID token, and the ID-JAG that an exchange with changes gives for it.
func (c company) grants(changes ...string) (idToken, grant string) {
	idToken = c.signIn("alice", "demo-service").At("id_token")
	return idToken, c.exchange(idToken, changes...).Want(200).At("access_token")
}

// resign signs a JWT again with the provider's own key, with changes to its claims. An empty value removes one.
func (c company) resign(token string, changes ...string) string {
	var keys []dbrow.Key
	lt.Must(c.t, json.Unmarshal([]byte(lt.Query(c.t, c.db, "SELECT value FROM settings WHERE name = 'identity_provider_keys'")), &keys))
	private, err := x509.ParsePKCS8PrivateKey(keys[0].PKCS8)
	lt.Must(c.t, err)
	return c.signWith(jose.JSONWebKey{Key: private}, token, changes...)
}

// forge signs a JWT again with a new key, under the kid that it had.
func (c company) forge(token string) string {
	private, err := jwtutil.GenerateKey("ES256")
	lt.Must(c.t, err)
	return c.signWith(jose.JSONWebKey{Key: private}, token)
}

func (c company) signWith(key jose.JSONWebKey, token string, changes ...string) string {
	decoded := jwtutil.Peek(token)
	for pair := range slices.Chunk(changes, 2) {
		if decoded.Claims[pair[0]] = jwtutil.Literal(pair[1]); pair[1] == "" {
			delete(decoded.Claims, pair[0])
		}
	}
	key.KeyID = decoded.Header.Text("kid")
	signer, err := jose.NewSigner(jose.SigningKey{Algorithm: jose.ES256, Key: key}, (&jose.SignerOptions{}).WithType(jose.ContentType(decoded.Header.Text("typ"))))
	lt.Must(c.t, err)
	signed, err := jwtutil.Sign(signer, decoded.Claims)
	lt.Must(c.t, err)
	return signed
}

// refusal is a request with its OAuth error, its finding, and some words of the description.
type refusal struct {
	name, token       string
	changes           []string
	oauth, code, says string
}

func (c company) wantRefusals(send func(string, ...string) lt.Reply, refusals []refusal) {
	for _, want := range refusals {
		reply := send(want.token, want.changes...)
		if reply.At("error") != want.oauth || c.Codes() != want.code || !strings.Contains(reply.Body, want.says) || strings.Contains(reply.Body, want.token) {
			c.t.Errorf("%s: got %d with the findings %q: %.300s", want.name, reply.Status, c.Codes(), reply.Body)
		}
	}
}

func TestTheProviderIsASecondIssuerBesideTheFirst(t *testing.T) {
	t.Parallel()
	for _, path := range []string{"", "/realms/lab"} {
		c := startCompany(t, stack.Config{Issuer: "http://localhost:9" + path, Strict: true})
		origin, provider := c.Info.LocalAuthURL, c.Issuer()+"/idp"
		lt.Equal(t, c.Info.IdentityProvider, provider)
		for _, address := range []string{
			c.idp.Auth + "/.well-known/openid-configuration",
			origin + "/.well-known/openid-configuration" + path + "/idp", origin + "/.well-known/oauth-authorization-server" + path + "/idp",
		} {
			metadata := c.Get(address).Want(200, idjag.GrantExchange, idjag.TokenTypeIDJAG)
			lt.Equal(t, metadata.At("issuer")+" "+metadata.At("token_endpoint"), provider+" "+provider+"/token")
			lt.Lacks(t, metadata.Body, "registration_endpoint", "refresh_token")
		}
		c.Get(c.Auth+"/.well-known/openid-configuration").Want(200, idjag.GrantJWTBearer, idjag.Profile)
		c.idp.Register(`{}`).Want(404)
		c.Get(c.idp.Auth+"/.well-known/oauth-authorization-server").Want(404, "oauth-authorization-server"+path+"/idp")

		tokens := c.signIn("bob", "demo-service")
		lt.Equal(t, c.Codes()+tokens.At("refresh_token")+tokens.At("scope"), "openid")
		idToken := tokens.At("id_token")
		lt.Equal(t, lt.Claim(idToken, "iss")+" "+lt.Claim(idToken, "sub"), provider+" bob")
		c.Get(c.idp.Auth+"/userinfo", "Authorization", "Bearer "+tokens.At("access_token")).Want(200, "bob")
		kid := jwtutil.Peek(idToken).Header.Text("kid")
		c.Get(c.idp.Auth+"/.well-known/jwks.json").Want(200, kid)
		lt.Lacks(t, c.Get(c.Auth+"/.well-known/jwks.json").Want(200).Body, kid)

		access := c.redeemGrant(c.exchange(idToken).Want(200).At("access_token")).Want(200).At("access_token")
		lt.Equal(t, c.Gifts(access), "Found 2 gifts")
	}
}

func TestWithoutEnterpriseThereIsNoProvider(t *testing.T) {
	t.Parallel()
	lab := lt.Start(t, stack.Config{})
	lab.Get(lab.Auth + "/idp/.well-known/openid-configuration").Want(404)
	lt.Lacks(t, lab.Get(lab.Auth+"/.well-known/openid-configuration").Body, "urn:", "grant_profiles")
	lab.ServiceToken("grant_type", idjag.GrantJWTBearer, "assertion", "x").WantError(400, "unsupported_grant_type")
}

func TestWhatOneIssuerGivesIsUselessAtTheOther(t *testing.T) {
	t.Parallel()
	for _, verify := range []string{"jwt", "introspect"} {
		c := startCompany(t, stack.Config{Verify: verify})
		tokens := c.signIn("alice", "demo-service")
		grant := c.exchange(tokens.At("id_token")).Want(200).At("access_token")
		for _, token := range []string{tokens.At("id_token"), tokens.At("access_token"), grant} {
			c.Call(token, "list_my_gifts", "{}").Want(401)
			c.Get(c.Auth+"/userinfo", "Authorization", "Bearer "+token).Want(401)
			lt.Equal(t, c.Introspect(token).At("active"), "false")
		}
		for _, resource := range []string{"", c.ResourceID(), c.Info.IdentityProvider} {
			c.Redeem(c.signInCode("alice", "demo-service"), as("demo-service", "resource", resource)...).WantError(400, "invalid_grant")
			c.idp.Redeem(c.Code("scope", "openid"), "resource", resource).WantError(400, "invalid_grant")
		}
		c.idp.Form("/token", c.grantForm(grant)).WantError(400, "unsupported_grant_type")
		c.idp.ServiceToken().WantError(400, "unsupported_grant_type")
	}
}

func TestTheProviderHasItsOwnPagesAndSessions(t *testing.T) {
	t.Parallel()
	lab := lt.Start(t, stack.Config{Enterprise: true})
	browser := lab.NewBrowser()
	signIn := strings.Replace(lab.AuthorizeURL("scope", "openid"), "/authorize", "/idp/authorize", 1)
	consent := browser.Submit(browser.Get(signIn).Want(200, "Identity provider", `action="/idp/authorize/sign-in"`), "username", "alice", "password", "alice")
	_, form := lt.Fill(consent.Want(200, "your company account"))
	lt.Lacks(t, consent.Body, "gifts:", "renew")
	browser.Form("/authorize/consent", form).Want(400, "sign_in_stale")
	lt.Equal(t, browser.Submit(consent).Answer().Get("iss"), lab.Info.IdentityProvider)

	browser.Get(signIn).Want(200, "It asks to")
	browser.Authorize().Want(200, "Authorization server", "Password")
	lab.Reset()
	browser.Get(signIn).Want(200, "Password")
}

func TestTheProviderServesOnlyClientsThatTheCompanySetUp(t *testing.T) {
	t.Parallel()
	c := startCompany(t, stack.Config{})
	id := c.Register(`{"redirect_uris":["` + lt.Redirect + `"]}`).Want(201).At("client_id")
	c.idp.Authorize("client_id", id, "scope", "openid").Want(400)
	lt.Equal(t, c.Codes(), "client_unapproved")
	c.exchange("x", "client_id", "outsider").Want(401, "add the client to the config file")
}

func TestTheExchangeGivesAnIDJAG(t *testing.T) {
	t.Parallel()
	c := startCompany(t, stack.Config{})
	idToken, _ := c.grants()
	reply := c.exchange(idToken, "audience", c.Issuer()+"/", "resource", c.MCPURL(), "scope", "gifts:write offline_access gifts:read").Want(200)
	for name, want := range map[string]string{
		"issued_token_type": idjag.TokenTypeIDJAG, "token_type": "N_A", "expires_in": "300", "scope": "gifts:write gifts:read", "refresh_token": "",
	} {
		lt.Equal(t, reply.At(name), want)
	}
	grant := reply.At("access_token")
	lt.Equal(t, jwtutil.Peek(grant).Header.Text("typ"), "oauth-id-jag+jwt")
	for name, want := range map[string]string{
		"iss": c.Issuer() + "/idp", "sub": "alice", "aud": c.Issuer(), "resource": c.ResourceID(), "client_id": "demo-service", "email": "alice@example.com",
	} {
		lt.Equal(t, lt.Claim(grant, name), want)
	}
	lt.Equal(t, c.exchange(idToken, "resource", "").Want(200).At("scope")+c.Codes(), "gifts:read")
}

func TestTheExchangeRefuses(t *testing.T) {
	t.Parallel()
	c := startCompany(t, stack.Config{})
	idToken, grant := c.grants()
	const request, subject = "invalid_request", "subject_token_invalid"
	c.wantRefusals(c.exchange, []refusal{
		{"no JWT", "gibberish", nil, request, subject, "signed JWT"},
		{"a signature by an unknown key", c.forge(idToken), nil, request, subject, "a signature by"},
		{"the other issuer's ID token", c.Tokens("scope", "openid").At("id_token"), nil, request, subject, "a signature by"},
		{"another iss", c.resign(idToken, "iss", "https://idp.example"), nil, request, subject, "https://idp.example"},
		{"an ID-JAG", c.resign(grant, "aud", "demo-service"), nil, request, subject, "typ oauth-id-jag+jwt"},
		{"another client's", c.signIn("alice", "other").At("id_token"), nil, request, subject, "one for other"},
		{"expired", c.resign(idToken, "exp", "1"), nil, request, subject, "not expired"},
		{"a removed user", c.resign(idToken, "sub", "carol"), nil, request, subject, "removed"},
		{"a wrong secret", idToken, []string{"client_secret", "guess"}, "invalid_client", "client_auth_failed", ""},
		{"another type wanted", idToken, []string{"requested_token_type", ""}, request, "parameter_invalid", "requested_token_type"},
		{"another type given", idToken, []string{"subject_token_type", "saml2"}, request, "parameter_invalid", "subject_token_type"},
		{"no audience", idToken, []string{"audience", ""}, request, "parameter_invalid", "audience"},
		{"another audience", idToken, []string{"audience", "https://as.example"}, "invalid_target", "exchange_audience_unknown", "authorization_servers"},
		{"the MCP server as audience", idToken, []string{"audience", c.ResourceID()}, "invalid_target", "exchange_audience_unknown", "is the MCP server"},
		{"another resource", idToken, []string{"resource", "https://else.example"}, "invalid_target", "resource_unknown", ""},
		{"another resource's scope", idToken, []string{"scope", "events"}, "invalid_scope", "scope_invalid", ""},
	})
	c.Reset()
	c.wantRefusals(c.exchange, []refusal{{"after a reset", idToken, nil, request, subject, "revoked"}})
}

func TestThePolicySaysWhoMayHaveWhat(t *testing.T) {
	t.Parallel()
	c := startCompany(t, stack.Config{EnterprisePolicy: []stack.EnterpriseRule{
		{Clients: []string{"demo-service"}, Scopes: []string{"gifts:read"}},
		{Users: []string{"alice"}, Scopes: []string{"gifts:write"}},
	}})
	for _, want := range []struct{ user, client, asked, granted, code string }{
		{"alice", "demo-service", "gifts:read gifts:write", "gifts:read gifts:write", ""},
		{"bob", "demo-service", "gifts:read gifts:write", "gifts:read", "policy_narrowed"},
		{"alice", "other", "gifts:read gifts:write", "gifts:write", "policy_narrowed"},
		{"bob", "demo-service", "gifts:write", "access_denied", "policy_denied"},
		{"bob", "other", "", "access_denied", "policy_denied"},
	} {
		reply := c.exchange(c.signIn(want.user, want.client).At("id_token"), as(want.client, "scope", want.asked)...)
		lt.Equal(t, lt.Claim(reply.At("access_token"), "scope")+reply.At("error")+" "+c.Codes(), want.granted+" "+want.code)
	}
}

func TestAnEnterpriseSettingThatCannotWorkIsRefused(t *testing.T) {
	t.Parallel()
	read := []string{"gifts:read"}
	with := func(rule stack.EnterpriseRule) stack.Config {
		return stack.Config{Algorithm: "ES256", Enterprise: true, EnterprisePolicy: []stack.EnterpriseRule{{Scopes: read}, rule}}
	}
	for complaint, config := range map[string]stack.Config{
		`enterprise-policy[1].users: "alcie" is not one of alice, bob`:                with(stack.EnterpriseRule{Users: []string{"alcie"}, Scopes: read}),
		`enterprise-policy[1].clients: "dem" is not one of demo,`:                     with(stack.EnterpriseRule{Clients: []string{"dem"}, Scopes: read}),
		`enterprise-policy[1].scopes: "openid" is not one of gifts:read, gifts:write`: with(stack.EnterpriseRule{Scopes: []string{"openid"}}),
		"enterprise-policy[1]: a rule needs scopes":                                   with(stack.EnterpriseRule{Users: []string{"bob"}}),
		"enterprise-policy: it applies only with --enterprise":                        {EnterprisePolicy: []stack.EnterpriseRule{{Scopes: read}}},
		"--external-issuer turns off":                                                 {Enterprise: true, ExternalIssuer: "http://localhost:9"},
	} {
		_, err := stack.Start(t.Context(), config)
		lt.Fails(t, err, complaint)
	}
}
