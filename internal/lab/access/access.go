// Package access decides who may reach a listener, by Host and Origin, and answers CORS.
package access

import (
	"cmp"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"authlab/internal/finding"
	"authlab/internal/httpio"
	"authlab/internal/oauth/discovery"
	"authlab/internal/oauth/protected"
)

// Policy lists what is trusted besides loopback.
type Policy struct {
	// PublicURLs are the listener's own URLs. They give it its host names and its own origins.
	PublicURLs []*url.URL
	// Hosts are other names by which it may be called, on any port.
	Hosts []string
	// Origins are other web origins that may call it.
	Origins []*url.URL
}

// CheckHost refuses a foreign Host, which is how a DNS rebinding page arrives.
func (p Policy) CheckHost(r *http.Request) error {
	host := (&url.URL{Host: r.Host}).Hostname()
	isHost := func(name string) bool { return strings.EqualFold(name, host) }
	if httpio.IsLoopback(host) || slices.ContainsFunc(p.Hosts, isHost) ||
		slices.ContainsFunc(p.PublicURLs, func(u *url.URL) bool { return isHost(u.Hostname()) }) {
		return nil
	}
	return finding.HostRefused.Refuse("a loopback host or a configured public URL", r.Host)
}

func (p Policy) allowsOrigin(origin string) bool {
	u, err := protected.Parse(origin)
	if err != nil || u.Path != "" {
		return false
	}
	same := func(known *url.URL) bool { return protected.Origin(known) == protected.Origin(u) }
	return httpio.IsLoopback(u.Hostname()) || slices.ContainsFunc(p.PublicURLs, same) || slices.ContainsFunc(p.Origins, same)
}

// Wrap applies the policy to an API listener. CORS headers are set first, so that errors carry them too,
// and a preflight is answered here, because a browser sends it without the token.
func (p Policy) Wrap(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if err := p.CheckHost(r); err != nil {
			httpio.Refuse(w, r, err)
			return
		}
		header, origin := w.Header(), r.Header.Get("Origin")
		switch {
		case isPublicDocument(r):
			header.Set("Access-Control-Allow-Origin", "*")
		case origin == "":
		case p.allowsOrigin(origin):
			header.Set("Access-Control-Allow-Origin", origin)
			header.Set("Access-Control-Expose-Headers", "WWW-Authenticate, Mcp-Session-Id, Mcp-Protocol-Version, Retry-After, DPoP-Nonce")
			header.Add("Vary", "Origin")
		default:
			// Otherwise any page that the user visits could use the demo secrets.
			httpio.Refuse(w, r, finding.OriginRefused.Refuse("no Origin, this server's, a loopback one or an allowed one", origin))
			return
		}
		if origin != "" && httpio.IsPreflight(r.Method, r.Header) {
			answerPreflight(w, r)
			return
		}
		next.ServeHTTP(w, r)
	})
}

// isPublicDocument includes the well-known URLs that follow an issuer's path.
func isPublicDocument(r *http.Request) bool {
	read, path := r.Method == http.MethodGet || r.Method == http.MethodHead || r.Method == http.MethodOptions, r.URL.Path
	return read && (strings.HasPrefix(path, "/.well-known/") || strings.HasSuffix(path, discovery.OpenIDPath) ||
		strings.HasSuffix(path, discovery.OAuthPath) || strings.HasSuffix(path, discovery.JWKSPath))
}

func answerPreflight(w http.ResponseWriter, r *http.Request) {
	header := w.Header()
	header.Set("Access-Control-Allow-Methods", "GET, POST, DELETE")
	// The list is echoed because MCP's Mcp-Param-* headers cannot be named in advance.
	header.Set("Access-Control-Allow-Headers", cmp.Or(r.Header.Get("Access-Control-Request-Headers"),
		"Authorization, Content-Type, DPoP, Last-Event-ID, Mcp-Method, Mcp-Name, Mcp-Protocol-Version, Mcp-Session-Id"))
	header.Set("Access-Control-Max-Age", "600")
	header.Add("Vary", "Access-Control-Request-Headers")
	if r.Header.Get("Access-Control-Request-Private-Network") == "true" {
		header.Set("Access-Control-Allow-Private-Network", "true")
	}
	w.WriteHeader(http.StatusNoContent)
}
