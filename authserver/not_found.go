package authserver

import (
	"net/http"
	"slices"
	"strings"

	"authlab/internal/httpio"
	"authlab/internal/oauth/advice"
	"authlab/internal/oauth/discovery"
	"authlab/internal/oauth/protected"
)

// notFound refuses an unknown path, and names the URL that was meant if the request shows which.
func (s *Server) notFound(w http.ResponseWriter, r *http.Request) {
	right, summary := s.meantURL(r)
	fix := "Use " + right + "."
	switch {
	case summary == "":
		fix = "Take the endpoints from the metadata at " + right + "."
	case right == s.config.Resources[0].ID:
		fix = "Connect the MCP client to " + right + ". It finds this server by itself."
	}
	httpio.WrongPath(w, r, right, summary, fix)
}

func (s *Server) meantURL(r *http.Request) (right, summary string) {
	id, err := protected.Parse(s.config.Resources[0].ID)
	// An identity provider's only resource is itself, so it knows of no MCP server.
	knowsMCP := err == nil && id.String() != s.config.Issuer
	switch endpoint := advice.Endpoint(r.URL.Path); {
	case knowsMCP && s.provider == nil && slices.Contains(strings.Split(strings.TrimPrefix(r.URL.Path, s.issuer.Path), "/"), "idp"):
		return s.config.Issuer + "/idp only after starting authlab with --enterprise", "There is no identity provider."
	case endpoint == protected.MetadataPath && knowsMCP:
		return protected.MetadataURL(id), "This is the authorization server; the resource's metadata is on the MCP server."
	case endpoint == discovery.OAuthPath:
		return discovery.ServerURLs(s.issuer)[0], "The authorization server's metadata is at another path."
	case knowsMCP && strings.HasPrefix(r.URL.Path, "/api/v1/"):
		return s.config.ConsoleURL + "/api/v1/", "The control API is on the console's port."
	case s.routes[endpoint] != nil:
		return s.config.Issuer + endpoint, "That endpoint is at another path on this server."
	case knowsMCP && advice.IsMCP(r):
		return s.config.Resources[0].ID, "An MCP request came to the authorization server."
	case knowsMCP && r.URL.Path == "/" && strings.Contains(r.Header.Get("Accept"), "text/html"):
		return s.config.ConsoleURL, "The authorization server has no home page; the console is on its own port."
	}
	return discovery.ServerURLs(s.issuer)[0], ""
}
