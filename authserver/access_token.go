package authserver

import (
	"context"
	"strings"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"

	"authlab/internal/finding"
	"authlab/internal/labconfig"
	"authlab/internal/oauth/bearer"
	"authlab/internal/oauth/dpop"
	"authlab/internal/oauth/jwtutil"
)

// accessClaims are the claims of RFC 9068 §2.2.
type accessClaims struct {
	Issuer   string `json:"iss"`
	Subject  string `json:"sub"`
	Audience string `json:"aud"`
	ClientID string `json:"client_id"`
	Scope    string `json:"scope"`
	IssuedAt int64  `json:"iat"`
	Expiry   int64  `json:"exp"`
	ID       string `json:"jti"`
	// GrantID lets introspection see that the token's grant was revoked.
	GrantID      string             `json:"grant_id,omitempty"`
	Confirmation *dpop.Confirmation `json:"cnf,omitempty"`
	delegation
}

// accessToken signs a token whose audience is the resource's identifier, never the client's spelling of it.
func (s *Server) accessToken(i *issuance) (string, error) {
	return jwtutil.Sign(s.keys.current().accessSigner, withClaims(accessClaims{
		Issuer: s.config.Issuer, Subject: i.grant.Subject, Audience: i.client.resource.ID,
		ClientID: i.client.ID, Scope: strings.Join(i.scopes, " "),
		IssuedAt: i.issuedAt, Expiry: i.validUntil, ID: jwtutil.NewID(), GrantID: i.grant.ID,
		Confirmation: i.confirmation, delegation: i.delegation,
	}, s.ConfiguredClaims(i.grant.Subject)))
}

// liveToken is one of our own access tokens that is still good.
type liveToken struct {
	jwt.Claims
	Confirmation *dpop.Confirmation `json:"cnf"`
	delegation
	all jwtutil.Object
}

// readAccessToken verifies one of our own access tokens. A bad one gives a refusal, and a failure to tell any other error.
func (s *Server) readAccessToken(ctx context.Context, raw string) (liveToken, error) {
	var token liveToken
	parsed, err := jwt.ParseSigned(raw, jwtutil.AsymmetricAlgorithms())
	if err != nil || !jwtutil.WellFormed(raw) {
		return token, finding.TokenMalformed.Refuse("a token from this server", "something else")
	}
	header := parsed.Headers[0]
	keys := jwtutil.KeysWithID(s.keys.current().public, header.KeyID)
	if len(keys) == 0 || parsed.Claims(keys[0].Key, &token, &token.all) != nil {
		return token, finding.SignatureInvalid.Refuse("a signature by one of this server's keys", "another")
	}
	switch typ, _ := header.ExtraHeaders[jose.HeaderType].(string); {
	case typ != labconfig.TokenType && typ != s.keys.tokenType:
		return token, finding.TokenTypeWrong.Refuse("typ "+s.keys.tokenType, typ)
	case typ != labconfig.TokenType && bearer.OtherKind(token.all) != "":
		return token, bearer.WrongKind(bearer.OtherKind(token.all))
	case token.Issuer != s.config.Issuer:
		return token, finding.IssuerMismatch.Refuse(s.config.Issuer, token.Issuer)
	case !time.Now().Before(token.Expiry.Time()) || s.config.Cutoff.Covers(token.ID, token.IssuedAt.Time()):
		return token, finding.TokenExpired.Refuse("a token that has not expired", "one that has")
	case time.Now().Before(token.NotBefore.Time()):
		return token, finding.TokenNotYetValid.Refuse("nbf in the past", "nbf in the future")
	}
	revoked, err := s.db.AccessTokenRevoked(ctx, token.ID, token.all.Text("grant_id"))
	if err == nil && revoked {
		err = finding.TokenRevoked.Refuse("a live token", "one that was revoked, itself or with its grant")
	}
	return token, err
}
