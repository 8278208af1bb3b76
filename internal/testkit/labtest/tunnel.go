package labtest

import (
	"encoding/pem"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"path/filepath"
	"sync/atomic"
	"testing"
)

// Tunnel is a reverse proxy on loopback that ends TLS, as a tunnel does. Its Client trusts it,
// and reaches it also as example.com or any host under that.
type Tunnel struct {
	*httptest.Server
	// CACert is a file with its certificate.
	CACert string
	target atomic.Pointer[url.URL]
}

// StartTunnel starts a tunnel whose target is still to be set. If keepHost is false, it rewrites Host to the target's.
func StartTunnel(t testing.TB, keepHost bool) *Tunnel {
	tunnel := &Tunnel{CACert: filepath.Join(t.TempDir(), "ca.pem")}
	tunnel.Server = httptest.NewUnstartedServer(&httputil.ReverseProxy{FlushInterval: -1, Rewrite: func(r *httputil.ProxyRequest) {
		r.SetURL(tunnel.target.Load())
		if r.SetXForwarded(); keepHost {
			r.Out.Host = r.In.Host
		}
	}})
	tunnel.Config.ErrorLog = log.New(io.Discard, "", 0) // tests refuse its certificate on purpose
	tunnel.StartTLS()
	t.Cleanup(tunnel.Close)
	tunnel.Client().CheckRedirect = func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	Must(t, os.WriteFile(tunnel.CACert, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: tunnel.Certificate().Raw}), 0o600))
	return tunnel
}

// To sets the origin that the tunnel passes requests to.
func (t *Tunnel) To(origin string) {
	target, _ := url.Parse(origin) // a test's own URL
	t.target.Store(target)
}
