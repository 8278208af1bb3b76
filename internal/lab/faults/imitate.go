package faults

import (
	"encoding/json"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"authlab/internal/finding"
	"authlab/internal/httpio"
	"authlab/internal/oauth/discovery"
	"authlab/internal/oauth/jwtutil"
	"authlab/internal/oauth/protected"
)

const (
	elsewhere     = "/metadata/resource.json"
	offlineAccess = "offline_access"
)

func withIssuerPath(v *Variant) { v.IssuerPath = "/tenant" }

func onMCPHost(v *Variant) { v.IssuerOnMCPHost = true }

// without returns an edit that takes a parameter out of a challenge, with the comma on one side of it.
func without(name string) func(string) string {
	param := regexp.MustCompile(`, ` + name + `="[^"]*"|\b` + name + `="[^"]*"(, )?`)
	return func(challenge string) string {
		// A challenge needs a parameter (RFC 6750 §3).
		if challenge = param.ReplaceAllString(challenge, ""); !strings.Contains(challenge, "=") {
			challenge += `realm="mcp"`
		}
		return challenge
	}
}

func (c *call) withoutMetadataURL() bool {
	return c.editChallenge(without("resource_metadata"), http.StatusUnauthorized, http.StatusForbidden)
}

// toResourceMetadata turns the request into one for the real resource metadata.
func (c *call) toResourceMetadata() {
	c.rewrite(func(u *url.URL) { u.Path, u.RawPath = protected.MetadataPath, "" })
}

func (c *call) origin() string {
	origin, _, _ := strings.Cut(c.MetadataURL, protected.MetadataPath)
	return origin
}

// lazyAuth and markIssuer change nothing: they mark the replies that their variant has changed.
func lazyAuth(c *call) bool {
	if c.atMCP() && c.token() == "" {
		c.fire()
	}
	return false
}

func markIssuer(c *call) bool {
	if c.atResourceMetadata() {
		c.fire()
	}
	return false
}

func metadataElsewhere(c *call) bool {
	if c.r.URL.Path == elsewhere && c.fire() {
		c.toResourceMetadata()
		return false
	}
	moved := strings.NewReplacer(c.MetadataURL, c.origin()+elsewhere)
	return c.atResourceMetadata() && c.hide("the URL in the challenge") ||
		c.editChallenge(moved.Replace, http.StatusUnauthorized, http.StatusForbidden)
}

func metadataAtPath(c *call) bool {
	// A client that sends back the resource that it was told must not be blamed for an alias.
	for _, path := range c.EndpointPaths {
		c.replaceParameter("resource", c.origin()+path, c.Resource.ID)
	}
	path, wellKnown := strings.CutPrefix(c.r.URL.EscapedPath(), protected.MetadataPath)
	if !wellKnown || path == "" || !slices.Contains(c.EndpointPaths, path) {
		return c.withoutMetadataURL()
	}
	c.toResourceMetadata()
	return c.editJSON(replace("resource", c.origin()+path))
}

func issuerPathOIDC(c *call) bool {
	appended := c.Issuer.Path + discovery.OpenIDPath
	return c.atServerMetadata() && c.r.URL.Path != appended && c.hide(appended) || markIssuer(c)
}

// issuerMoved keeps the two issuers' registrations apart, although they share a database.
func issuerMoved(c *call) bool {
	switch {
	case c.atAuthServer && c.at(""):
		c.original.ServeHTTP(c.w, c.r)
		return true
	case c.at("/register"):
		return c.editJSON(func(reply jwtutil.Object) bool {
			c.injector.sinceMove.Store(reply.Text("client_id"), true)
			return false
		})
	case c.at("/authorize") || c.at("/token"):
		_, known := c.injector.sinceMove.Load(c.clientID())
		return !known && c.Registered(c.r.Context(), c.clientID()) && c.refuseClient("one that another issuer gave out")
	}
	return markIssuer(c)
}

func noResourceMetadata(c *call) bool {
	return c.atResourceMetadata() && c.hide(discovery.OAuthPath) || c.withoutMetadataURL()
}

// noMetadata sends no iss, because it has nowhere to promise one.
func noMetadata(c *call) bool {
	return (c.atServerMetadata() || c.atResourceMetadata()) && c.hide("/authorize, /token or /register") || c.withoutMetadataURL() || missingIss(c)
}

func noScopes(c *call) bool { return scopeInChallengeOnly(c) || scopeInMetadataOnly(c) }

func scopeInChallengeOnly(c *call) bool {
	return (c.atResourceMetadata() || c.atServerMetadata()) && c.editJSON(remove("scopes_supported"))
}

func scopeInMetadataOnly(c *call) bool {
	return c.editChallenge(without("scope"), http.StatusUnauthorized)
}

func noOfflineAccess(c *call) bool {
	others := func(scopes []string) []string { return protected.Missing([]string{offlineAccess}, scopes) }
	if c.at("/authorize") && slices.Contains(c.scopes(), offlineAccess) && c.fire() {
		c.setScope(others(c.scopes()))
	}
	return c.atServerMetadata() && c.editJSON(func(reply jwtutil.Object) bool {
		var scopes []string
		if json.Unmarshal(reply["scopes_supported"], &scopes) != nil {
			return false
		}
		reply["scopes_supported"], _ = json.Marshal(others(scopes)) // strings always encode
		return true
	})
}

func noIss(c *call) bool {
	return c.atServerMetadata() && c.editJSON(remove(issPromise)) || missingIss(c)
}

// onlyAuthMethod overrules what a registration asks for, as RFC 7591 §3.2.1 lets a server do.
func onlyAuthMethod(method string) func(*call) bool {
	return func(c *call) bool {
		var asked jwtutil.Object
		switch {
		case c.atServerMetadata():
			return c.editJSON(func(reply jwtutil.Object) bool {
				reply["token_endpoint_auth_methods_supported"] = json.RawMessage(`["` + method + `"]`)
				delete(reply, "token_endpoint_auth_signing_alg_values_supported")
				return true
			})
		case c.at("/register") && json.Unmarshal(httpio.TrimBOM(c.body()), &asked) == nil && asked != nil && c.fire():
			asked.SetText("token_endpoint_auth_method", method)
			body, _ := json.Marshal(asked) // it has just been decoded
			c.r = c.r.Clone(c.r.Context())
			httpio.SetBody(c.r, body)
		case c.at("/token") && c.r.Method == http.MethodPost && c.authMethod() != method:
			return c.refuse(finding.ClientAuthFailed.Refuse(method, c.authMethod()).
				Because("This server takes one method of client authentication.", "Use the method, and any secret, in the reply to the registration."))
		}
		return false
	}
}

func (c *call) authMethod() string {
	_, _, basic := c.r.BasicAuth()
	switch form := c.form(); {
	case form.Has("client_assertion"):
		return "private_key_jwt"
	case form.Get("client_secret") != "":
		return "client_secret_post"
	case basic:
		return "client_secret_basic"
	}
	return "none"
}
