package faults

import (
	"context"
	"net/http"
	"path"
	"slices"

	"authlab/internal/oauth/jwtutil"
)

// Script brings faults about at the right moment, as the exam needs. It sees each request before the servers do,
// and returns the names of the faults that this one is to meet.
type Script func(context.Context, Request) []string

// Request is what a script sees.
type Request struct {
	// Endpoint is the end of the path, such as "/token", or "" at the MCP endpoint.
	Endpoint            string
	ClientID, GrantType string
	// Method is that of an MCP message, and Token is what its access token says of itself.
	Method string
	Token  *jwtutil.Decoded
}

// props are faults that only a script can name, having little use by themselves or a flag of their own.
var props = []fault{
	{name: "step-up", apply: alwaysInsufficientScope},
	{name: "scopes-unticked", apply: scopesUnticked},
	{name: "old-token-dropped", apply: oldTokenDropped},
	{name: "dpop", vary: func(v *Variant) { v.DPoP = "nonce" }},
	{name: "enterprise", vary: func(v *Variant) { v.Enterprise = true }},
}

// Play turns every switch off and follows script, until AllOff.
func (b *Board) Play(script Script) {
	b.AllOff()
	b.mu.Lock()
	defer b.mu.Unlock()
	b.script = script
}

// Playing reports whether there is a script.
func (b *Board) Playing() bool { return b.currentScript() != nil }

func (b *Board) currentScript() Script {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.script
}

func (b *Board) cue(authListener bool, r *http.Request) []string {
	script := b.currentScript()
	if script == nil {
		return nil
	}
	c := &call{Env: b.env, atAuthServer: authListener, r: r}
	if c.atMCP() {
		return script(r.Context(), Request{Method: c.message().Text("method"), Token: jwtutil.Peek(c.token())})
	}
	return script(r.Context(), Request{Endpoint: "/" + path.Base(r.URL.Path), ClientID: c.clientID(), GrantType: c.form().Get("grant_type")})
}

// scopesUnticked is the user who grants the first scope and no other.
func scopesUnticked(c *call) bool {
	if first := c.Resource.ScopeNames()[:1]; c.at("/authorize") && !slices.Equal(c.scopes(), first) && c.fire() {
		c.setScope(first)
	}
	return false
}

// oldTokenDropped lets a client that kept a token be seen as one that has none.
func oldTokenDropped(c *call) bool {
	if c.atMCP() && c.token() != "" && c.fire() {
		c.r = c.r.Clone(c.r.Context())
		c.r.Header.Del("Authorization")
	}
	return false
}
