package rules_test

import (
	"encoding/base64"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4/jwt"
	"golang.org/x/oauth2"

	"authlab/internal/finding"
	"authlab/internal/oauth/dpop"
	"authlab/internal/rules"
	lt "authlab/internal/testkit/labtest"
	"authlab/internal/traffic"
)

const (
	notesURL  = "https://notes.example/mcp"
	aboutURL  = "https://notes.example/.well-known/oauth-protected-resource/mcp"
	issuerURL = "https://id.example"

	// These lack their closing brace, so that a test can add a member or replace one.
	resourceDocument = `{"resource":"` + notesURL + `","authorization_servers":["` + issuerURL + `"]`
	serverDocument   = `{"issuer":"` + issuerURL + `","authorization_endpoint":"` + issuerURL + `/a","token_endpoint":"` + issuerURL + `/t",` +
		`"registration_endpoint":"` + issuerURL + `/r","response_types_supported":["code"],"code_challenge_methods_supported":["S256"]`
	tokenDocument = `{"access_token":"opaque","token_type":"bearer","expires_in":600`
	goodClaims    = `"iss":"` + issuerURL + `","aud":"` + notesURL + `","exp":1800000600`
)

var now = time.Unix(1_800_000_000, 0)

// The steps of a healthy flow, in order.
const (
	challenge = iota
	resourceMetadata
	serverMetadata
	register
	authorize
	redeem
	call
)

// change edits one exchange of a healthy flow.
type change func(*traffic.Exchange)

// reply is JSON, unless headers say otherwise.
func reply(status int, body string, headers ...string) change {
	return func(x *traffic.Exchange) {
		x.Status, x.Body, x.Header = status, body, http.Header{"Content-Type": {"application/json"}}
		for _, header := range headers {
			name, value, _ := strings.Cut(header, ": ")
			x.Header.Set(name, value)
		}
	}
}

func redirect(query string) change { return reply(302, "", "Location: "+lt.Redirect+"?"+query) }

func to(address string) change { return func(x *traffic.Exchange) { x.URL = address } }

// sending sets a parameter of the request, or removes it if value is "".
func sending(name, value string) change {
	return func(x *traffic.Exchange) {
		params := x.Clone().Params()
		if params.Set(name, value); value == "" {
			params.Del(name)
		}
		if x.Method == http.MethodPost {
			x.RequestBody = params.Encode()
		} else {
			x.URL = x.Endpoint() + "?" + params.Encode()
		}
	}
}

func both(changes ...change) change {
	return func(x *traffic.Exchange) {
		for _, change := range changes {
			change(x)
		}
	}
}

func jwtOf(claims string) string {
	encode := func(text string) string { return base64.RawURLEncoding.EncodeToString([]byte(text)) }
	return encode(`{"alg":"ES256"}`) + "." + encode("{"+claims+"}") + "." + encode(strings.Repeat("s", 64))
}

func issuing(token string) change { return reply(200, tokenDocument+`,"access_token":"`+token+`"}`) }

func healthyFlow() []*traffic.Exchange {
	exchange := func(method, address, mediaType, body string, answer change) *traffic.Exchange {
		x := &traffic.Exchange{Method: method, URL: address, RequestHeader: http.Header{"Content-Type": {mediaType}}, RequestBody: body, Time: now}
		answer(x)
		return x
	}
	const json = "application/json"
	asked := url.Values{
		"response_type": {"code"}, "client_id": {"app"}, "redirect_uri": {lt.Redirect}, "scope": {"read"}, "state": {"s"}, "resource": {notesURL},
		"code_challenge": {oauth2.S256ChallengeFromVerifier(lt.Verifier)}, "code_challenge_method": {"S256"},
	}
	form := url.Values{
		"grant_type": {"authorization_code"}, "client_id": {"app"}, "code": {"secret-code-of-some-length"}, "code_verifier": {lt.Verifier},
		"redirect_uri": {lt.Redirect}, "resource": {notesURL},
	}
	client := `{"client_id":"app","redirect_uris":["` + lt.Redirect + `"],"token_endpoint_auth_method":"none","application_type":"native"}`
	return []*traffic.Exchange{
		exchange("POST", notesURL, json, lt.CallBody("notes", "{}"),
			reply(401, "no bearer token\n", "Content-Type: text/plain", `WWW-Authenticate: Bearer resource_metadata="`+aboutURL+`", scope="read"`)),
		exchange("GET", aboutURL, "", "", reply(200, resourceDocument+"}")),
		exchange("GET", issuerURL+"/.well-known/oauth-authorization-server", "", "", reply(200, serverDocument+"}")),
		exchange("POST", issuerURL+"/r", json, client, reply(201, client)),
		exchange("GET", issuerURL+"/a?"+asked.Encode(), "", "", redirect("state=s&code="+form.Get("code"))),
		exchange("POST", issuerURL+"/t", traffic.FormType, form.Encode(), reply(200, tokenDocument+"}")),
		exchange("POST", notesURL, json, lt.CallBody("notes", "{}"), reply(200, `{"jsonrpc":"2.0","id":1,"result":{}}`)),
	}
}

// changes holds the edits of a healthy flow, by step.
type changes map[int]change

// play judges a healthy flow up to its last changed step, and returns that exchange.
func (c changes) play() (*traffic.Exchange, *traffic.Flow) {
	steps, flow, last := healthyFlow(), &traffic.Flow{Site: &traffic.Site{}}, 0
	for step, change := range c {
		change(steps[step])
		last = max(last, step)
	}
	if steps[call].RequestHeader.Get("Authorization") == "" {
		steps[call].RequestHeader.Set("Authorization", "Bearer "+steps[redeem].Field("access_token"))
	}
	for _, x := range steps[:last+1] {
		flow.Site.Identify(x)
		rules.Judge(x, flow)
	}
	return steps[last], flow
}

// expectation is the findings of a flow's last exchange, as level, party and code, and words from their text.
type expectation struct {
	changes
	findings, words string
}

func expect(t *testing.T, all []expectation) {
	t.Helper()
	for i, want := range all {
		x, _ := want.play()
		found := slices.DeleteFunc(x.Findings, func(f finding.Finding) bool { return f.Code == finding.TokenMissing.Code && !f.IsError() })
		text := fmt.Sprint(found)
		if got := verdicts(found); got != want.findings || !strings.Contains(text, want.words) {
			t.Errorf("row %d: got %q, want %q with %q: %s", i+1, got, want.findings, want.words, text)
		}
		for _, f := range found {
			lt.Equal(t, f.Summary != "" && f.Expected != "" && f.Fix != "", true)
		}
		lt.Lacks(t, text, "secret-code", "=secret", "eyJ")
	}
}

var proofKey, _ = dpop.NewKey()

// proving adds a DPoP proof, and token under that scheme.
func proving(t *testing.T, token string) change {
	return func(x *traffic.Exchange) {
		claims := dpop.NewClaims(x.Method, x.URL, token, "")
		claims.IssuedAt = jwt.NumericDate(now.Unix())
		proof, err := proofKey.Sign(claims)
		lt.Must(t, err)
		if x.RequestHeader.Set(dpop.Header, proof); token != "" {
			x.RequestHeader.Set("Authorization", "DPoP "+token)
		}
	}
}
