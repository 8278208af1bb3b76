package rules_test

import (
	"encoding/base64"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"authlab/internal/check/rules"
	"authlab/internal/finding"
	"authlab/internal/oauth/discovery"
	"authlab/internal/oauth/jwtutil"
	lt "authlab/internal/testkit/labtest"
	"authlab/internal/traffic"
)

const (
	notesURL  = "https://notes.example/mcp"
	issuerURL = "https://id.example"
)

// answerOf is a JSON reply, unless headers say otherwise.
func answerOf(status int, body string, headers ...string) *traffic.Exchange {
	reply := &traffic.Exchange{Method: "POST", URL: issuerURL + "/x?code=secret", Status: status, Body: body, Header: http.Header{"Content-Type": {"application/json"}}}
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		reply.Header.Set(name, value)
	}
	return reply
}

func queryOf(text string) url.Values {
	query, _ := url.ParseQuery(text)
	return query
}

func jwtOf(claims string) string {
	encode := func(text string) string { return base64.RawURLEncoding.EncodeToString([]byte(text)) }
	return encode(`{"alg":"ES256"}`) + "." + encode("{"+claims+"}") + ".c2ln"
}

func claimsOf(claims string) jwtutil.Object { return jwtutil.Peek(jwtOf(claims)).Claims }

// ruling is a rule's answer and what it should be: a code with its level and party, or nothing, and words from its text.
type ruling struct {
	found             *finding.Finding
	code, kind, words string
}

func checkRulings(t *testing.T, rulings []ruling) {
	t.Helper()
	for i, r := range rulings {
		var f finding.Finding
		if r.found != nil {
			f = *r.found
			lt.Equal(t, f.Summary != "" && f.Expected != "" && f.Fix != "", true)
		}
		lt.Equal(t, strings.TrimSpace(fmt.Sprintln(i, f.Code, f.Level, f.Party)), strings.TrimSpace(fmt.Sprintln(i, r.code, r.kind)))
		text := strings.Join([]string{f.Summary, f.Expected, f.Got, f.Fix}, " ")
		lt.Contains(t, text, r.words)
		lt.Lacks(t, text, "=secret", "eyJ")
	}
}

func TestRulesAboutTheServer(t *testing.T) {
	t.Parallel()
	challenge := func(headers ...string) *finding.Finding { return rules.Challenge(answerOf(401, "", headers...)) }
	document := `{"resource":"` + notesURL + `","authorization_servers":["` + issuerURL + `"]`
	read, lab := []string{"read"}, discovery.Server{Scopes: []string{"read"}, Console: "http://localhost:1"}
	checkRulings(t, []ruling{
		{found: challenge(`WWW-Authenticate: Basic realm="x", bearer resource_metadata="https://notes.example/m"`)},
		{found: challenge(`WWW-Authenticate: DPoP algs="ES256", resource_metadata="https://notes.example/m"`)},
		{challenge(), "challenge_missing", "error server", "401"},
		{challenge(`X-Amzn-Remapped-Www-Authenticate: Bearer`), "challenge_renamed", "error server", "gateway"},
		{challenge(`X-Challenge: Bearer resource_metadata="x"`), "challenge_renamed", "error server", "X-Challenge"},
		{challenge(`WWW-Authenticate: Bearer realm="x"`), "challenge_incomplete", "note server", "guess"},
		{challenge(`WWW-Authenticate: Bearer resource_metadata="/.well-known/x"`), "challenge_incomplete", "error server", "absolute"},

		{found: rules.ResourceMetadata(answerOf(200, document+`,"unknown":null}`, "Content-Type: application/json; charset=utf-8"))},
		{rules.ResourceMetadata(answerOf(200, document+"}", "Content-Type: text/plain")), "resource_metadata_invalid", "error server", "Go SDK"},
		{rules.ResourceMetadata(answerOf(200, document+`,"authorization_servers":[]}`)), "resource_metadata_invalid", "error server", "authorization_servers: []"},
		{rules.ResourceMetadata(answerOf(200, document+`,"scopes_supported":[null]}`)), "resource_metadata_invalid", "error server", "list of strings"},

		{found: rules.ResourceMatch("https://NOTES.example:443/mcp", notesURL+"?tenant=1")},
		{rules.ResourceMatch("https://notes.example", notesURL), "resource_mismatch", "note server", "VS Code"},
		{rules.ResourceMatch("http://notes.example/mcp", notesURL), "resource_mismatch", "error server", "behind TLS"},
		{rules.ResourceMatch("https://notes.example/m", notesURL), "resource_mismatch", "error server", "public URL"},

		{found: rules.Secure("http://[::1]:1/token", finding.Issuer)},
		{rules.Secure("http://id.example/token?code=secret", finding.Issuer), "url_insecure", "error issuer", "http://id.example/token"},

		{found: rules.Scopes(read, []string{"read", "write"}, discovery.Server{Scopes: []string{"openid"}})},
		{rules.Scopes(read, []string{"other"}, discovery.Server{Scopes: read}), "scopes_disagree", "note server", "allowed"},
		{rules.Scopes(read, []string{"read", "write"}, lab), "scopes_disagree", "note server", "does not list write"},
		{rules.Scopes(read, []string{"other"}, lab), "scopes_disagree", "error server", "scope mismatch"},
		{found: rules.ScopeAudience([]string{"https://www.googleapis.com/auth/drive", "api://notes/read"}, "api://notes")},
		{rules.ScopeAudience([]string{"api://1234/read"}, notesURL), "scopes_disagree", "note server", notesURL + "/read"},

		{found: rules.Endpoint("token endpoint", finding.Issuer, answerOf(400, ""))},
		{rules.Endpoint("token endpoint", finding.Issuer, answerOf(404, "")), "endpoint_failed", "error issuer", "path prefix"},
		{rules.Endpoint("MCP endpoint", finding.Server, answerOf(421, "")), "endpoint_failed", "error server", "allowed hosts"},
		{rules.Endpoint("MCP endpoint", finding.Server, answerOf(502, "")), "endpoint_failed", "error server", "is up"},
	})
}

func TestRulesAboutTheIssuer(t *testing.T) {
	t.Parallel()
	const endpoints = `{"issuer":"x","authorization_endpoint":"https://a","token_endpoint":"https://t","response_types_supported":["code"]`
	const tokens = `{"access_token":"a","token_type":"bearer"`
	openID := answerOf(200, endpoints+"}")
	openID.URL = issuerURL + discovery.OpenIDPath
	promising, asked := discovery.Server{Issuer: issuerURL, SendsIssuer: true}, queryOf("state=s&scope=read&resource="+notesURL)
	checkRulings(t, []ruling{
		{found: rules.ServerMetadata(answerOf(200, endpoints+"}"))},
		{rules.ServerMetadata(openID), "server_metadata_invalid", "error issuer", "no id_token_signing_alg_values_supported"},
		{rules.ServerMetadata(answerOf(200, endpoints+`,"registration_endpoint":""}`)), "server_metadata_invalid", "error issuer", "leave the member out"},
		{rules.ServerMetadata(answerOf(200, endpoints+`,"token_endpoint":"/token"}`)), "server_metadata_invalid", "error issuer", "absolute"},
		{found: rules.CodeFlow(discovery.Server{})},
		{rules.CodeFlow(discovery.Server{ResponseTypes: []string{"token"}}), "code_flow_unsupported", "error issuer", "token"},
		{rules.IssuerMatch(issuerURL+"/", issuerURL), "metadata_issuer_mismatch", "error server", "trailing slash"},
		{rules.PKCE(discovery.Server{ChallengeMethods: []string{"plain"}}), "pkce_unadvertised", "error issuer", "plain"},

		{found: rules.Registration(answerOf(200, `{"client_id":"c","redirect_uris":["http://127.0.0.1/cb"],"logo_uri":""}`))},
		{rules.Registration(answerOf(201, `{"client_id":"c"}`)), "registration_failed", "error issuer", "no redirect_uris"},
		{rules.Registration(answerOf(400, `{"error":"invalid_redirect_uri"}`)), "registration_failed", "error issuer", "loopback"},

		{found: rules.Authorization(asked, queryOf("code=secret"))},
		{rules.Authorization(asked, queryOf("error=access_denied")), "authorization_failed", "note issuer", "denied"},
		{rules.Authorization(asked, queryOf("error=invalid_target")), "authorization_failed", "error issuer", notesURL},
		{found: rules.State(queryOf(""), queryOf("code=secret"))},
		{rules.State(asked, queryOf("state=t")), "state_not_returned", "error issuer", "another state"},
		{found: rules.Iss(discovery.Server{Issuer: issuerURL}, queryOf(""))},
		{rules.Iss(promising, queryOf("iss="+issuerURL+"/")), "iss_not_returned", "error issuer", issuerURL + "/"},

		{found: rules.TokenReply(answerOf(200, tokens+`,"expires_in":"3600"}`))},
		{rules.TokenReply(answerOf(200, tokens+`,"expires_in":"1h"}`)), "token_reply_invalid", "error issuer", "seconds"},
		{rules.TokenReply(answerOf(200, tokens+`,"token_type":"user"}`)), "token_reply_invalid", "error issuer", "token_type: user"},
		{rules.TokenReply(answerOf(200, "access_token=secret")), "token_reply_invalid", "error issuer", "form-encoded"},
		{rules.TokenReply(answerOf(200, `{"access_token":["=secret"]}`)), "token_reply_invalid", "error issuer", "access_token as a list"},
		{rules.TokenReply(answerOf(200, `{"error":"bad_verification_code"}`)), "token_request_failed", "error issuer", "bad_verification_code"},
		{rules.TokenReply(answerOf(401, `{"error":"invalid_client"}`)), "token_request_failed", "error client", "ID and secret"},
		{rules.TokenReply(answerOf(301, "", "Location: /token/")), "token_request_failed", "error issuer", "Publish as token_endpoint"},
		{rules.TokenReply(answerOf(415, "")), "token_request_failed", "error issuer", "x-www-form-urlencoded"},
	})
}

func TestRulesAboutAToken(t *testing.T) {
	t.Parallel()
	now := time.Unix(1_800_000_000, 0)
	const good = `"iss":"` + issuerURL + `","aud":"` + notesURL + `","exp":1800000600`
	missing, invalid := answerOf(401, "no bearer token\n", "Content-Type: text/plain"), answerOf(401, `{"error":"invalid_token"}`)
	refused := func(token string, reply, anonymous *traffic.Exchange) *finding.Finding {
		return rules.FreshToken(rules.Refused{Token: token, Resource: notesURL, Issuer: issuerURL, Reply: reply, Anonymous: anonymous, Now: now})
	}
	proven := func(token, tokenType, problem string) *finding.Finding {
		return rules.FreshToken(rules.Refused{Token: token, TokenType: tokenType, GoodProof: true, Reply: answerOf(401, "", `WWW-Authenticate: DPoP error="`+problem+`"`), Now: now})
	}
	checkRulings(t, []ruling{
		{found: rules.Audience(claimsOf(`"aud":["account","`+notesURL+`/"]`), notesURL)},
		{rules.Audience(claimsOf(`"aud":"api://1234"`), notesURL), "audience_mismatch", "note issuer", "shares"},
		{rules.Audience(claimsOf(`"aud":"https://notes.example/other"`), notesURL), "audience_mismatch", "error issuer", "/other"},
		{rules.Audience(claimsOf(`"aud":"app","azp":"app"`), notesURL), "audience_mismatch", "error issuer", "is the client"},
		{rules.Audience(claimsOf(`"aud":[]`), notesURL), "audience_mismatch", "error issuer", "no audience"},
		{found: rules.Lifetime(claimsOf(good), now)},
		{rules.Lifetime(claimsOf(`"exp":"1800000600"`), now), "token_never_expires", "error issuer", `exp: "1800000600"`},
		{rules.Lifetime(claimsOf(`"exp":1e300`), now), "token_never_expires", "error issuer", "thousands of years"},
		{rules.Lifetime(claimsOf(`"iat":1700000000,"exp":1800000600`), now), "token_long_lived", "note issuer", "days"},

		{refused(jwtOf(good), missing, missing), "authorization_stripped", "error server", "strips"},
		{refused(jwtOf(good), invalid, invalid), "authorization_stripped", "error server", "unless"},
		{refused(jwtOf(good+`,"aud":"https://other.example"`), invalid, invalid), "audience_mismatch", "error issuer", "other.example"},
		{refused(jwtOf(good+`,"aud":"`+notesURL+`/"`), invalid, missing), "audience_mismatch", "error issuer", "spelt differently"},
		{refused(jwtOf(good), answerOf(401, `{"message":"jwt audience invalid"}`), missing), "audience_mismatch", "error server", "Expect as aud"},
		{refused(jwtOf(good+`,"iss":"x"`), invalid, missing), "issuer_mismatch", "error issuer", `iss: "x"`},
		{refused(jwtOf(good+`,"exp":1`), invalid, missing), "token_expired", "error issuer", "1970"},
		{proven("opaque", "bearer", "invalid_token"), "fresh_token_refused", "error issuer", "gave a bearer token"},
		{proven(jwtOf(good), "DPoP", "invalid_dpop_proof"), "fresh_token_refused", "error issuer", "gave a bearer token"},
		{proven(jwtOf(good+`,"cnf":{}`), "", "invalid_dpop_proof"), "fresh_token_refused", "error server", "htu"},
		{proven("opaque", "DPoP", "use_dpop_nonce"), "dpop_nonce_needed", "error server", "does not give one"},
		{refused("eyJhbGciOiJub25lIn0."+strings.Split(jwtOf(good), ".")[1]+".", invalid, missing), "algorithm_refused", "error issuer", "unsigned"},
		{refused("opaque", invalid, missing), "fresh_token_refused", "error server", "introspect"},
		{refused(jwtOf(good), answerOf(401, `{"error":"bad `+jwtOf(good)+`"}`), nil), "fresh_token_refused", "error server", "alg ES256"},
	})
}
