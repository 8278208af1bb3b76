// Package jwtutil holds what both servers need of JWTs: their text, their IDs, their keys and signing.
// Nothing here decides whether to believe one.
package jwtutil

import (
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"errors"
	"strings"

	"github.com/go-jose/go-jose/v4"
)

// AsymmetricAlgorithms lists the signatures that only the holder of a private key can make.
func AsymmetricAlgorithms() []jose.SignatureAlgorithm {
	return []jose.SignatureAlgorithm{
		jose.RS256, jose.RS384, jose.RS512, jose.PS256, jose.PS384, jose.PS512,
		jose.ES256, jose.ES384, jose.ES512, jose.EdDSA, Ed25519,
	}
}

// AlgorithmNames is that list as text.
func AlgorithmNames() []string {
	var names []string
	for _, algorithm := range AsymmetricAlgorithms() {
		names = append(names, string(algorithm))
	}
	return names
}

// split decodes the three parts. Strict decoding matters: lenient base64 ignores a part's last bits,
// which would let several different strings pass as one signed token.
func split(token string) (parts [3][]byte, ok bool) {
	if strings.Count(token, ".") != 2 || strings.ContainsAny(token, "\r\n") {
		return parts, false
	}
	for i, text := range strings.Split(token, ".") {
		part, err := base64.RawURLEncoding.Strict().DecodeString(text)
		if err != nil {
			return parts, false
		}
		parts[i] = part
	}
	return parts, true
}

// WellFormed reports whether token is three parts of canonical base64url.
func WellFormed(token string) bool {
	_, ok := split(token)
	return ok
}

// Encrypted reports whether token has the form of a JWE (RFC 7516 §9), which is opaque to all but its issuer and its audience.
func Encrypted(token string) bool {
	var header Object
	for i, text := range strings.SplitN(token, ".", 5) {
		part, err := base64.RawURLEncoding.DecodeString(text)
		if err != nil || i == 0 && json.Unmarshal(part, &header) != nil {
			return false
		}
	}
	return strings.Count(token, ".") == 4 && header.Text("enc") != ""
}

// Object is a JSON object whose members are kept as they came.
type Object map[string]json.RawMessage

// Text returns a member that is a string, or "".
func (o Object) Text(name string) string {
	var text string
	_ = json.Unmarshal(o[name], &text) // any other type leaves it empty
	return text
}

// Texts returns a member that is a string or a list of them, as aud may be.
func (o Object) Texts(name string) []string {
	if one := o.Text(name); one != "" {
		return []string{one}
	}
	var list []string
	_ = json.Unmarshal(o[name], &list) // any other type leaves it empty
	return list
}

// SetText sets a member to a string.
func (o Object) SetText(name, text string) {
	o[name], _ = json.Marshal(text) // a string always encodes
}

// Decoded is what a JWT says about itself.
type Decoded struct {
	Header Object `json:"header"`
	Claims Object `json:"claims"`
}

// Peek decodes a JWT for display, or returns nil if it is not one. Never decide access on the result.
func Peek(token string) *Decoded {
	var d Decoded
	parts, ok := split(token)
	if !ok || json.Unmarshal(parts[0], &d.Header) != nil || json.Unmarshal(parts[1], &d.Claims) != nil ||
		d.Header == nil || d.Claims == nil {
		return nil
	}
	return &d
}

// Literal reads a typed value: as JSON if it is JSON, and otherwise as a string.
func Literal(text string) json.RawMessage {
	if json.Valid([]byte(text)) {
		return json.RawMessage(text)
	}
	quoted, _ := json.Marshal(text) // a string always encodes
	return quoted
}

// Tamper changes one claim and keeps the old signature, as a forger would have to.
func Tamper(token, claim string, value json.RawMessage) (string, error) {
	decoded := Peek(token)
	if decoded == nil {
		return "", errors.New("there is no JWT to change")
	}
	decoded.Claims[claim] = value
	payload, err := json.Marshal(decoded.Claims)
	parts := strings.Split(token, ".")
	return parts[0] + "." + base64.RawURLEncoding.EncodeToString(payload) + "." + parts[2], err
}

// Digest returns text's SHA-256 in base64url, the form of a PKCE challenge, a key's thumbprint and a proof's ath.
func Digest(text string) string {
	sum := sha256.Sum256([]byte(text))
	return base64.RawURLEncoding.EncodeToString(sum[:])
}

// IsDigest reports whether [Digest] could have returned text.
func IsDigest(text string) bool {
	sum, err := base64.RawURLEncoding.DecodeString(text)
	return err == nil && len(sum) == sha256.Size && base64.RawURLEncoding.EncodeToString(sum) == text
}
