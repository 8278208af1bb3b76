// Package discovery holds the two metadata documents and where clients look for them.
package discovery

import (
	"net/url"
	"strings"
)

// The well-known paths of an authorization server.
const (
	OAuthPath  = "/.well-known/oauth-authorization-server"
	OpenIDPath = "/.well-known/openid-configuration"
	JWKSPath   = "/.well-known/jwks.json"
)

// Resource is protected resource metadata (RFC 9728 §2).
type Resource struct {
	Resource             string   `json:"resource"`
	AuthorizationServers []string `json:"authorization_servers"`
	Scopes               []string `json:"scopes_supported"`
	BearerMethods        []string `json:"bearer_methods_supported"`
	Name                 string   `json:"resource_name,omitempty"`
	// DPoPAlgorithms says that DPoP works here, and DPoPRequired that a bearer token does not.
	DPoPAlgorithms []string `json:"dpop_signing_alg_values_supported,omitempty"`
	DPoPRequired   bool     `json:"dpop_bound_access_tokens_required,omitempty"`
}

// Server is the part of authorization server metadata (RFC 8414 §2) that clients and guards act on.
type Server struct {
	Issuer                string   `json:"issuer"`
	AuthorizationEndpoint string   `json:"authorization_endpoint"`
	TokenEndpoint         string   `json:"token_endpoint"`
	RegistrationEndpoint  string   `json:"registration_endpoint"`
	IntrospectionEndpoint string   `json:"introspection_endpoint"`
	RevocationEndpoint    string   `json:"revocation_endpoint"`
	JWKSURI               string   `json:"jwks_uri"`
	Scopes                []string `json:"scopes_supported"`
	ResponseTypes         []string `json:"response_types_supported"`
	GrantTypes            []string `json:"grant_types_supported"`
	ChallengeMethods      []string `json:"code_challenge_methods_supported"`
	SendsIssuer           bool     `json:"authorization_response_iss_parameter_supported"`
	ClientDocuments       bool     `json:"client_id_metadata_document_supported,omitempty"`
	DPoPAlgorithms        []string `json:"dpop_signing_alg_values_supported,omitempty"`
	GrantProfiles         []string `json:"authorization_grant_profiles_supported,omitempty"`
	// Console is authlab's own extension: where test tokens for this issuer can be minted.
	Console string `json:"authlab_console,omitempty"`
}

// ServerURLs lists where an issuer's metadata may be, in the order that MCP clients try.
// RFC 8414 puts the well-known part before an issuer's path; OpenID Connect puts it after.
func ServerURLs(issuer *url.URL) []string {
	origin, path := issuer.Scheme+"://"+issuer.Host, strings.TrimSuffix(issuer.EscapedPath(), "/")
	urls := []string{origin + OAuthPath + path, origin + OpenIDPath + path}
	if path != "" {
		urls = append(urls, origin+path+OpenIDPath)
	}
	return urls
}

// Endpoint returns what a request's path would be if the issuer had no path, such as "/token" or OAuthPath.
// It is "" for a path that is not the issuer's. Both arguments are decoded paths.
func Endpoint(issuerPath, path string) string {
	switch path {
	case OAuthPath + issuerPath:
		return OAuthPath
	case OpenIDPath + issuerPath:
		return OpenIDPath
	case issuerPath + OAuthPath:
		return "" // only OpenID Connect appends
	}
	if rest, ok := strings.CutPrefix(path, issuerPath+"/"); ok {
		return "/" + rest
	}
	return ""
}
