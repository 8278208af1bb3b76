package bearer

import (
	"net/http"
	"strings"
	"testing"

	"authlab/internal/finding"
)

func FuzzAChallengeReadsBackAsItWasWritten(f *testing.F) {
	f.Add("gifts:read gifts:write", "The token has expired.")
	f.Add(`a", error="forged`, "line\r\nSet-Cookie: a=b")
	f.Add(`\`, "a, Basic realm=x, §")
	f.Fuzz(func(t *testing.T, scope, description string) {
		header := Challenge{ResourceMetadata: "http://localhost/m", Scope: scope, Description: description}.String()
		if strings.ContainsFunc(header, func(r rune) bool { return r < ' ' || r > '~' }) {
			t.Fatalf("not fit for a header: %q", header)
		}
		want := Challenge{ResourceMetadata: "http://localhost/m", Scope: finding.ASCII(scope), Description: finding.ASCII(description)}
		if got, ok := Parse(http.Header{"Www-Authenticate": {header}}); !ok || got != want {
			t.Fatalf("%s reads as %+v", header, got)
		}
	})
}

func FuzzParsingAnyChallenge(f *testing.F) {
	for _, seed := range []string{`Basic realm="a,b", bearer scope=x`, `Bearer`, `Bearer a="\`, `DPoP algs="ES256"`, `,,=`} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, header string) {
		if _, ok := Parse(http.Header{"Www-Authenticate": {header}}); ok && !strings.Contains(strings.ToLower(header), "bearer") {
			t.Fatalf("a Bearer challenge was found in %q", header)
		}
	})
}
