package jwtutil

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"encoding/json"
	"fmt"

	"github.com/go-jose/go-jose/v4"
)

// GenerateKey returns a new private key for RS256, ES256 or EdDSA.
func GenerateKey(algorithm string) (crypto.Signer, error) {
	switch jose.SignatureAlgorithm(algorithm) {
	case jose.RS256:
		return rsa.GenerateKey(rand.Reader, 2048)
	case jose.ES256:
		return ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	case jose.EdDSA:
		_, private, err := ed25519.GenerateKey(rand.Reader)
		return private, err
	default:
		return nil, fmt.Errorf("no key can be made for the algorithm %q", algorithm)
	}
}

// Sign returns claims as a signed JWT.
func Sign[Claims any](signer jose.Signer, claims Claims) (string, error) {
	payload, err := json.Marshal(claims)
	if err != nil {
		return "", err
	}
	signed, err := signer.Sign(payload)
	if err != nil {
		return "", err
	}
	return signed.CompactSerialize()
}

// Ed25519 is the name that RFC 9864 gives to EdDSA on that curve. go-jose knows only the older one.
const Ed25519 jose.SignatureAlgorithm = "Ed25519"

// Verify checks a signature by key, with any of [AsymmetricAlgorithms].
func Verify(signed *jose.JSONWebSignature, key jose.JSONWebKey) error {
	if public, ok := key.Key.(ed25519.PublicKey); ok {
		key.Key = edwardsKey(public)
	}
	_, err := signed.Verify(key.Key)
	return err
}

type edwardsKey ed25519.PublicKey

func (k edwardsKey) VerifyPayload(payload, signature []byte, algorithm jose.SignatureAlgorithm) error {
	if algorithm != jose.EdDSA && algorithm != Ed25519 || !ed25519.Verify(ed25519.PublicKey(k), payload, signature) {
		return jose.ErrCryptoFailure
	}
	return nil
}
