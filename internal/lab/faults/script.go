package faults

import (
	"context"
	"net/http"
	"path"
	"slices"

	"authlab/internal/oauth/jwtutil"
)

// Script triggers faults at the right moment, as the exam needs. It sees each request before the servers do,
// and returns the names of the faults to apply to this request.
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

// scriptOnly are the faults that only a script can name. They are of little use alone, or have their own flag.
var scriptOnly = []fault{
	{name: "step-up", apply: alwaysInsufficientScope},
	{name: "scopes-unticked", apply: scopesUnchecked},
	{name: "old-token-dropped", apply: oldTokenDropped},
	{name: "dpop", vary: func(v *Variant) { v.DPoP = "nonce" }},
	{name: "enterprise", vary: func(v *Variant) { v.Enterprise = true }},
}

// Play turns every switch off and follows script, until AllOff.
func (in *Injector) Play(script Script) {
	in.AllOff()
	in.mu.Lock()
	defer in.mu.Unlock()
	in.script = script
}

// Playing reports whether there is a script.
func (in *Injector) Playing() bool { return in.currentScript() != nil }

func (in *Injector) currentScript() Script {
	in.mu.Lock()
	defer in.mu.Unlock()
	return in.script
}

func (in *Injector) scriptedFaults(authListener bool, r *http.Request) []string {
	script := in.currentScript()
	if script == nil {
		return nil
	}
	c := &call{Env: in.env, atAuthServer: authListener, r: r}
	if c.atMCP() {
		return script(r.Context(), Request{Method: c.message().Text("method"), Token: jwtutil.Peek(c.token())})
	}
	return script(r.Context(), Request{Endpoint: "/" + path.Base(r.URL.Path), ClientID: c.clientID(), GrantType: c.form().Get("grant_type")})
}

// scopesUnchecked is the user who grants the first scope and no other.
func scopesUnchecked(c *call) bool {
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
