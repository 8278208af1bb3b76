package jwtutil

import (
	"encoding/json"
	"errors"

	"github.com/go-jose/go-jose/v4"
)

// PublicKeys returns the signature keys of a JWK Set. As RFC 7517 §5 asks, it ignores keys
// that it cannot use, such as the encryption keys that many issuers publish beside the others.
func PublicKeys(jwks []byte) ([]jose.JSONWebKey, error) {
	var set struct {
		Keys []json.RawMessage `json:"keys"`
	}
	if err := json.Unmarshal(jwks, &set); err != nil {
		return nil, errors.New("something that is not a JWK Set")
	}
	var keys []jose.JSONWebKey
	for _, raw := range set.Keys {
		var key jose.JSONWebKey
		if key.UnmarshalJSON(raw) == nil && key.IsPublic() && key.Valid() && key.Use != "enc" {
			keys = append(keys, key)
		}
	}
	if len(keys) == 0 {
		return nil, errors.New("a JWK Set with no public signature key")
	}
	return keys, nil
}

// KeysWithID returns the keys that a token with this kid may be signed by: all, if it names none.
func KeysWithID(keys []jose.JSONWebKey, id string) []jose.JSONWebKey {
	if id == "" {
		return keys
	}
	return (&jose.JSONWebKeySet{Keys: keys}).Key(id)
}
