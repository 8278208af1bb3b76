package authserver

import (
	"cmp"
	"context"
	"crypto/rand"
	"slices"

	"github.com/go-jose/go-jose/v4"

	"authlab/internal/oauth/jwtutil"
)

// SignAs is [Server.Sign] with another typ or algorithm, to find out what a server accepts. Either may be "".
func (s *Server) SignAs(ctx context.Context, claims jwtutil.Object, typ, algorithm string) (string, error) {
	key := s.keys.current().signing
	if algorithm != "" && algorithm != s.keys.algorithm {
		other, err := s.keys.otherKey(ctx, algorithm)
		if err != nil {
			return "", err
		}
		key = jose.SigningKey{Algorithm: jose.SignatureAlgorithm(algorithm), Key: other}
	}
	signer, err := jose.NewSigner(key, (&jose.SignerOptions{}).WithType(jose.ContentType(cmp.Or(typ, s.keys.tokenType))))
	if err != nil {
		return "", err
	}
	return jwtutil.Sign(signer, claims)
}

// otherKey returns a key that is published until the server stops. It is not stored, so it pushes no real key out.
func (k *keyRing) otherKey(ctx context.Context, algorithm string) (jose.JSONWebKey, error) {
	k.rotating.Lock()
	defer k.rotating.Unlock()
	if i := slices.IndexFunc(k.others, func(key jose.JSONWebKey) bool { return key.Algorithm == algorithm }); i >= 0 {
		return k.others[i], nil
	}
	private, err := jwtutil.GenerateKey(algorithm)
	if err != nil {
		return jose.JSONWebKey{}, err
	}
	key := jose.JSONWebKey{Key: private, KeyID: rand.Text()[:12], Algorithm: algorithm, Use: "sig"}
	k.others = append(k.others, key)
	return key, k.load(ctx)
}
