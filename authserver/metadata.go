package authserver

import (
	"net/http"

	"github.com/go-jose/go-jose/v4"

	"authlab/internal/httpio"
	"authlab/internal/oauth/discovery"
	"authlab/internal/oauth/idjag"
	"authlab/internal/oauth/jwtutil"
	"authlab/internal/oauth/protected"
)

// metadata is one document for both RFC 8414 and OpenID Connect Discovery. It advertises exactly what works.
type metadata struct {
	discovery.Server
	UserinfoEndpoint string   `json:"userinfo_endpoint"`
	ResponseModes    []string `json:"response_modes_supported"`

	TokenAuthMethods            []string                  `json:"token_endpoint_auth_methods_supported"`
	TokenAuthAlgorithms         []jose.SignatureAlgorithm `json:"token_endpoint_auth_signing_alg_values_supported"`
	RevocationAuthMethods       []string                  `json:"revocation_endpoint_auth_methods_supported"`
	RevocationAuthAlgorithms    []jose.SignatureAlgorithm `json:"revocation_endpoint_auth_signing_alg_values_supported"`
	IntrospectionAuthMethods    []string                  `json:"introspection_endpoint_auth_methods_supported"`
	IntrospectionAuthAlgorithms []jose.SignatureAlgorithm `json:"introspection_endpoint_auth_signing_alg_values_supported"`

	SubjectTypes      []string `json:"subject_types_supported"`
	IDTokenAlgorithms []string `json:"id_token_signing_alg_values_supported"`
	Claims            []string `json:"claims_supported"`
	Prompts           []string `json:"prompt_values_supported"`
	// Stated because its default is true.
	RequestURIParameter bool `json:"request_uri_parameter_supported"`
}

func (s *Server) serveMetadata(w http.ResponseWriter, _ *http.Request) error {
	issuer, algorithms := s.config.Issuer, jwtutil.AsymmetricAlgorithms()
	httpio.JSON(w, http.StatusOK, metadata{
		Server: discovery.Server{
			Issuer:                issuer,
			AuthorizationEndpoint: issuer + "/authorize",
			TokenEndpoint:         issuer + "/token",
			RegistrationEndpoint:  issuer + "/register",
			IntrospectionEndpoint: issuer + "/introspect",
			RevocationEndpoint:    issuer + "/revoke",
			JWKSURI:               issuer + discovery.JWKSPath,
			Scopes:                s.allScopes(),
			ResponseTypes:         []string{"code"},
			GrantTypes:            s.grantTypes(),
			GrantProfiles:         s.withProvider(idjag.Profile),
			ChallengeMethods:      []string{"S256"},
			SendsIssuer:           true,
			ClientDocuments:       s.config.CIMD,
			DPoPAlgorithms:        s.proofAlgorithms(),
			Console:               s.config.ConsoleURL,
		},
		UserinfoEndpoint: issuer + "/userinfo",
		ResponseModes:    []string{"query"},

		TokenAuthMethods: authMethods(), TokenAuthAlgorithms: algorithms,
		RevocationAuthMethods: authMethods(), RevocationAuthAlgorithms: algorithms,
		IntrospectionAuthMethods: []string{authBasic, authPost, authAssertion}, IntrospectionAuthAlgorithms: algorithms,

		SubjectTypes:      []string{"public"},
		IDTokenAlgorithms: []string{s.config.Algorithm},
		Claims:            []string{"iss", "sub", "aud", "iat", "exp", "auth_time", "nonce", "name", "preferred_username", "email", "email_verified"},
		Prompts:           prompts(),
	})
	return nil
}

func (s *Server) allScopes() []string {
	var all []string
	for _, resource := range s.config.Resources {
		all = append(all, protected.Missing(all, resource.ScopeNames())...)
	}
	return append(all, protected.UserScopes()...)
}

func (s *Server) serveJWKS(w http.ResponseWriter, _ *http.Request) error {
	httpio.JSON(w, http.StatusOK, jose.JSONWebKeySet{Keys: s.keys.current().public})
	return nil
}
