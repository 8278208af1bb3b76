package faults

import (
	"context"
	"net/http"
	"net/url"
	"strings"

	"authlab/authserver"
	"authlab/internal/oauth/protected"
)

// Variant lists the settings that differ from the stack's. Editing replies could not imitate them: another issuer's name is
// also inside its tokens. So real servers are built with them, on the same database and ports.
type Variant struct {
	LazyAuth, Enterprise bool
	DPoP                 string
	// IssuerPath is added to the issuer. IssuerOnMCPHost makes the MCP server's origin the issuer.
	IssuerPath      string
	IssuerOnMCPHost bool
}

// Servers are an authorization server and the resource server that trusts it.
type Servers struct {
	Variant
	Issuer                  *url.URL
	Auth                    *authserver.Server
	AuthHandler, MCPHandler http.Handler
	// Guarded puts a handler behind the resource server's guard.
	Guarded func(next http.Handler) http.Handler
}

// Serving returns the servers that answer while the switches are as they are.
func (in *Injector) Serving(ctx context.Context) (Servers, error) {
	return in.serversFor(ctx, in.active(nil))
}

// Own returns the stack's own servers.
func (in *Injector) Own() Servers { return in.env.Own }

// KeysChanged has the variants built again, since each has read the keys for itself.
func (in *Injector) KeysChanged() {
	in.mu.Lock()
	defer in.mu.Unlock()
	clear(in.variants)
}

func (in *Injector) serversFor(ctx context.Context, active []fault) (Servers, error) {
	var variant Variant
	for _, f := range active {
		if f.vary != nil {
			f.vary(&variant)
		}
	}
	if variant == (Variant{}) {
		return in.env.Own, nil
	}
	in.mu.Lock()
	defer in.mu.Unlock()
	servers, built := in.variants[variant]
	if built {
		return servers, nil
	}
	servers, err := in.env.Vary(ctx, variant)
	if err == nil {
		in.variants[variant] = servers
	}
	return servers, err
}

// route works out which server a request is for, and returns it.
func (c *call) route(authListener bool, r *http.Request) http.Handler {
	c.atAuthServer = authListener
	if c.IssuerOnMCPHost {
		c.atAuthServer = !authListener && !c.isEndpoint(r) && !strings.HasPrefix(r.URL.Path, protected.MetadataPath)
	}
	switch {
	case c.Variant == Variant{} || authListener && c.IssuerOnMCPHost:
		return c.original
	case c.atAuthServer:
		return c.AuthHandler
	}
	return c.MCPHandler
}
