// Package idjag holds the names and the checks of enterprise sign-in (SEP-990). An ID-JAG, or Identity Assertion JWT Authorization
// Grant, is how a company's identity provider tells an authorization server that a client may act for a user.
package idjag

import (
	"slices"
	"strings"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"

	"authlab/internal/finding"
	"authlab/internal/oauth/dpop"
	"authlab/internal/oauth/jwtutil"
)

const (
	// Type is the typ in an ID-JAG's header.
	Type = "oauth-id-jag+jwt"
	// Profile is how an authorization server's metadata says that it redeems ID-JAGs.
	Profile = "urn:ietf:params:oauth:grant-profile:id-jag"
	// ProviderPath is what the lab's identity provider adds to the authorization server's URL.
	ProviderPath = "/idp"
)

// The grant types that get an ID-JAG (RFC 8693) and redeem it (RFC 7523), and the token types of the exchange.
const (
	GrantExchange    = "urn:ietf:params:oauth:grant-type:token-exchange"
	GrantJWTBearer   = "urn:ietf:params:oauth:grant-type:jwt-bearer"
	TokenTypeIDToken = "urn:ietf:params:oauth:token-type:id_token"
	TokenTypeIDJAG   = "urn:ietf:params:oauth:token-type:id-jag"
)

// Claims are those of the ID-JAG draft's §3.1. The audience is the authorization server, not the MCP server.
type Claims struct {
	jwt.Claims
	ClientID string `json:"client_id"`
	Resource string `json:"resource"`
	Scope    string `json:"scope"`
	Email    string `json:"email,omitempty"`
	// Confirmation names the DPoP key that must redeem it, if the exchange came with a proof.
	Confirmation dpop.Confirmation `json:"cnf,omitzero"`
}

// Trust is what an authorization server checks an ID-JAG against.
type Trust struct {
	Provider string
	Keys     []jose.JSONWebKey
	// Audience is the authorization server's own issuer.
	Audience string
}

// Verify returns the claims of an ID-JAG that clientID may redeem now. Its jti is not spent: until it expires,
// it stands in for a refresh token.
func (t Trust) Verify(raw, clientID string) (Claims, error) {
	token, err := jwt.ParseSigned(raw, jwtutil.AsymmetricAlgorithms())
	if err != nil || !jwtutil.WellFormed(raw) {
		return Claims{}, finding.IDJAGMalformed.Refuse("a JWT signed with a private key", "something else").About("assertion")
	}
	if typ, _ := token.Headers[0].ExtraHeaders[jose.HeaderType].(string); typ != Type {
		return Claims{}, wrongType(typ)
	}
	if !slices.ContainsFunc(t.Keys, func(key jose.JSONWebKey) bool { return token.Claims(key.Key) == nil }) {
		return Claims{}, finding.IDJAGSignatureInvalid.Refuse("a signature by a key of "+t.Provider, "one that none of its keys verifies")
	}
	var claims Claims
	if token.UnsafeClaimsWithoutVerification(&claims) != nil { // verified just above
		return Claims{}, finding.IDJAGMalformed.Refuse("claims of the types that the draft gives them", "others")
	}
	if err := t.check(claims, clientID); err != nil {
		return Claims{}, err
	}
	return claims, nil
}

func (t Trust) check(c Claims, clientID string) error {
	switch now := time.Now(); {
	case c.Subject == "" || c.ID == "" || c.IssuedAt == nil || c.Expiry == nil:
		return finding.IDJAGMalformed.Refuse("the claims sub, jti, iat and exp", "an ID-JAG that lacks one")
	case c.Issuer != t.Provider:
		return finding.IDJAGIssuerMismatch.Refuse(t.Provider, c.Issuer)
	// With a second audience, that server could replay the grant here.
	case len(c.Audience) != 1 || c.Audience[0] != t.Audience:
		return finding.IDJAGAudienceMismatch.Refuse(t.Audience, strings.Join(c.Audience, " "))
	case c.ClientID != clientID:
		return finding.IDJAGClientMismatch.Refuse("an ID-JAG for "+clientID, "one for "+c.ClientID)
	case !now.Before(c.Expiry.Time()):
		return finding.IDJAGExpired.Refuse("exp after "+stamp(now), stamp(c.Expiry.Time()))
	case now.Before(c.NotBefore.Time()):
		return finding.IDJAGMalformed.Refuse("nbf before "+stamp(now), stamp(c.NotBefore.Time()))
	}
	return nil
}

func wrongType(typ string) error {
	refusal := finding.IDJAGTypeWrong.Refuse("typ "+Type, typ)
	switch typ {
	case "JWT", "":
		return refusal.Because("The assertion has the typ of an ID token, which says who signed in and grants nothing.", "")
	case "at+jwt":
		return refusal.Because("The assertion is an access token, not an ID-JAG.", "")
	}
	return refusal
}

func stamp(t time.Time) string { return t.UTC().Format(time.RFC3339) }
