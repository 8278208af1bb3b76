package authserver

import (
	"cmp"
	"crypto/sha256"
	"crypto/sha512"
	"encoding/base64"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/go-jose/go-jose/v4"

	"authlab/internal/finding"
	"authlab/internal/httpio"
	"authlab/internal/oauth/bearer"
	"authlab/internal/oauth/dpop"
	"authlab/internal/oauth/jwtutil"
)

// profile is what the granted scopes let a client know about a user (OpenID Connect Core §5.4).
type profile struct {
	Subject       string `json:"sub"`
	Name          string `json:"name,omitempty"`
	Username      string `json:"preferred_username,omitempty"`
	Email         string `json:"email,omitempty"`
	EmailVerified bool   `json:"email_verified,omitempty"`
}

func (s *Server) profileOf(subject string, scopes []string) profile {
	p := profile{Subject: subject}
	user, _ := s.findUser(subject)
	if slices.Contains(scopes, scopeProfile) {
		p.Name, p.Username = user.FullName, user.Name
	}
	if slices.Contains(scopes, scopeEmail) {
		p.Email, p.EmailVerified = user.Email, user.Email != ""
	}
	return p
}

type idClaims struct {
	profile
	Issuer          string `json:"iss"`
	Audience        string `json:"aud"`
	IssuedAt        int64  `json:"iat"`
	Expiry          int64  `json:"exp"`
	AuthTime        int64  `json:"auth_time"`
	Nonce           string `json:"nonce,omitempty"`
	AccessTokenHash string `json:"at_hash"`
}

// idToken tells the client who signed in. Its audience is the client and it has an at_hash, so no guard takes it.
func (s *Server) idToken(i *issuance, accessToken string) (string, error) {
	now := time.Now()
	return jwtutil.Sign(s.keys.current().idSigner, withClaims(idClaims{
		profile: s.profileOf(i.grant.Subject, i.scopes), Issuer: s.config.Issuer, Audience: i.client.ID,
		IssuedAt: now.Unix(), Expiry: now.Add(s.config.TokenTTL).Unix(), AuthTime: i.grant.AuthTime.Unix(),
		Nonce: i.code.Nonce, AccessTokenHash: halfHash(s.config.Algorithm, accessToken),
	}, s.ConfiguredClaims(i.grant.Subject)))
}

// halfHash is at_hash: the left half of the hash that the signature algorithm uses (OpenID Connect Core §3.1.3.6).
func halfHash(algorithm, token string) string {
	if algorithm == string(jose.EdDSA) {
		sum := sha512.Sum512([]byte(token))
		return base64.RawURLEncoding.EncodeToString(sum[:len(sum)/2])
	}
	sum := sha256.Sum256([]byte(token))
	return base64.RawURLEncoding.EncodeToString(sum[:len(sum)/2])
}

// userinfo answers any live access token that has the openid scope (OpenID Connect Core §5.3).
func (s *Server) userinfo(w http.ResponseWriter, r *http.Request) error {
	raw, challenge := bearer.Token(r.Header), bearer.Challenge{Scope: scopeOpenID}
	if s.proofs != nil {
		raw = cmp.Or(raw, dpop.Token(r.Header))
		r = bearer.OfferDPoP(r, s.proofs.Required())
		s.proofs.OfferNonce(w.Header())
	}
	if raw == "" {
		challenge.Refuse(w, r, bearer.Missing(r))
		return nil
	}
	token, err := s.readAccessToken(r.Context(), raw)
	if err == nil {
		err = s.checkPossession(r, token.Confirmation)
	}
	scopes := strings.Fields(token.all.Text("scope"))
	if err == nil && !slices.Contains(scopes, scopeOpenID) {
		err = finding.ScopeInsufficient.Refuse(scopeOpenID, strings.Join(scopes, " "))
	}
	if err != nil {
		challenge.Refuse(w, r, err)
		return nil
	}
	httpio.JSON(w, http.StatusOK, withClaims(s.profileOf(token.Subject, scopes), s.ConfiguredClaims(token.Subject)))
	return nil
}
