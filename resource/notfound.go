package resource

import (
	"cmp"
	"net/http"
	"path"
	"strings"

	"authlab/internal/httpio"
	"authlab/internal/oauth/discovery"
)

// notFound refuses a path that is not served, and names the URL that the caller probably wanted.
func (g *Guard) notFound(w http.ResponseWriter, r *http.Request) {
	expected := "MCP at " + g.id + " (also at " + g.endpoints[0] + ") or metadata at " + g.metadataURL
	name := strings.ToLower(path.Base(r.URL.Path))
	switch endpoint := g.issuerEndpoint(name); {
	case endpoint != "":
		httpio.WrongPath(w, r, expected, "This path is the authorization server's, but the request came to the MCP server.",
			"Use "+endpoint+". A client finds that through the resource metadata, "+g.metadataURL+"; one that guesses it on this host needs an update.")
	case strings.Contains(r.URL.Path, "/.well-known/"):
		httpio.NotFound(w, r, expected)
	case name == "sse" || name == "messages" || name == "message":
		httpio.WrongPath(w, r, expected, "The client uses the old HTTP+SSE transport, which this server does not speak.",
			"Choose Streamable HTTP (some clients call it http), at "+g.id+".")
	case r.URL.Query().Has("code") || strings.Contains(strings.ToLower(r.URL.Path), "callback"):
		httpio.WrongPath(w, r, expected, "An OAuth callback came to the MCP server.",
			"The redirect_uri must be a URL at which the client listens. If the client wants this port too, move one of the two. MCP is at "+g.id+".")
	case strings.Contains(name, "protected-resource") || strings.Contains(name, "protected_resource"):
		httpio.WrongPath(w, r, expected, "", "The resource metadata is at "+g.metadataURL+".")
	default:
		httpio.WrongPath(w, r, expected, "", "Connect to "+g.id+", with nothing after it.")
	}
}

// issuerEndpoint says where the issuer has the endpoint with this usual name, or returns "" for any other name.
func (g *Guard) issuerEndpoint(name string) string {
	known, base := cmp.Or(g.issuer.found.Load(), &discovery.Server{}), strings.TrimSuffix(g.issuer.name(), "/")
	var published string
	switch name {
	case "authorize":
		published = known.AuthorizationEndpoint
	case "token":
		published = known.TokenEndpoint
	case "register":
		published = known.RegistrationEndpoint
	case "introspect":
		published = known.IntrospectionEndpoint
	case "revoke":
		published = known.RevocationEndpoint
	case "jwks", "jwks.json":
		published, name = known.JWKSURI, discovery.JWKSPath[1:]
	case "userinfo":
	default:
		return ""
	}
	if g.options.BuiltInIssuer {
		return base + "/" + name
	}
	return cmp.Or(published, "the endpoint that the metadata of "+base+" names, if it has one")
}
