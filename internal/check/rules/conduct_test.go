package rules_test

import (
	"strings"
	"testing"

	"authlab/internal/check/rules"
	lt "authlab/internal/testkit/labtest"
	"authlab/internal/traffic"
)

func TestTenTriesAreTooMany(t *testing.T) {
	lt.Equal(t, rules.Tries("authorizations", 9, rules.TooManyTries), nil)
	lt.Equal(t, rules.Tries("authorizations", 10, rules.TooManyTries).Code, "client_loops")
}

func TestGoingOnIsToldWithoutTheQuery(t *testing.T) {
	f := rules.WentOn("the user had said no", "asked again", &traffic.Exchange{Method: "GET", URL: "http://localhost/authorize?state=s", Status: 303})
	lt.Equal(t, f.Code, "warning_ignored")
	lt.Equal(t, f.Got, "GET http://localhost/authorize -> 303")
}

func TestTheFirstScopesFollowTheServer(t *testing.T) {
	for _, c := range []struct{ asked, challenged, published, code string }{
		{"a", "a", "b c", ""},
		{"a b offline_access", "a", "", ""},
		{"b c", "a", "b c", "scope_misjudged"},
		{"c b", "", "b c", ""},
		{"b", "", "b c", "scope_misjudged"},
		{"openid offline_access", "", "", ""},
		{"a", "", "", "scope_misjudged"},
	} {
		code := ""
		if f := rules.FirstScopes(strings.Fields(c.asked), strings.Fields(c.challenged), strings.Fields(c.published)); f != nil {
			code = f.Code
		}
		if code != c.code {
			t.Errorf("%+v: got %q", c, code)
		}
	}
}
