package authserver

import (
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"net/url"
	"regexp"

	"authlab/internal/finding"
)

var verifierSyntax = regexp.MustCompile(`^[A-Za-z0-9._~-]{43,128}$`)

// readChallenge requires PKCE with S256, from every client (RFC 7636 §4.3).
func readChallenge(params url.Values) (string, error) {
	challenge, method := params.Get("code_challenge"), params.Get("code_challenge_method")
	switch {
	case challenge == "":
		return "", finding.PKCEMissing.Refuse("a code_challenge", "")
	case method != "S256":
		return "", finding.PKCEMissing.Refuse("code_challenge_method S256", method)
	case !isDigest(challenge):
		return "", finding.PKCEMissing.Refuse("a code_challenge that is a SHA-256 digest in 43 characters of base64url, with no padding", challenge)
	}
	return challenge, nil
}

// checkVerifier proves that whoever redeems a code is who asked for it (RFC 7636 §4.6).
func checkVerifier(verifier, challenge string) error {
	switch {
	case verifier == "":
		return finding.PKCEMissing.Refuse("a code_verifier", "").As(finding.PKCEMismatch.Status, finding.PKCEMismatch.OAuth)
	case !verifierSyntax.MatchString(verifier):
		return finding.PKCEMismatch.Refuse("a code_verifier of 43 to 128 letters, digits or -._~",
			fmt.Sprintf("%d bytes that do not fit that", len(verifier)))
	case !equal(hash(verifier), challenge):
		return finding.PKCEMismatch.Refuse("a verifier that hashes to "+challenge, "one that hashes to "+hash(verifier))
	}
	return nil
}

// isDigest reports whether text is a SHA-256 digest as hash spells it.
func isDigest(text string) bool {
	digest, err := base64.RawURLEncoding.DecodeString(text)
	return err == nil && len(digest) == sha256.Size && base64.RawURLEncoding.EncodeToString(digest) == text
}

// describeText stands in for a value that may be a secret.
func describeText(text string) string { return fmt.Sprint(len(text), " characters") }
