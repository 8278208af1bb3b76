// Package pkce holds the two checks of RFC 7636, for whoever issues codes and for whoever only watches.
package pkce

import (
	"crypto/subtle"
	"fmt"
	"net/url"

	"authlab/internal/finding"
	"authlab/internal/oauth/jwtutil"
	"authlab/internal/text/pattern"
)

var verifierSyntax = pattern.Lazy(`^[A-Za-z0-9._~-]{43,128}$`)

// ReadChallenge requires PKCE with S256, from every client (RFC 7636 §4.3).
func ReadChallenge(params url.Values) (string, error) {
	challenge, method := params.Get("code_challenge"), params.Get("code_challenge_method")
	switch {
	case challenge == "":
		return "", finding.PKCEMissing.Refuse("a code_challenge", "").About("code_challenge")
	case method != "S256":
		return "", finding.PKCEMissing.Refuse("code_challenge_method S256", method).About("code_challenge_method", "S256")
	case !jwtutil.IsDigest(challenge):
		const expected = "a code_challenge that is a SHA-256 digest in 43 characters of base64url, with no padding"
		return "", finding.PKCEMissing.Refuse(expected, finding.Length(challenge)).About("code_challenge")
	}
	return challenge, nil
}

// CheckVerifier proves that whoever redeems a code is who asked for it (RFC 7636 §4.6).
// A refusal has the challenge as its one Allowed value.
func CheckVerifier(verifier, challenge string) error {
	switch {
	case verifier == "":
		return finding.PKCEMissing.Refuse("a code_verifier", "").About("code_verifier", challenge).
			As(finding.PKCEMismatch.Status, finding.PKCEMismatch.OAuth)
	case !verifierSyntax.MatchString(verifier):
		return finding.PKCEMismatch.Refuse("a code_verifier of 43 to 128 letters, digits or -._~", finding.Length(verifier)).
			About("code_verifier", challenge)
	case subtle.ConstantTimeCompare([]byte(jwtutil.Digest(verifier)), []byte(challenge)) != 1:
		// Only the challenge's start: a client that has mixed the two up has put its verifier there.
		return finding.PKCEMismatch.Refuse(fmt.Sprintf("a verifier that hashes to %.8s...", challenge), fmt.Sprintf("one that hashes to %.8s...", jwtutil.Digest(verifier))).
			About("code_verifier", challenge)
	}
	return nil
}
