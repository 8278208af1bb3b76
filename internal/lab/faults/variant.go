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
func (b *Board) Serving(ctx context.Context) (Servers, error) {
	return b.serversFor(ctx, b.active(nil))
}

// Own returns the stack's own servers.
func (b *Board) Own() Servers { return b.env.Own }

// KeysChanged has the variants built again, since each has read the keys for itself.
func (b *Board) KeysChanged() {
	b.mu.Lock()
	defer b.mu.Unlock()
	clear(b.variants)
}

func (b *Board) serversFor(ctx context.Context, active []fault) (Servers, error) {
	var variant Variant
	for _, f := range active {
		if f.vary != nil {
			f.vary(&variant)
		}
	}
	if variant == (Variant{}) {
		return b.env.Own, nil
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	servers, built := b.variants[variant]
	if built {
		return servers, nil
	}
	servers, err := b.env.Vary(ctx, variant)
	if err == nil {
		b.variants[variant] = servers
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
		return c.honest
	case c.atAuthServer:
		return c.AuthHandler
	}
	return c.MCPHandler
}
