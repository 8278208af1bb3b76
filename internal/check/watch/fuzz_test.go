package watch_test

import (
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"golang.org/x/oauth2"

	"authlab/internal/lab/trace"
	lt "authlab/internal/testkit/labtest"
	"authlab/internal/traffic"
)

// FuzzOverhearing replaces one part of one exchange in a sign-in. A panic would cost the client its reply.
func FuzzOverhearing(f *testing.F) {
	const site, method, address, authorization, body, header, reply = "http://localhost:1", 0, 1, 2, 3, 4, 5
	statuses := []int{401, 200, 200, 201, 302, 200, 403, 200}
	token := jwt(`{"iss":%q,"aud":%q,"exp":1e10,"scope":"a"}`, site, site)
	signIn := [][6]string{
		{"POST", "/mcp", "", `{"jsonrpc":"2.0"}`, `Bearer resource_metadata="` + site + `/m", scope="a"`, ""},
		{"GET", "/m", "", "", "", `{"resource":"` + site + `","authorization_servers":["` + site + `"]}`},
		{"GET", "/.well-known/openid-configuration", "", "", "", `{"issuer":"` + site + `","authorization_endpoint":"` + site + `/a","token_endpoint":"` + site + `/t"}`},
		{"POST", "/r", "", `{"redirect_uris":[]}`, "", `{"client_id":"c","redirect_uris":["app:/cb"]}`},
		{"GET", "/a?client_id=c&redirect_uri=app:/cb&resource=" + site + "&code_challenge_method=S256&code_challenge=" + oauth2.S256ChallengeFromVerifier(lt.Verifier), "", "", "app:/cb?code=k", ""},
		{"POST", "/t", "Basic Yzpk", "grant_type=authorization_code&code=k&code_verifier=" + lt.Verifier, "", `{"access_token":"` + token + `","token_type":"Bearer","scope":"a"}`},
		{"POST", "/mcp", "Bearer " + token, `{"method":"tools/call"}`, `Bearer error="insufficient_scope", scope="b"`, ""},
		{"POST", "/mcp", "DPoP " + token, `{"method":"tools/call"}`, "", `{"result":{"_meta":{"mcp/www_authenticate":["Bearer"]}}}`},
	}
	for step, parts := range signIn {
		for part, text := range parts {
			f.Add(uint8(step), uint8(part), uint16(statuses[step]), text)
			f.Add(uint8(step), uint8(part), uint16(statuses[step]), "\ufeff"+text)
			f.Add(uint8(step), uint8(part), uint16(401), "null")
		}
	}
	f.Fuzz(func(t *testing.T, step, part uint8, status uint16, text string) {
		recorder := trace.NewForSite(&traffic.Site{Routes: []traffic.Route{{URL: site, Target: "http://localhost:2"}}})
		for i, parts := range signIn {
			code := statuses[i]
			if i == int(step)%len(signIn) {
				parts[int(part)%len(parts)], code = text, max(200, int(status)%600)
			}
			request, err := http.NewRequestWithContext(t.Context(), parts[method], site+parts[address], io.NopCloser(strings.NewReader(parts[body])))
			if err != nil {
				return
			}
			request.Header = http.Header{"Authorization": {parts[authorization]}, "Content-Type": {asForm}}
			recorder.Wrap(traffic.ResourceServer, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				_, _ = io.Copy(io.Discard, r.Body)
				w.Header()["Www-Authenticate"], w.Header()["Location"], w.Header()["Content-Type"] = parts[header:reply], parts[header:reply], []string{asJSON}
				w.WriteHeader(code)
				_, _ = io.WriteString(w, parts[reply])
			})).ServeHTTP(httptest.NewRecorder(), request)
			_, kept := recorder.Detail(int64(i + 1))
			lt.Equal(t, kept && len(recorder.Flows()) > 0, true)
		}
		lt.Equal(t, len(recorder.HAR().Log.Entries), len(signIn))
	})
}
