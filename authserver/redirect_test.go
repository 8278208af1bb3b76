package authserver

import (
	"cmp"
	"net/url"
	"strings"
	"testing"

	"authlab/internal/httpio"
)

// Whatever is allowed to differ from the registered URI must still be the same place, on this machine.
func FuzzRedirects(f *testing.F) {
	f.Add("http://localhost/cb", "http://localhost:8080/cb")
	f.Add("http://127.0.0.1/", "http://127.0.0.1:1@example.com/")
	f.Add("http://[::1]:1/cb?a", "http://[::1]/cb?a")
	f.Add("https://app.example/cb", "https://app.example:1/cb")
	f.Add("http://localho\u017ft/cb", "http://localho\u017ft:1/cb")
	f.Add("HTTP://LOCALHOST?a", "http://localhost:1/?a")
	f.Add("app://x", "app://x")
	f.Fuzz(func(t *testing.T, registered, requested string) {
		s := &Server{}
		c := &client{}
		c.RedirectURIs = []string{registered}
		chosen, err := s.chooseRedirect(t.Context(), c, url.Values{"redirect_uri": {requested}})
		if err != nil || s.checkRedirect(t.Context(), registered) != nil {
			return
		}
		want, _ := url.Parse(registered)
		got, err := url.Parse(chosen)
		if err != nil || strings.ContainsAny(chosen, "#\r\n\\") || got.Scheme == "javascript" || got.Scheme == "http" && !httpio.IsLoopback(got.Hostname()) {
			t.Fatalf("%q is no safe place for a code", chosen)
		}
		if !strings.EqualFold(got.Hostname(), want.Hostname()) || got.Port() != want.Port() && !httpio.IsLoopback(got.Hostname()) {
			t.Fatalf("%q matched %q", chosen, registered)
		}
		got.Path, want.Path = cmp.Or(got.Path, "/"), cmp.Or(want.Path, "/")
		if got.Host = want.Host; got.String() != want.String() {
			t.Fatalf("%q matched %q", chosen, registered)
		}
	})
}
