package stack_test

import (
	"net/http"
	"testing"

	lt "authlab/internal/testkit/labtest"
	"authlab/stack"
)

const resourceMetadata = "/.well-known/oauth-protected-resource"

func TestTheMetadataTheAudienceAndTheGuardAgree(t *testing.T) {
	for _, c := range []struct{ id, metadataURL, endpoint string }{
		{"https://gifts.example", "https://gifts.example" + resourceMetadata, "/"},
		{"https://gifts.example/", "https://gifts.example" + resourceMetadata, "/mcp"},
		{"https://gifts.example:8443/v1/gifts", "https://gifts.example:8443" + resourceMetadata + "/v1/gifts", "/v1/gifts"},
		{"http://127.0.0.1:9/api/mcp", "http://127.0.0.1:9" + resourceMetadata + "/api/mcp", "/api/mcp"},
	} {
		lab := lt.Approving(t, stack.Config{ResourceID: c.id, InsecurePublic: true})
		lt.Equal(t, lab.Get(lab.Base+resourceMetadata).At("resource"), c.id)
		lt.Contains(t, lab.RPC("", "{}").Header.Get("WWW-Authenticate"), `resource_metadata="`+c.metadataURL+`"`)

		for _, token := range []string{
			lab.Tokens().At("access_token"), lab.Tokens("resource", "").At("access_token"), lab.ServiceToken().At("access_token"), lab.Token("bob"),
		} {
			lt.Equal(t, lt.Claim(token, "aud"), c.id)
			lab.Do("POST", lab.Base+c.endpoint, lt.CallBody("whoami", "{}"), lt.MCPHeaders(token)...).Want(http.StatusOK, "structuredContent")
		}
		for _, audience := range []string{lab.Base, "http://localhost:3000"} {
			token := lab.Control("POST", "/tokens", `{"claims":{"aud":"`+audience+`"}}`).At("access_token")
			lab.Call(token, "whoami", "{}").Want(http.StatusUnauthorized, "audience")
		}
	}
}

func TestAnIdentifierWithAPathHasSuffixedMetadata(t *testing.T) {
	lab := lt.Start(t, stack.Config{ResourceID: "https://gifts.example/v1/gifts"})
	lt.Equal(t, lab.MCPURL(), "https://gifts.example/v1/gifts")
	lt.Equal(t, lab.Get(lab.Base+resourceMetadata+"/v1/gifts").At("resource"), lab.MCPURL())
	lab.Get(lab.Base + resourceMetadata + "/mcp").Want(http.StatusNotFound)
}

// .invalid never resolves, so a call by way of the public name would be a 503.
func TestAPublicIssuerIsStillReachedLocally(t *testing.T) {
	for _, verify := range []string{"jwt", "introspect"} {
		lab := lt.Start(t, stack.Config{Issuer: "https://login.invalid/", Verify: verify})
		lt.Equal(t, lab.Get(lab.Base+resourceMetadata).At("authorization_servers"), `["https://login.invalid"]`)
		lt.Equal(t, lab.Get(lab.Auth+"/.well-known/openid-configuration").At("token_endpoint"), "https://login.invalid/token")
		lt.Equal(t, lab.Gifts(lab.Token("alice")), "Found 3 gifts")
	}
}
