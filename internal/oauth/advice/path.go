package advice

import (
	"bytes"
	"maps"
	"net/http"
	"path"
	"slices"
	"strings"

	"authlab/internal/httpio"
	"authlab/internal/oauth/discovery"
	"authlab/internal/oauth/protected"
)

// Endpoint returns which of the issuer's paths a request for an unknown one was meant for, or "".
// It knows what other servers call them, since clients come configured for those.
func Endpoint(requested string) string {
	for _, document := range []string{protected.MetadataPath, discovery.OAuthPath, discovery.OpenIDPath} {
		name := []string{path.Base(document)}
		if slices.ContainsFunc(strings.Split(requested, "/"), func(segment string) bool { return nearest(segment, name) != "" }) {
			return document
		}
	}
	endpoints := map[string]string{
		"authorize": "/authorize", "auth": "/authorize", "authorization": "/authorize", "login": "/authorize",
		"token": "/token", "access_token": "/token",
		"register": "/register", "registration": "/register", "reg": "/register", "clients": "/register",
		"introspect": "/introspect", "introspection": "/introspect", "tokeninfo": "/introspect",
		"revoke": "/revoke", "revocation": "/revoke",
		"userinfo": "/userinfo", "me": "/userinfo",
		"jwks.json": discovery.JWKSPath, "jwks": discovery.JWKSPath, "certs": discovery.JWKSPath, "keys": discovery.JWKSPath,
	}
	return endpoints[nearest(path.Base(requested), slices.Sorted(maps.Keys(endpoints)))]
}

// IsMCP reports whether a request was meant for an MCP server.
func IsMCP(r *http.Request) bool {
	start, _ := httpio.PeekBody(r, 1024) // a body that cannot be read is no evidence
	return slices.Contains([]string{"mcp", "sse"}, path.Base(r.URL.Path)) || r.Header.Get("Mcp-Protocol-Version") != "" && r.Method == http.MethodPost ||
		strings.Contains(r.Header.Get("Accept"), "text/event-stream") || bytes.Contains(start, []byte(`"jsonrpc"`)) || bytes.Contains(start, []byte(`"tools/`))
}
