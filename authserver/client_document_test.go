package authserver

import (
	"crypto/x509"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"strings"
	"sync/atomic"
	"testing"

	"authlab/internal/finding"
	"authlab/internal/httpio/fetch"
)

// These tests are inside the package to let the fetcher reach their own loopback server, which no setting can do.
func TestFetchedClientDocuments(t *testing.T) {
	t.Parallel()
	var fetches atomic.Int32
	site := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		fetches.Add(1)
		extra := map[string]string{
			"/impostor": `,"client_id":"https://app.example/client.json"`, "/secret": `,"client_secret":"x"`,
			"/basic": `,"token_endpoint_auth_method":"client_secret_basic"`, "/redirect": `,"redirect_uris":["http://app.example"]`,
			"/keys": `,"token_endpoint_auth_method":"private_key_jwt","jwks_uri":"http://localhost/jwks"`, "/broken": ",",
		}[r.URL.Path]
		_, _ = fmt.Fprintf(w, `{"client_id":"https://%s%s","client_name":"App","redirect_uris":["http://localhost/cb"]%s}`, r.Host, r.URL.Path, extra)
	}))
	defer site.Close()
	roots := x509.NewCertPool()
	roots.AddCert(site.Certificate())
	newServer := func(cimd bool, allowed func(netip.Addr) bool) *Server {
		return &Server{config: Config{CIMD: cimd}, fetchPublic: fetch.New(allowed, roots)}
	}
	s := newServer(true, netip.Addr.IsLoopback)

	for range 2 {
		if c, err := s.findClient(t.Context(), site.URL+"/good"); err != nil || c.Name != "App" || !c.public() {
			t.Fatalf("got %+v, %v", c, err)
		}
	}
	for _, id := range []string{site.URL, site.URL + "/", site.URL + "/a/../good", site.URL + "/good#x", strings.Replace(site.URL, "https", "http", 1) + "/good"} {
		if _, err := s.findClient(t.Context(), id); !finding.ClientDocumentRefused.Is(err) {
			t.Errorf("%s: got %v", id, err)
		}
	}
	if _, err := newServer(false, netip.Addr.IsLoopback).findClient(t.Context(), site.URL+"/good"); !finding.ClientUnknown.Is(err) {
		t.Errorf("without --cimd: got %v", err)
	}
	if fetches.Load() != 1 {
		t.Errorf("%d fetches, want 1: the rest are cached or refused on their text", fetches.Load())
	}
	for _, path := range []string{"/impostor", "/secret", "/basic", "/redirect", "/keys", "/broken"} {
		if _, err := s.findClient(t.Context(), site.URL+path); !finding.ClientDocumentRefused.Is(err) {
			t.Errorf("%s: got %v", path, err)
		}
	}
}
