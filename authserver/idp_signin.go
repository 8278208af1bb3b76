package authserver

import (
	"context"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/go-jose/go-jose/v4"

	"authlab/internal/finding"
	"authlab/internal/httpio"
	"authlab/internal/oauth/discovery"
	"authlab/internal/oauth/dpop"
	"authlab/internal/oauth/idjag"
	"authlab/internal/oauth/jwtutil"
)

// providerMetadata is OpenID Connect Discovery §3, and the ID-JAG draft's §7.1.
type providerMetadata struct {
	Issuer                string `json:"issuer"`
	AuthorizationEndpoint string `json:"authorization_endpoint"`
	TokenEndpoint         string `json:"token_endpoint"`
	UserinfoEndpoint      string `json:"userinfo_endpoint"`
	JWKSURI               string `json:"jwks_uri"`

	Scopes              []string                  `json:"scopes_supported"`
	ResponseTypes       []string                  `json:"response_types_supported"`
	ResponseModes       []string                  `json:"response_modes_supported"`
	GrantTypes          []string                  `json:"grant_types_supported"`
	ChallengeMethods    []string                  `json:"code_challenge_methods_supported"`
	TokenAuthMethods    []string                  `json:"token_endpoint_auth_methods_supported"`
	TokenAuthAlgorithms []jose.SignatureAlgorithm `json:"token_endpoint_auth_signing_alg_values_supported"`
	SubjectTypes        []string                  `json:"subject_types_supported"`
	IDTokenAlgorithms   []string                  `json:"id_token_signing_alg_values_supported"`
	ExchangeTypes       []string                  `json:"identity_chaining_requested_token_types_supported"`
	DPoPAlgorithms      []string                  `json:"dpop_signing_alg_values_supported,omitempty"`
	SendsIssuer         bool                      `json:"authorization_response_iss_parameter_supported"`
	RequestURIParameter bool                      `json:"request_uri_parameter_supported"`
}

func providerGrantTypes() []string { return []string{grantCode, idjag.GrantExchange} }

func (p *identityProvider) serveMetadata(w http.ResponseWriter, _ *http.Request) error {
	issuer := p.config.Issuer
	httpio.JSON(w, http.StatusOK, providerMetadata{
		Issuer: issuer, AuthorizationEndpoint: issuer + "/authorize", TokenEndpoint: issuer + "/token",
		UserinfoEndpoint: issuer + "/userinfo", JWKSURI: issuer + discovery.JWKSPath,
		Scopes: []string{scopeOpenID, scopeProfile, scopeEmail}, ResponseTypes: []string{"code"}, ResponseModes: []string{"query"},
		GrantTypes: providerGrantTypes(), ChallengeMethods: []string{"S256"}, SendsIssuer: true,
		TokenAuthMethods: authMethods(), TokenAuthAlgorithms: jwtutil.AsymmetricAlgorithms(),
		SubjectTypes: []string{"public"}, IDTokenAlgorithms: []string{p.config.Algorithm}, ExchangeTypes: []string{idjag.TokenTypeIDJAG},
		DPoPAlgorithms: p.proofAlgorithms(),
	})
	return nil
}

// authorize is the usual endpoint, for an approved client. A sign-in is for the provider itself, whatever
// resource the request names: the MCP server comes up only in the exchange.
func (p *identityProvider) authorize(w http.ResponseWriter, r *http.Request) error {
	params, err := p.readOAuthParams(w, r)
	if err != nil {
		return err
	}
	// The user agrees only to sign in. A client that anyone could have registered would turn that into all that the policy allows.
	if id := params.Get("client_id"); p.known[id] == nil {
		return finding.ClientUnapproved.Refuse("a configured client", id)
	}
	params.Set("resource", p.config.Issuer)
	r = r.Clone(r.Context())
	r.Method, r.URL.RawQuery = http.MethodGet, params.Encode()
	return p.Server.authorize(w, r)
}

// token is the provider's token endpoint.
func (p *identityProvider) token(w http.ResponseWriter, r *http.Request) error {
	params, err := p.readOAuthParams(w, r)
	if err != nil {
		return err
	}
	grantType, err := required(params, "grant_type")
	if err != nil {
		return err
	}
	if !slices.Contains(providerGrantTypes(), grantType) {
		return finding.GrantUnsupported.Refuse(strings.Join(providerGrantTypes(), ", "), grantType).Because(
			"The identity provider only signs users in and exchanges their ID tokens.",
			"Access tokens for the MCP server come from "+p.audience.config.Issuer+"/token.")
	}
	proof, err := p.readProof(w, r)
	if err != nil {
		return err
	}
	c, err := p.authenticate(r, params)
	if finding.ClientUnknown.Is(err) { // whose own advice is to register
		return finding.From(err).Because(finding.ClientUnapproved.Summary, finding.ClientUnapproved.Fix)
	}
	if err != nil {
		return err
	}
	answer := p.exchange
	if grantType == grantCode {
		answer = p.redeemCode
	}
	response, err := answer(r.Context(), c, params, proof)
	if err != nil {
		return err
	}
	w.Header().Set("Pragma", "no-cache")
	httpio.JSON(w, http.StatusOK, response)
	return nil
}

// redeemCode ends a sign-in. It lasts as long as its ID token, so the refresh token is withheld.
func (p *identityProvider) redeemCode(ctx context.Context, c *client, params url.Values, proof *dpop.Proof) (tokenResponse, error) {
	params.Set("resource", p.config.Issuer)
	checked, err := p.checkCodeGrant(ctx, c, params)
	if err == nil {
		err = p.bind(checked, proof)
	}
	if err != nil {
		return tokenResponse{}, err
	}
	checked.scopes = slices.DeleteFunc(checked.scopes, func(scope string) bool { return scope == scopeOffline })
	response, err := p.issue(ctx, checked)
	if err != nil {
		return tokenResponse{}, p.refuseReuse(ctx, checked, err)
	}
	response.RefreshToken = ""
	return response, nil
}
