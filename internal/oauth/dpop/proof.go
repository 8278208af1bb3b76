// Package dpop binds tokens to a client's key (RFC 9449). With each request the client sends a proof:
// a small JWT, signed by that key, which names the request. Someone who has stolen only the token cannot make one.
//
// proof.go reads a proof, verifier.go checks it against its request, and client.go makes one.
package dpop

import (
	"crypto"
	"crypto/rsa"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"

	"authlab/internal/finding"
	"authlab/internal/limit"
	"authlab/internal/oauth/bearer"
	"authlab/internal/oauth/jwtutil"
)

// The protocol's names. Scheme is also the token_type of a bound token.
const (
	Scheme      = bearer.SchemeDPoP
	Header      = "DPoP"
	NonceHeader = "DPoP-Nonce"
	ProofType   = "dpop+jwt"
)

// Confirmation is a token's cnf claim, which names the key that it is bound to (RFC 9449 §6.1).
type Confirmation struct {
	Thumbprint string `json:"jkt"`
}

// Claims are what a proof says about its request (RFC 9449 §4.2).
type Claims struct {
	ID        string          `json:"jti,omitempty"`
	Method    string          `json:"htm,omitempty"`
	URL       string          `json:"htu,omitempty"`
	IssuedAt  jwt.NumericDate `json:"iat,omitempty"`
	TokenHash string          `json:"ath,omitempty"`
	Nonce     string          `json:"nonce,omitempty"`
}

// Proof is what the holder of a key has signed.
type Proof struct {
	Claims
	// Thumbprint names that key.
	Thumbprint string
}

// Token returns the access token in an Authorization header with the DPoP scheme, or "".
func Token(header http.Header) string { return bearer.TokenOf(header, Scheme) }

// Parse returns a proof if the key in its own header signed it. Whether it fits a request is for a [Verifier] to say.
func Parse(raw string) (Proof, error) {
	if len(raw) > limit.Token {
		return Proof{}, finding.DPoPProofMalformed.Refuse(fmt.Sprintf("at most %d bytes", limit.Token), "more")
	}
	decoded := jwtutil.Peek(raw)
	if decoded == nil {
		return Proof{}, finding.DPoPProofMalformed.Refuse("one JWT, with nothing before or after it", "something else")
	}
	if err := checkHeader(decoded.Header); err != nil {
		return Proof{}, err
	}
	key, err := checkSignature(raw)
	if err != nil {
		return Proof{}, err
	}
	claims := decoded.Claims
	proof := Proof{Claims: Claims{
		ID: claims.Text("jti"), Method: claims.Text("htm"), URL: claims.Text("htu"), TokenHash: claims.Text("ath"), Nonce: claims.Text("nonce"),
	}}
	if json.Unmarshal(claims["iat"], &proof.IssuedAt) != nil {
		return Proof{}, finding.DPoPProofMalformed.Refuse("iat, a number of seconds", string(claims["iat"]))
	}
	proof.Thumbprint, err = Thumbprint(key)
	return proof, err
}

// checkHeader names what go-jose would refuse without saying why. It never quotes the key.
func checkHeader(header jwtutil.Object) error {
	var key jwtutil.Object
	_ = json.Unmarshal(header["jwk"], &key) // any other type leaves it nil
	isPrivate := func(member string) bool { return key[member] != nil }
	switch typ, algorithm := header.Text("typ"), header.Text("alg"); {
	case strings.TrimPrefix(strings.ToLower(typ), "application/") != ProofType:
		return finding.DPoPTypeWrong.Refuse("typ "+ProofType, typ)
	case strings.EqualFold(algorithm, "none"):
		return finding.DPoPUnsigned.Refuse("an asymmetric alg", algorithm)
	case strings.HasPrefix(algorithm, "HS") || key.Text("kty") == "oct":
		return finding.DPoPKeySymmetric.Refuse("an asymmetric alg and key", "alg "+algorithm+", kty "+key.Text("kty"))
	case slices.ContainsFunc([]string{"d", "p", "q", "dp", "dq", "qi", "oth"}, isPrivate):
		return finding.DPoPKeyPrivate.Refuse("a public key", "a key with private members")
	case !slices.Contains(jwtutil.AlgorithmNames(), algorithm):
		return finding.DPoPProofMalformed.Refuse("an alg from "+strings.Join(jwtutil.AlgorithmNames(), " "), algorithm)
	case key == nil:
		return finding.DPoPProofMalformed.Refuse("the public key as a JSON object in jwk", "")
	}
	return nil
}

func checkSignature(raw string) (key jose.JSONWebKey, err error) {
	signed, err := jose.ParseSignedCompact(raw, jwtutil.AsymmetricAlgorithms())
	if err != nil || signed.Signatures[0].Protected.JSONWebKey == nil {
		return key, finding.DPoPProofMalformed.Refuse("a header whose jwk is a whole EC, RSA or Ed25519 public key", "something else")
	}
	key = *signed.Signatures[0].Protected.JSONWebKey
	// The caller chooses the key: a short one can be broken (RFC 7518 §3.3), and a huge one is slow to check.
	if public, ok := key.Key.(*rsa.PublicKey); ok && (public.N.BitLen() < 2048 || public.N.BitLen() > 8192) {
		return key, finding.DPoPProofMalformed.Refuse("an RSA key of 2048 to 8192 bits", fmt.Sprint(public.N.BitLen(), " bits"))
	}
	if jwtutil.Verify(signed, key) != nil {
		return key, finding.DPoPSignatureInvalid.Refuse("a signature by the key in jwk", "one that does not match")
	}
	return key, nil
}

// Thumbprint returns the name of a key, as jkt and dpop_jkt give it (RFC 7638).
func Thumbprint(key jose.JSONWebKey) (string, error) {
	sum, err := key.Thumbprint(crypto.SHA256)
	return base64.RawURLEncoding.EncodeToString(sum), err
}

// TokenHash returns the ath of an access token.
func TokenHash(token string) string { return jwtutil.Digest(token) }
