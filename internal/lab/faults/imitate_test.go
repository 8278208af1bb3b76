package faults_test

import (
	"net/http"
	"strings"
	"testing"

	"authlab/internal/lab/faults"
	lt "authlab/internal/testkit/labtest"
	"authlab/stack"
)

const (
	openID    = "/.well-known/openid-configuration"
	listTools = `{"jsonrpc":"2.0","id":1,"method":"tools/list"}`
)

func challenge(lab *lt.Lab) string {
	return lab.Call("", "list_my_gifts", "{}").Want(http.StatusUnauthorized).Header.Get("WWW-Authenticate")
}

func missing(lab *lt.Lab, address string) bool { return lab.Get(address).Status == http.StatusNotFound }

func promisesIss(lab *lt.Lab) bool {
	return lab.Get(lab.Auth+serverMetadata).Want(http.StatusOK).At("authorization_response_iss_parameter_supported") == "true"
}

func listsScopes(lab *lt.Lab) bool {
	return lab.Get(lab.Base+resourceMetadata).At("scopes_supported")+lab.Get(lab.Auth+serverMetadata).At("scopes_supported") != ""
}

// signsInAt reports whether a whole flow works with issuer, under its own name.
func signsInAt(lab *lt.Lab, issuer string) bool {
	there := *lab.Client
	there.Auth = issuer
	token := there.Tokens().At("access_token")
	return lt.Claim(token, "iss") == issuer && lab.Gifts(token) != ""
}

func takesOnly(method string) func(*lt.Lab) bool {
	return func(lab *lt.Lab) bool {
		registered := lab.Register(`{"redirect_uris":["` + lt.Redirect + `"],"token_endpoint_auth_method":"private_key_jwt"}`)
		if registered.At("token_endpoint_auth_method") != method {
			return false
		}
		id, secret := registered.At("client_id"), registered.At("client_secret")
		redeems := func(changes []string, headers ...string) bool {
			return lab.Form("/token", lab.CodeForm(lab.Code("client_id", id), append(changes, "client_id", id)...), headers...).Status == http.StatusOK
		}
		return lab.Get(lab.Auth+serverMetadata).At("token_endpoint_auth_methods_supported") == `["`+method+`"]` &&
			redeems(nil) == (method == "none") && redeems(nil, lt.Basic(id, secret)...) == (method == "client_secret_basic") &&
			(secret == "" || redeems([]string{"client_secret", secret}) == (method == "client_secret_post"))
	}
}

// imitationSymptoms says, for each imitation, whether the wire shows it.
var imitationSymptoms = map[string]func(*lt.Lab) bool{
	"lazy-auth": func(lab *lt.Lab) bool { return lab.RPC("", listTools).Status == http.StatusOK && challenge(lab) != "" },
	"metadata-elsewhere": func(lab *lt.Lab) bool {
		address := lab.Base + "/metadata/resource.json"
		return strings.Contains(challenge(lab), `"`+address+`"`) && lab.Get(address).At("resource") == lab.ResourceID() && missing(lab, lab.Base+resourceMetadata)
	},
	"metadata-at-path": func(lab *lt.Lab) bool {
		return challenge(lab) == `Bearer scope="gifts:read"` && lab.Get(lab.Base+resourceMetadata+"/mcp").At("resource") == lab.Base+"/mcp"
	},
	"issuer-path": func(lab *lt.Lab) bool {
		issuer := lab.Get(lab.Base + resourceMetadata).At("authorization_servers.0")
		return lab.Get(lab.Auth+serverMetadata+"/tenant").At("issuer") == issuer && missing(lab, lab.Auth+serverMetadata) && signsInAt(lab, issuer)
	},
	"issuer-path-oidc": func(lab *lt.Lab) bool {
		return lab.Get(lab.Auth+"/tenant"+openID).At("issuer") == lab.Auth+"/tenant" &&
			missing(lab, lab.Auth+serverMetadata+"/tenant") && missing(lab, lab.Auth+openID+"/tenant")
	},
	"issuer-moved": func(lab *lt.Lab) bool {
		issuer := lab.Get(lab.Base + resourceMetadata).At("authorization_servers.0")
		return lab.Call(lab.Tokens().At("access_token"), "whoami", "{}").Status == http.StatusUnauthorized && signsInAt(lab, issuer)
	},
	"no-resource-metadata": func(lab *lt.Lab) bool {
		return missing(lab, lab.Base+resourceMetadata) && !strings.Contains(challenge(lab), "resource_metadata") &&
			lab.Get(lab.Base+serverMetadata).At("issuer") == lab.Base && signsInAt(lab, lab.Base)
	},
	"no-metadata": func(lab *lt.Lab) bool {
		return missing(lab, lab.Base+resourceMetadata) && missing(lab, lab.Base+serverMetadata) && signsInAt(lab, lab.Base)
	},
	"no-scopes":               func(lab *lt.Lab) bool { return !listsScopes(lab) && !strings.Contains(challenge(lab), "scope=") },
	"scope-in-challenge-only": func(lab *lt.Lab) bool { return !listsScopes(lab) && strings.Contains(challenge(lab), "scope=") },
	"scope-in-metadata-only": func(lab *lt.Lab) bool {
		return listsScopes(lab) && challenge(lab) == `Bearer resource_metadata="`+lab.Base+resourceMetadata+`"`
	},
	"no-offline-access": func(lab *lt.Lab) bool {
		return !strings.Contains(lab.Get(lab.Auth+serverMetadata).Body, "offline_access") &&
			lab.Tokens("scope", "gifts:read offline_access").At("scope") == "gifts:read"
	},
	"no-iss":                   func(lab *lt.Lab) bool { return !promisesIss(lab) && !lab.Authorize().Answer().Has("iss") },
	"client-secret-basic-only": takesOnly("client_secret_basic"),
	"client-secret-post-only":  takesOnly("client_secret_post"),
	"public-clients-only":      takesOnly("none"),
}

func TestTheNewIssuerKnowsOnlyItsOwnRegistrations(t *testing.T) {
	t.Parallel()
	lab, metadata := lt.Approving(t, stack.Config{}), `{"redirect_uris":["`+lt.Redirect+`"],"token_endpoint_auth_method":"none"}`
	old := lab.Register(metadata).At("client_id")
	lab.Fault("issuer-moved", 0)
	lab.Auth += "/moved"
	lab.Authorize("client_id", old).Want(http.StatusBadRequest, "another issuer")
	lab.Redeem("code", "client_id", old).WantError(http.StatusUnauthorized, "invalid_client")
	fresh := lab.Register(metadata).At("client_id")
	lab.Redeem(lab.Code("client_id", fresh), "client_id", fresh).Want(http.StatusOK)
}

func TestFaultsFollowAnIssuerWithAPath(t *testing.T) {
	t.Parallel()
	for path, config := range map[string]stack.Config{
		"/tenant":           {Faults: []string{"issuer-path"}},
		"/realms/lab":       {Issuer: "http://localhost/realms/lab"},
		"/realms/lab/moved": {Issuer: "http://localhost/realms/lab", Faults: []string{"issuer-moved"}},
	} {
		config.Faults = append(config.Faults, "issuer-mismatch", "wrong-state", "no-refresh-token", "oidc-discovery-only")
		lab := lt.Approving(t, config)
		root := lab.Info.LocalAuthURL
		lt.Equal(t, missing(lab, root+serverMetadata+path), true)
		lt.Equal(t, lab.Get(root+openID+path).At("issuer"), faults.OtherIssuer)
		lab.Auth = root + path
		lt.Equal(t, lab.Authorize().Answer().Get("state"), "not-xyz")
		tokens := lab.Tokens()
		lt.Equal(t, tokens.At("refresh_token"), "")
		lab.Gifts(tokens.At("access_token"))
	}
}

func TestTheFixtureFollowsAnotherIssuer(t *testing.T) {
	t.Parallel()
	for _, name := range []string{"issuer-moved", "no-resource-metadata"} {
		lab := lt.Start(t, stack.Config{Faults: []string{name}})
		lab.Gifts(lab.Token("alice"))
		lab.RotateKey()
		token := lab.Token("alice")
		lab.Gifts(token)
		lab.ExpireTokens()
		lab.Call(token, "whoami", "{}").Want(http.StatusUnauthorized)
	}
}

func TestTheAPISaysWhichServersAreLegitimate(t *testing.T) {
	t.Parallel()
	lab := lt.Start(t, stack.Config{})
	lt.Equal(t, lab.Control("PUT", "/faults/no-scopes", "{}").At("legitimate"), "true")
	lt.Equal(t, lab.Control("PUT", "/faults/wrong-iss", "{}").At("legitimate"), "false")
}

func TestAVariantNeedsAuthlabsOwnServers(t *testing.T) {
	t.Parallel()
	upstream := lt.Start(t, stack.Config{})
	lab := lt.Start(t, stack.Config{Upstream: upstream.MCPURL()})
	lab.Control("PUT", "/faults/issuer-path", "{}").Want(http.StatusBadRequest, "--upstream")
}
