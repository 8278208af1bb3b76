package doctor_test

import (
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"
	"time"

	"authlab/internal/check/doctor"
	lt "authlab/internal/testkit/labtest"
	"authlab/stack"
)

func examine(t *testing.T, address string, options doctor.Options) doctor.Report {
	endpoint, err := url.Parse(address)
	lt.Must(t, err)
	return doctor.Examine(t.Context(), endpoint, options)
}

// remarks lists the checks that did not pass.
func remarks(report doctor.Report) string {
	var all []string
	for _, c := range report.Checks {
		if c.Status != doctor.Pass {
			all = append(all, string(c.Status)+" "+c.ID)
		}
	}
	return strings.Join(all, ", ")
}

func TestItRegistersNothingAndCallsNoToolUnlessAsked(t *testing.T) {
	lab := lt.Start(t, stack.Config{})
	lt.Equal(t, remarks(examine(t, lab.MCPURL(), doctor.Options{})), "warn resource-match, skipped scope-enforced")
	lt.Lacks(t, lab.Control("GET", "/events", "").Body, "tools/call", `"/register"`, `"/authorize"`, `"/token"`)

	lt.Equal(t, remarks(examine(t, lab.ResourceID(), doctor.Options{Call: "add_gift", Arguments: `{"title":"Kite"}`})), "")
	lt.Equal(t, lab.Gifts(lab.Token("alice")), "Found 3 gifts")
}

func TestAServerThatMisbehavesGivesAFinding(t *testing.T) {
	elsewhere := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { t.Error("a redirect was followed") }))
	defer elsewhere.Close()
	for detail, handler := range map[string]http.HandlerFunc{
		"timed out": func(_ http.ResponseWriter, r *http.Request) {
			_, _ = io.ReadAll(r.Body)
			<-r.Context().Done()
		},
		"502 Bad Gateway, an HTML page": func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Content-Type", "text/html")
			w.WriteHeader(http.StatusBadGateway)
		},
		"a redirect to " + elsewhere.URL: func(w http.ResponseWriter, r *http.Request) { http.Redirect(w, r, elsewhere.URL, http.StatusFound) },
		"too large":                      func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write(make([]byte, 5<<20)) },
		"no usable reply":                func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) },
		`\x1b[2J`: func(w http.ResponseWriter, _ *http.Request) {
			_, _ = io.WriteString(w, `{"error":"\u001b[2J"}`)
		},
	} {
		server, options := httptest.NewServer(handler), doctor.Options{}
		if detail == "timed out" {
			options.Timeout = 50 * time.Millisecond
		}
		report := examine(t, server.URL, options)
		server.Close()

		var text strings.Builder
		lt.Must(t, report.WriteText(&text))
		lt.Equal(t, report.OK || report.Checks[0].Status != doctor.Fail, false)
		lt.Contains(t, strings.Join(strings.Fields(text.String()), " "), detail, "not tested 3.")
		lt.Lacks(t, text.String(), "\x1b")
	}
}

func TestAServerCannotFishForAnothersToken(t *testing.T) {
	lab := lt.Start(t, stack.Config{})
	impostor := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if strings.Contains(r.Header.Get("Authorization"), "eyJ") {
			t.Error("the impostor was sent a token")
		}
		w.Header().Set("WWW-Authenticate", `Bearer error="invalid_token", resource_metadata="`+lab.Base+`/.well-known/oauth-protected-resource"`)
		w.WriteHeader(http.StatusUnauthorized)
	}))
	defer impostor.Close()
	lt.Contains(t, remarks(examine(t, impostor.URL, doctor.Options{})), "fail resource-match", "skipped good-token")
}

func TestLinkLocalAddressesAreRefusedBeforeDialling(t *testing.T) {
	for _, address := range []string{"169.254.1.1:80", "[::ffff:169.254.1.1]:80", "[fe80::1%eth0]:80"} {
		lt.Fails(t, doctor.CheckAddress(address), "link-local")
	}
	lt.Must(t, doctor.CheckAddress("10.0.0.1:443"))
}
