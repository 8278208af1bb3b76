package authserver_test

import (
	"strings"
	"testing"

	lt "authlab/internal/testkit/labtest"
	"authlab/stack"
)

func TestRefusalsGoBackWithIssAndStateBeforeAnyPage(t *testing.T) {
	t.Parallel()
	lab := lt.Start(t, stack.Config{})
	for _, c := range [][3]string{
		{"response_type", "", "invalid_request"},
		{"response_type", "token", "unsupported_response_type"},
		{"response_type", "code id_token", "unsupported_response_type"},
		{"response_mode", "fragment", "invalid_request"},
		{"code_challenge", "", "invalid_request"},
		{"code_challenge", "short", "invalid_request"},
		{"code_challenge", strings.Repeat("A", 43) + "=", "invalid_request"},
		{"code_challenge", strings.Repeat("a", 64), "invalid_request"},
		{"code_challenge_method", "plain", "invalid_request"},
		{"code_challenge_method", "", "invalid_request"},
		{"resource", "https://other.example", "invalid_target"},
		{"scope", "nonsense", "invalid_scope"},
		{"prompt", "none login", "invalid_request"},
		{"max_age", "-1", "invalid_request"},
		{"request_uri", "https://app.example/request", "request_uri_not_supported"},
	} {
		answer := lab.Authorize(c[0], c[1]).Answer()
		lt.Equal(t, [4]string{answer.Get("error"), answer.Get("iss"), answer.Get("state"), answer.Get("code")}, [4]string{c[2], lab.Issuer(), "xyz", ""})
	}
	lab.Authorize("response_mode", "query").Want(200, "Sign in")
}

func TestStateIsOptionalAndComesBackByteForByte(t *testing.T) {
	t.Parallel()
	lab := lt.Approving(t, stack.Config{})
	for _, state := range []string{"x", "a b+c/d==&code=forged#;%41", "é\U0001F381\xff\r\n", strings.Repeat("s", 10_000)} {
		answer := lab.Authorize("state", state).Answer()
		lt.Equal(t, answer.Get("state"), state)
		lt.Equal(t, len(answer["code"]), 1)
	}
	lt.Equal(t, lab.Get(lab.AuthorizeURL("state", "")+"&state=a;b").Answer().Get("state"), "a;b")
	lt.Equal(t, lab.Authorize("state", "").Answer().Has("state"), false)
	lt.Equal(t, lab.Codes(), "state_missing")
}

func TestOneResourceHasManySpellingsOnEveryLeg(t *testing.T) {
	t.Parallel()
	lab := lt.Approving(t, stack.Config{ResourceID: "http://localhost"})
	spellings := []string{
		"http://localhost/", "HTTP://LOCALHOST", "http://localhost:80", "http://127.0.0.1", "http://[::1]:80/",
		"http://localhost/api/mcp", "http://127.0.0.1/mcp/", lab.Base + "/api/mcp", "http://localhost/api/mcp?utm_source=plugin", "http://localhost?", "",
	}
	for i, spelling := range spellings {
		issued := lab.Redeem(lab.Code("resource", spelling), "resource", spellings[(i+1)%len(spellings)]).Want(200)
		refreshed := lab.Refresh(issued.At("refresh_token"), "resource", spellings[(i+2)%len(spellings)]).Want(200)
		for _, reply := range []lt.Reply{issued, refreshed, lab.ServiceToken("resource", spelling)} {
			lt.Equal(t, lt.Claim(reply.At("access_token"), "aud"), "http://localhost")
		}
		note, other := map[string]string{"": "resource_missing", "http://localhost/": ""}[spelling]
		lt.Equal(t, lab.Codes(), map[bool]string{true: note, false: "resource_alias"}[other])
	}
	code, refresh := lab.Code(), lab.Tokens().At("refresh_token")
	for _, lookalike := range []string{
		"https://localhost", "http://localhost:8080", "http://localhost.example", "http://localhost/other", "http://localhost/api", "http://localhost//",
		"http://localhost/API/MCP", "http://localhost/mcp/../x", "http://localhost/other?x", "http://localhost?x#y", "http://localhost#", "http://user@localhost",
		"http://localhost@other.example", "http://127.0.0.2", "localhost", " http://localhost",
	} {
		lt.Equal(t, lab.Authorize("resource", lookalike).Answer().Get("error"), "invalid_target")
		lab.Redeem(code, "resource", lookalike).WantError(400, "invalid_target")
		lab.Refresh(refresh, "resource", lookalike).WantError(400, "invalid_target")
		lab.ServiceToken("resource", lookalike).WantError(400, "invalid_target")
	}
}

func TestATokenForOneResourceNeverWorksAtAnother(t *testing.T) {
	t.Parallel()
	const notes = "http://localhost:8080/mcp"
	lab := lt.Approving(t, stack.Config{Resources: []stack.Resource{{ID: notes, Scopes: []stack.Scope{{Name: "notes:read"}, {Name: "gifts:read"}}}}})
	lt.Contains(t, lab.Get(lab.Auth+"/.well-known/oauth-authorization-server").At("scopes_supported"), `"gifts:read","gifts:write","notes:read","openid"`)
	lt.Equal(t, lab.Authorize("resource", notes, "scope", "gifts:write").Answer().Get("error"), "invalid_scope")
	lt.Equal(t, lab.Get(lab.AuthorizeURL("resource", notes)+"&resource="+lab.ResourceID()).Answer().Get("error"), "invalid_target")
	lt.Equal(t, lab.Redeem(lab.Code("resource", notes, "scope", ""), "resource", "").At("scope"), "notes:read")

	code := lab.Code("resource", notes)
	lab.Redeem(code, "resource", lab.ResourceID()).WantError(400, "invalid_target")
	issued := lab.Redeem(code, "resource", "").Want(200)
	lab.Refresh(issued.At("refresh_token"), "resource", lab.ResourceID()).WantError(400, "invalid_target")
	for _, reply := range []lt.Reply{issued, lab.Refresh(issued.At("refresh_token"), "resource", "")} {
		lt.Equal(t, lt.Claim(reply.At("access_token"), "aud"), notes)
		lab.Call(reply.At("access_token"), "list_my_gifts", "{}").Want(401, "audience")
	}
}

func TestScopes(t *testing.T) {
	t.Parallel()
	lab := lt.Approving(t, stack.Config{})
	for asked, granted := range map[string]string{
		"": "gifts:read", "gifts:write": "gifts:write", " gifts:read  gifts:read ": "gifts:read", "gifts:write admin": "gifts:write",
		"offline_access": "gifts:read offline_access", "gifts:read offline_access": "gifts:read offline_access",
	} {
		issued := lab.Tokens("scope", asked)
		lt.Equal(t, issued.At("scope"), granted)
		lt.Contains(t, issued.At("refresh_token"), "ory_rt_")
	}
	for _, unknown := range []string{"admin", "GIFTS:READ", "gifts", "gifts:*", "gifts:read,gifts:write", "offline_access admin"} {
		lt.Equal(t, lab.Authorize("scope", unknown).Answer().Get("error"), "invalid_scope")
	}

	id := lab.Register(`{"redirect_uris":["` + lt.Redirect + `"],"token_endpoint_auth_method":"none","scope":"gifts:read"}`).At("client_id")
	lt.Equal(t, lab.Redeem(lab.Code("client_id", id, "scope", "gifts:write"), "client_id", id).At("scope"), "gifts:write")
}

func TestAutoApproveNeedsNoCookieAndHonoursLoginHint(t *testing.T) {
	t.Parallel()
	lab := lt.Approving(t, stack.Config{})
	for hint, user := range map[string]string{"": "alice", "bob": "bob", "BOB@example.com": "bob", "mallory": "alice"} {
		lt.Equal(t, lt.Claim(lab.Tokens("login_hint", hint, "prompt", "consent").At("access_token"), "sub"), user)
	}
	lt.Equal(t, lab.Authorize().Header.Get("Set-Cookie"), "")
}

func TestAForgottenClientIsToldToRegisterAgain(t *testing.T) {
	t.Parallel()
	lab := lt.Approving(t, stack.Config{})
	id := lab.Register(`{"redirect_uris":["` + lt.Redirect + `"],"token_endpoint_auth_method":"none"}`).At("client_id")
	refresh := lab.Redeem(lab.Code("client_id", id), "client_id", id).At("refresh_token")
	lab.Reset()

	lab.Refresh(refresh, "client_id", id).WantError(401, "invalid_client")
	lt.Equal(t, lab.Authorize("client_id", id).Want(400, "<html", "cached registration").Header.Get("Location"), "")
}

func TestMetadataIsTheSameEverywhereAndEachEndpointAnswers(t *testing.T) {
	t.Parallel()
	lab := lt.Start(t, stack.Config{})
	metadata := lab.Get(lab.Auth + "/.well-known/oauth-authorization-server").Want(200)
	lt.Equal(t, lab.Get(lab.Auth+"/.well-known/openid-configuration").Body, metadata.Body)
	lt.Equal(t, lab.Get(lab.Base+"/.well-known/oauth-authorization-server").Body, metadata.Body)
	for field, want := range map[string]string{
		"issuer": lab.Auth, "code_challenge_methods_supported": `["S256"]`, "response_types_supported": `["code"]`,
		"authorization_response_iss_parameter_supported": "true", "client_id_metadata_document_supported": "",
	} {
		lt.Equal(t, metadata.At(field), want)
	}
	for field, status := range map[string]int{
		"authorization_endpoint": 400, "token_endpoint": 405, "registration_endpoint": 405, "introspection_endpoint": 405,
		"revocation_endpoint": 405, "userinfo_endpoint": 401, "jwks_uri": 200,
	} {
		lab.Get(metadata.At(field)).Want(status)
	}
}
