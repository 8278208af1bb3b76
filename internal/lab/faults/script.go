package faults

import (
	"context"
	"net/http"
	"path"

	"authlab/internal/oauth/jwtutil"
)

// Script triggers faults at the right moment, as the exam needs. It sees each request before the servers do,
// and returns the names of the faults to apply to this request.
type Script func(context.Context, Request) []string

// Request is what a script sees.
type Request struct {
	// Endpoint is the end of Path, such as "/token". Both are "" at the MCP endpoint.
	Path, Endpoint      string
	ClientID, GrantType string
	// Method is that of an MCP message, and Token is what its access token says of itself.
	Method string
	Token  *jwtutil.Decoded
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
	return script(r.Context(), Request{Path: r.URL.Path, Endpoint: "/" + path.Base(r.URL.Path), ClientID: c.clientID(), GrantType: c.form().Get("grant_type")})
}
