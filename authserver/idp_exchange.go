package authserver

import (
	"context"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"

	"authlab/internal/finding"
	"authlab/internal/oauth/dpop"
	"authlab/internal/oauth/idjag"
	"authlab/internal/oauth/jwtutil"
	"authlab/internal/oauth/protected"
)

// longestIDJAG is short because the policy is consulted only when an ID-JAG is made.
const longestIDJAG = 5 * time.Minute

// exchange trades an ID token for an ID-JAG, if the company's policy allows (RFC 8693; ID-JAG §4.3).
func (p *identityProvider) exchange(ctx context.Context, c *client, params url.Values, proof *dpop.Proof) (tokenResponse, error) {
	if err := p.checkExchange(params); err != nil {
		return tokenResponse{}, err
	}
	user, err := p.readIDToken(ctx, params.Get("subject_token"), c)
	if err != nil {
		return tokenResponse{}, err
	}
	resource := p.audience.config.Resources[0]
	if params.Has("resource") {
		if resource, err = p.audience.chooseResource(ctx, params, resource); err != nil {
			return tokenResponse{}, err
		}
	}
	asked, err := exchangeScopes(ctx, params, resource)
	if err != nil {
		return tokenResponse{}, err
	}
	scopes, err := p.policy.grant(ctx, user, c.ID, asked)
	if err != nil {
		return tokenResponse{}, err
	}
	claims := idjag.Claims{
		Claims:   jwt.Claims{Issuer: p.config.Issuer, Subject: user, Audience: jwt.Audience{p.audience.config.Issuer}},
		ClientID: c.ID, Resource: resource.ID, Scope: strings.Join(scopes, " "), Email: p.profileOf(user, []string{scopeEmail}).Email,
	}
	if proof != nil {
		claims.Confirmation.Thumbprint = proof.Thumbprint
		if err := p.proofs.Spend(*proof); err != nil {
			return tokenResponse{}, atTokenEndpoint(err)
		}
	}
	return p.signIDJAG(claims)
}

func (p *identityProvider) checkExchange(params url.Values) error {
	if err := checkTokenTypes(params, []string{idjag.TokenTypeIDJAG}, []string{idjag.TokenTypeIDToken}); err != nil {
		return err
	}
	audience, err := required(params, "audience")
	// Matched as a URL, because clients that keep the issuer in a URL object add a slash.
	if trusted := p.audience.config.Issuer; err == nil && (protected.Resource{ID: trusted}).Match(audience) < protected.Equivalent {
		refusal := finding.ExchangeAudienceUnknown.Refuse(trusted, audience)
		if _, spelling := protected.Find(p.audience.config.Resources, audience); spelling != protected.Unrelated {
			return refusal.Because("The audience is the MCP server, and must be its authorization server.",
				"Send audience="+trusted+", and name the MCP server in resource.")
		}
		return refusal
	}
	return err
}

// readIDToken returns the user of an ID token that this provider gave to c.
func (p *identityProvider) readIDToken(ctx context.Context, raw string, c *client) (string, error) {
	refuse := func(expected, got string) *finding.Refusal {
		return finding.SubjectTokenInvalid.Refuse(expected, got).Because(
			"The subject_token is not a live ID token that this identity provider gave to this client.",
			"Sign in at the identity provider with this client and the scope openid, and send the id_token from its reply.")
	}
	token, err := jwt.ParseSigned(raw, jwtutil.AsymmetricAlgorithms())
	if err != nil || !jwtutil.WellFormed(raw) {
		return "", refuse("a subject_token that is a signed JWT", "none, or something else").About("subject_token")
	}
	var claims jwt.Claims
	signed := slices.ContainsFunc(p.keys.current().public, func(key jose.JSONWebKey) bool { return token.Claims(key.Key, &claims) == nil })
	user, _ := p.findUser(claims.Subject)
	switch typ, _ := token.Headers[0].ExtraHeaders[jose.HeaderType].(string); {
	case !signed:
		return "", refuse("a signature by "+p.config.Issuer, "another issuer's, or a broken one")
	case claims.Issuer != p.config.Issuer:
		return "", refuse("iss "+p.config.Issuer, claims.Issuer)
	case typ != "JWT":
		return "", refuse("an ID token, with typ JWT", "typ "+typ)
	case !claims.Audience.Contains(c.ID):
		return "", refuse("an ID token for "+c.ID, "one for "+strings.Join(claims.Audience, " "))
	case !time.Now().Before(claims.Expiry.Time()):
		return "", refuse("an ID token that has not expired", "one that has")
	case user.Name != claims.Subject:
		return "", refuse("the ID token of a current user", "one of "+claims.Subject+", who has been removed")
	}
	signIns, err := p.db.ConsentedScopes(ctx, c.ID, user.Name, p.config.Issuer)
	if err == nil && len(signIns) == 0 {
		err = refuse("a live sign-in", "one that was revoked")
	}
	return user.Name, err
}

func (p *identityProvider) signIDJAG(claims idjag.Claims) (tokenResponse, error) {
	now, lifetime := time.Now(), min(longestIDJAG, p.config.TokenTTL)
	claims.ID, claims.IssuedAt, claims.Expiry = jwtutil.NewID(), jwt.NewNumericDate(now), jwt.NewNumericDate(now.Add(lifetime))
	signer, err := jose.NewSigner(p.keys.current().signing, (&jose.SignerOptions{}).WithType(idjag.Type))
	if err != nil {
		return tokenResponse{}, err
	}
	grant, err := jwtutil.Sign(signer, claims)
	// RFC 8693 §2.2.1 puts any issued token in access_token, and N_A says that it is not one.
	return tokenResponse{
		IssuedTokenType: idjag.TokenTypeIDJAG, AccessToken: grant, TokenType: "N_A", ExpiresIn: int64(lifetime.Seconds()), Scope: claims.Scope,
	}, err
}
