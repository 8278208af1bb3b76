package rules

import (
	"cmp"
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"testing"

	"authlab/internal/finding"
	"authlab/internal/oauth/protected"
	"authlab/internal/traffic"
)

// explainAll explains every kind of refusal, about every parameter, for a request that has value everywhere.
func explainAll(lab *traffic.Lab, value string, check func(*finding.Refusal)) {
	names := []string{
		"", "client_id", "client_secret", "code", "code_challenge", "code_challenge_method", "code_verifier", "grant_type",
		"redirect_uri", "refresh_token", "resource", "response_type", "scope", "token_endpoint_auth_method", "jwks_uri", "DPoP",
	}
	params := url.Values{value: {value}}
	for _, name := range names[1:] {
		params.Set(name, value)
	}
	for _, step := range []string{traffic.StepAuthorize, traffic.StepToken, traffic.StepCall} {
		x := &traffic.Exchange{
			Server: traffic.ServerOf(step), Step: step, Method: http.MethodPost, URL: "http://localhost/" + url.PathEscape(value),
			RequestHeader: http.Header{"Authorization": {"DPoP " + value}}, RequestBody: params.Encode(),
		}
		for _, g := range groups {
			for _, rule := range g.Rules {
				for _, name := range names {
					refusal := finding.Kind{Code: rule.Code}.Refuse("http://localhost:3000", value).About(name, "http://localhost/cb")
					if rule.Explain != nil {
						check(cmp.Or(rule.Explain(x, lab, refusal), refusal))
					}
				}
			}
		}
	}
}

// Advice is worked out from anything that a caller sends, and goes into logs, so it must never quote that.
func FuzzAdviceNeverQuotes(f *testing.F) {
	for _, seed := range []string{"", `"SECRET"`, "gifts:read,SECRET", "http://localhost:3000/SECRET?SECRET#SECRET", "%", "urn:SECRET:code", "ory_ac_SECRET&"} {
		f.Add(seed)
	}
	lab := &traffic.Lab{Resources: []protected.Resource{{ID: "http://localhost:3000"}}, Issuer: "http://localhost:4000"}
	f.Fuzz(func(t *testing.T, value string) {
		if strings.Contains(value, "SECRET=") {
			t.Skip("the name of a merged parameter is quoted")
		}
		explainAll(lab, value, func(refusal *finding.Refusal) {
			if strings.Contains(refusal.Summary+refusal.Fix, "SECRET") {
				t.Fatalf("%q is quoted in: %s", value, refusal)
			}
		})
	})
}

func TestAdviceAboutAnotherServerNamesNothingOfTheLab(t *testing.T) {
	ofTheLab := regexp.MustCompile(`authlab|demo|config file|RESOURCE_ID|--[a-z]|this server gives|not issued here`)
	for _, value := range []string{"", "other", "https://app.example/cb", "urn:ietf:params:oauth:grant-type:token-exchange", "ory_ac_cut"} {
		explainAll(nil, value, func(refusal *finding.Refusal) {
			if ofTheLab.MatchString(refusal.Error()) {
				t.Errorf("for %q: %s", value, refusal)
			}
		})
	}
}

func FuzzAdviceOnATokenNeverRepeatsIt(f *testing.F) {
	for _, seed := range [][2]string{{"", ""}, {"Bearer ", ""}, {"${", "}"}, {`{"access_token":"`, `"}`}, {"eyJhbGci.", ".x"}, {"ory_rt_", ""}, {"", " more"}} {
		f.Add(seed[0], seed[1])
	}
	f.Fuzz(func(t *testing.T, before, after string) {
		const secret = "2YotnFZFEjr1zCsicMWpAA0123456789abcdef"
		value := before + secret + after
		for _, refusal := range []*finding.Refusal{
			mistakenToken(value),
			missingToken(&traffic.Exchange{RequestHeader: http.Header{"Authorization": {value}}}),
			missingToken(&traffic.Exchange{URL: "/?" + value}),
			missingToken(&traffic.Exchange{RequestHeader: http.Header{"Cookie": {value}}, RequestBody: value}),
		} {
			if refusal != nil && strings.Contains(refusal.Error(), secret) {
				t.Fatalf("%q is repeated in: %s", value, refusal)
			}
		}
	})
}
