package authserver_test

import (
	"encoding/json"
	"net/url"
	"strings"
	"testing"

	lt "authlab/internal/testkit/labtest"
	"authlab/stack"
)

func redirects(uris ...string) string {
	list, _ := json.Marshal(uris)
	return `{"token_endpoint_auth_method":"none","redirect_uris":` + string(list) + `}`
}

func TestRegistrationFillsDefaultsAndIgnoresTheUnknown(t *testing.T) {
	t.Parallel()
	lab := lt.Start(t, stack.Config{})
	reply := lab.Register("\ufeff" + `{"redirect_uris":["https://app.example/cb"],"client_name":"","logo_uri":null,"contacts":[""],"jwks":null,
		"grant_types":["urn:ietf:params:oauth:grant-type:device_code","implicit"],"response_types":["token"],"x-colour":7,"client_id":"demo"}`).Want(201)
	for field, want := range map[string]string{
		"token_endpoint_auth_method": "client_secret_basic", "grant_types": `["authorization_code","refresh_token"]`,
		"response_types": `["code"]`, "client_secret_expires_at": "0",
	} {
		lt.Equal(t, reply.At(field), want)
	}
	lt.Lacks(t, reply.Body, "null", `""`, "x-colour", `"demo"`)
	lt.Lacks(t, lab.Register(redirects(lt.Redirect)).Want(201).Body, "client_secret")
	lt.Lacks(t, lab.Register(`{"grant_types":["client_credentials"]}`).Want(201).Body, "null")
}

func TestBadMetadataRegistersNothing(t *testing.T) {
	t.Parallel()
	lab := lt.Start(t, stack.Config{})
	const good = `{"redirect_uris":["https://app.example/cb"],`
	for metadata, cause := range map[string]string{
		``: "JSON", `null`: "object", `[]`: "object", `{} {}`: "JSON", `{"redirect_uris":"https://app.example"}`: "redirect_uris",
		good + `"token_endpoint_auth_method":"tls_client_auth"}`:                                                "token_endpoint_auth_method",
		good + `"client_name":"` + strings.Repeat("n", 513) + `"}`:                                              "client_name",
		good + `"x":` + strings.Repeat("[", 65) + strings.Repeat("]", 65) + `}`:                                 "nested",
		good + `"token_endpoint_auth_method":"private_key_jwt"}`:                                                "jwks",
		good + `"token_endpoint_auth_method":"private_key_jwt","jwks":{"keys":[{"kty":"oct","k":"c2VjcmV0"}]}}`: "public",
		`{"grant_types":["client_credentials"],"token_endpoint_auth_method":"none"}`:                            "confidential",
	} {
		lab.Register(metadata).Want(400, "invalid_client_metadata", cause)
	}
	lt.Equal(t, lab.Control("GET", "/state", "").At("clients.3"), "")
}

func TestWhichRedirectsCanBeRegistered(t *testing.T) {
	t.Parallel()
	lab := lt.Approving(t, stack.Config{})
	accepted := []string{
		"https://chatgpt.example/connector/oauth?x=1", "http://localhost/cb", "http://127.0.0.1/", "http://[::1]:8080/cb",
		"cursor://anysphere.cursor-mcp/oauth/callback", "mcpjam://oauth/callback", "com.example.app:/callback",
	}
	id := lab.Register(redirects(accepted...)).Want(201).At("client_id")
	for _, uri := range accepted {
		reply := lab.Authorize("client_id", id, "redirect_uri", uri)
		lt.Equal(t, reply.Header.Get("Location")[:len(uri)], uri)
		lab.Redeem(reply.Answer().Get("code"), "client_id", id, "redirect_uri", uri).Want(200)
	}
	for _, uri := range []string{
		"http://app.example/cb", "http://localhost.example/cb", "http://localhost@app.example/", "http://127.0.0.1.example/", "http://localhost:99999/",
		"javascript://x/%0aalert(1)", "JavaScript:alert(1)", "data:text/html,x", "file:///tmp/x", "vbscript://x", "https://app.example/cb#x",
		"https://app.example/cb#", "https://user@app.example/", "https:///cb", "/relative", "localhost:3000/cb", "", " https://app.example",
		"https://app.example/\r\nSet-Cookie: x", `https://app.example\@other.example`, "https://app.example/" + strings.Repeat("a", 2048),
	} {
		reply := lab.Register(redirects(lt.Redirect, uri))
		reply.WantError(400, "invalid_redirect_uri")
		lt.Contains(t, reply.At("error_description"), "redirect")
	}
	lab.Register(redirects()).WantError(400, "invalid_redirect_uri")
	lab.Register(redirects(strings.Fields(strings.Repeat(lt.Redirect+" ", 33))...)).Want(400, "at most 32")
}

func TestOnlyALoopbackRedirectsPortIsFree(t *testing.T) {
	t.Parallel()
	lab := lt.Approving(t, stack.Config{})
	id := lab.Register(redirects("http://localhost:1/cb", "http://127.0.0.1/", "http://[::1]/cb?a=1", "https://app.example/cb")).At("client_id")
	for _, uri := range []string{"http://localhost/cb", "http://localhost:65535/cb", "http://127.0.0.1:33418/", "http://[::1]:9/cb?a=1"} {
		lab.Code("client_id", id, "redirect_uri", uri)
	}
	for _, uri := range []string{
		"http://localhost:1/cb/", "http://localhost:1/CB", "http://localhost:1/cb?a=1", "http://localhost:1/cb#x", "http://localhost:1/x/../cb",
		"http://localhost:1/%63b", "http://127.0.0.1:1/cb", "https://localhost:1/cb", "http://localhost:1@app.example/cb",
		"http://localhost.example:1/cb", "http://[::1]:9/cb?a=2", "https://app.example:8443/cb", "https://app.example/cb/x", "",
	} {
		lt.Equal(t, lab.Authorize("client_id", id, "redirect_uri", uri).Want(400, "<html", "redirect").Header.Get("Location"), "")
	}
	lab.Get(lab.AuthorizeURL()+"&redirect_uri=https://other.example").Want(400, "redirect_uri")
	for _, uri := range []string{"http://127.0.0.1:6274/oauth/callback", "http://localhost:6274/oauth/callback/debug"} {
		lab.Code("redirect_uri", uri)
	}
}

func TestASecretIsAcceptedByBasicOrByForm(t *testing.T) {
	t.Parallel()
	const awkward = "a+b %:c"
	lab := lt.Start(t, stack.Config{Clients: []stack.Client{{ID: "awkward", Secret: awkward}}})
	byBasic := func(id, secret string, changes ...string) lt.Reply {
		return lab.Form("/token", lab.ServiceForm(append([]string{"client_id", "", "client_secret", ""}, changes...)...), lt.Basic(id, secret)...)
	}
	for _, method := range []string{"client_secret_basic", "client_secret_post"} {
		registered := lab.Register(`{"grant_types":["client_credentials"],"token_endpoint_auth_method":"` + method + `"}`)
		id, secret := registered.At("client_id"), registered.At("client_secret")
		byBasic(id, secret).Want(200)
		lab.ServiceToken("client_id", id, "client_secret", secret).Want(200)
		byBasic(id, secret, "client_id", id, "client_secret", secret).Want(200)

		lt.Contains(t, byBasic(id, secret+"x").Want(401).Header.Get("WWW-Authenticate"), "Basic")
		byBasic(id, "").WantError(401, "invalid_client")
		byBasic(id, secret, "client_id", "demo-service").WantError(401, "invalid_client")
		byBasic(id, secret, "client_secret", "another").WantError(401, "invalid_client")
		lab.ServiceToken("client_id", id, "client_secret", "").WantError(401, "invalid_client")
		lab.ServiceToken("client_id", id).WantError(401, "invalid_client")
	}
	byBasic("awkward", url.QueryEscape(awkward)).Want(200)
	byBasic("awkward", awkward).Want(200)
	lab.Form("/revoke", url.Values{"token": {"x"}}, lt.Basic("demo", "")...).Want(200)
	lab.Form("/revoke", url.Values{"token": {"x"}}, lt.Basic("demo", "a secret")...).Want(401)
}
