package authserver

import (
	"context"
	"errors"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/json"
	"github.com/go-jose/go-jose/v4/jwt"

	"authlab/internal/dbrow"
	"authlab/internal/finding"
	"authlab/internal/httpio"
	"authlab/internal/httpio/fetch"
	"authlab/internal/oauth/account"
	"authlab/internal/oauth/jwtutil"
)

const (
	assertionType = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer"
	// An assertion's jti is kept until it expires, so its life is bounded.
	longestAssertion = 24 * time.Hour
	// clientClockSkew allows for a client on another machine. It applies to nbf, never to exp.
	clientClockSkew = time.Minute
)

// authenticateByAssertion is private_key_jwt (RFC 7523 §2.2).
func (s *Server) authenticateByAssertion(r *http.Request, params url.Values) (*client, error) {
	ctx, assertion := r.Context(), params.Get("client_assertion")
	if kind := params.Get("client_assertion_type"); kind != assertionType {
		return nil, finding.AssertionInvalid.Refuse("client_assertion_type "+assertionType, kind)
	}
	if _, _, basic := r.BasicAuth(); basic || params.Has("client_secret") {
		return nil, finding.ClientAuthFailed.Refuse("one method of authentication", "an assertion and a secret")
	}
	var claims jwt.Claims
	token, err := jose.ParseSignedCompact(assertion, jwtutil.AsymmetricAlgorithms())
	if refused, ok := errors.AsType[*jose.ErrUnexpectedSignatureAlgorithm](err); ok {
		return nil, finding.AssertionInvalid.Refuse("an alg from "+strings.Join(jwtutil.AlgorithmNames(), " "), string(refused.Got)).
			Because("The client assertion is signed with an algorithm that is not accepted.",
				"Sign it with the client's private key, as private_key_jwt does. A shared secret goes in client_secret or Basic.")
	}
	// The claims say whose keys to try. Nothing is believed until one of those keys verifies them.
	if err != nil || !jwtutil.WellFormed(assertion) || json.Unmarshal(token.UnsafePayloadWithoutVerification(), &claims) != nil {
		return nil, finding.AssertionInvalid.Refuse("a JWT signed with a private key", "something else")
	}
	if id := params.Get("client_id"); id != "" && id != claims.Subject {
		return nil, finding.AssertionInvalid.Refuse("sub "+id, claims.Subject)
	}
	c, err := s.findClient(ctx, claims.Subject)
	if err != nil {
		return nil, err
	}
	if c.AuthMethod != authAssertion {
		return nil, finding.ClientAuthFailed.Refuse("the method that this client registered, "+c.AuthMethod, authAssertion)
	}
	if err := s.verifyAssertion(ctx, c, token); err != nil {
		return nil, err
	}
	if err := s.checkAssertionClaims(claims, r.URL.EscapedPath()); err != nil {
		return nil, err
	}
	err = s.db.SpendAssertion(ctx, c.ID, hash(claims.ID), claims.Expiry.Time())
	if errors.Is(err, dbrow.ErrSpent) {
		return nil, finding.AssertionInvalid.Refuse("a jti that has not been used", claims.ID)
	}
	return c, err
}

func (s *Server) checkAssertionClaims(claims jwt.Claims, path string) error {
	now, issuer := time.Now(), s.config.Issuer
	switch expiry := claims.Expiry.Time(); {
	case claims.Issuer != claims.Subject:
		return finding.AssertionInvalid.Refuse("iss "+claims.Subject, claims.Issuer)
	case !slices.ContainsFunc([]string{issuer, issuer + "/token", s.origin() + path}, claims.Audience.Contains):
		return finding.AssertionInvalid.Refuse("aud "+issuer, strings.Join(claims.Audience, " "))
	case claims.Expiry == nil:
		return finding.AssertionInvalid.Refuse("an exp claim", "")
	case !now.Before(expiry) || expiry.After(now.Add(longestAssertion)):
		return finding.AssertionInvalid.Refuse("exp in the future, within a day", expiry.UTC().Format(time.RFC3339))
	case claims.NotBefore.Time().After(now.Add(clientClockSkew)):
		return finding.AssertionInvalid.Refuse("nbf in the past", claims.NotBefore.Time().UTC().Format(time.RFC3339))
	case claims.ID == "":
		return finding.AssertionInvalid.Refuse("a jti claim", "")
	}
	return nil
}

func (s *Server) verifyAssertion(ctx context.Context, c *client, token *jose.JSONWebSignature) error {
	// The second try is for a client that has rotated the key at its jwks_uri.
	for _, maxAge := range []time.Duration{fetch.Longest, time.Second} {
		keys, err := s.clientKeys(ctx, c, maxAge)
		if err != nil {
			return err
		}
		for _, key := range keys {
			// A key with no kid is tried for any assertion.
			if id := token.Signatures[0].Header.KeyID; (id == "" || key.KeyID == "" || key.KeyID == id) && jwtutil.Verify(token, key) == nil {
				return nil
			}
		}
	}
	return finding.AssertionInvalid.Refuse("a signature by one of the client's keys", "one by another key")
}

func (s *Server) clientKeys(ctx context.Context, c *client, maxAge time.Duration) ([]jose.JSONWebKey, error) {
	if c.JWKSURI == "" {
		return jwtutil.PublicKeys(c.JWKS)
	}
	fetcher, err := s.keyFetcher(c)
	if err != nil {
		return nil, finding.From(err).As(http.StatusUnauthorized, "invalid_client")
	}
	var keys []jose.JSONWebKey
	body, err := fetcher.Get(ctx, c.JWKSURI, maxAge)
	if err == nil {
		keys, err = jwtutil.PublicKeys(body)
	}
	if err != nil {
		fetcher.Forget(c.JWKSURI)
		return nil, notFetched("keys at "+c.JWKSURI, err)
	}
	return keys, nil
}

// keyFetcher decides where a client's jwks_uri may point, by who chose it.
func (s *Server) keyFetcher(c *client) (*fetch.Fetcher, error) {
	u, err := url.Parse(c.JWKSURI)
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "" || u.User != nil {
		return nil, finding.MetadataInvalid.Refuse("a jwks_uri that is an https URL", c.JWKSURI)
	}
	literal, notLiteral := netip.ParseAddr(u.Hostname())
	switch local := httpio.IsLoopback(u.Hostname()); {
	case c.Source == account.Configured:
		return s.fetchConfigured, nil
	case local && c.Source == account.Registered && !s.config.Exposed:
		return s.fetchLoopback, nil // whoever registered is on this machine, and could call it themselves
	case local || u.Scheme != "https" || notLiteral == nil && !fetch.Public(literal):
		return nil, finding.MetadataInvalid.Refuse("a jwks_uri at a public https address", c.JWKSURI)
	case !s.config.CIMD:
		return nil, finding.ClientDocumentRefused.Refuse("keys in jwks, since no public URL is fetched", "jwks_uri "+c.JWKSURI).About("jwks_uri")
	}
	return s.fetchPublic, nil
}
