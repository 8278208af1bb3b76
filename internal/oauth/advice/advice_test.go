package advice

import (
	"net/url"
	"strings"
	"testing"

	"authlab/internal/oauth/protected"
)

// Advice is worked out from anything that a caller sends, and goes into logs, so it must never quote that.
func FuzzAdviceNeverQuotes(f *testing.F) {
	for _, seed := range []string{"", `"SECRET"`, "gifts:read,SECRET", "http://localhost:3000/SECRET?SECRET#SECRET", "%", "urn:SECRET:code", "ory_ac_SECRET&"} {
		f.Add(seed)
	}
	resources := []protected.Resource{{ID: "http://localhost:3000"}}
	f.Fuzz(func(t *testing.T, value string) {
		check := func(summary, fix string) {
			if strings.Contains(summary+fix, "SECRET") {
				t.Fatalf("%q is quoted in: %s %s", value, summary, fix)
			}
		}
		params := url.Values{value: {value}, "redirect_uri": {value}, "code_challenge_method": {value}}
		check(Absent(params, "code"))
		check(ChallengeMethod(params))
		check(Challenge(value))
		check(Verifier(value, value+value))
		check(Scope(value, []string{"gifts:read", "openid"}))
		check(Redirect(params, []string{"http://localhost/cb"}, among(nil)))
		check(SecondRedirect("http://localhost/cb", value))
		check(Unregistrable(value))
		check(Resource(value, resources, "http://localhost:4000"))
		check(Alias(value, resources[0].ID))
		check(GrantType(value, []string{"refresh_token"}))
		check(Presented("code", value))
		check(ClientID(value, []string{"demo"}))
		check(Endpoint(value), "")
	})
}
