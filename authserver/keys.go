package authserver

import (
	"context"
	"crypto/rand"
	"crypto/x509"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/go-jose/go-jose/v4"

	"authlab/internal/dbrow"
	"authlab/internal/limit"
	"authlab/internal/oauth/jwtutil"
)

// keyStore keeps one issuer's private keys.
type keyStore interface {
	Keys(context.Context) ([]dbrow.Key, error)
	AddKey(ctx context.Context, key dbrow.Key, keep int) error
}

// keyRing signs with the newest key of one algorithm. It publishes the others too,
// so that tokens outlive a rotation or a change of algorithm.
type keyRing struct {
	db        keyStore
	algorithm string
	// tokenType is the typ of access tokens.
	tokenType string
	rotating  sync.Mutex
	keys      atomic.Pointer[keySet]
	// others are the private keys of [Server.SignAs].
	others []jose.JSONWebKey
}

type keySet struct {
	// The two signers differ in typ, which keeps an ID token from working as an access token.
	// Where both are configured as JWT, the ID token's at_hash and its aud do that.
	accessSigner, idSigner jose.Signer
	signing                jose.SigningKey
	public                 []jose.JSONWebKey
}

func (k *keyRing) current() *keySet { return k.keys.Load() }

func loadKeys(ctx context.Context, db keyStore, algorithm, tokenType string) (*keyRing, error) {
	k := &keyRing{db: db, algorithm: algorithm, tokenType: tokenType}
	if err := k.load(ctx); err != nil || k.current().accessSigner != nil {
		return k, err
	}
	_, err := k.rotate(ctx)
	return k, err
}

func (k *keyRing) load(ctx context.Context) error {
	rows, err := k.db.Keys(ctx)
	if err != nil {
		return err
	}
	set := &keySet{}
	for _, row := range rows {
		private, err := x509.ParsePKCS8PrivateKey(row.PKCS8)
		if err != nil {
			return fmt.Errorf("signing key %s in the database is corrupt: %w", row.ID, err)
		}
		key := jose.JSONWebKey{Key: private, KeyID: row.ID, Algorithm: row.Algorithm, Use: "sig"}
		if set.accessSigner != nil || row.Algorithm != k.algorithm {
			set.public = append(set.public, key.Public())
			continue
		}
		set.public = slices.Insert(set.public, 0, key.Public())
		set.signing = jose.SigningKey{Algorithm: jose.SignatureAlgorithm(k.algorithm), Key: key}
		if set.accessSigner, err = jose.NewSigner(set.signing, (&jose.SignerOptions{}).WithType(jose.ContentType(k.tokenType))); err != nil {
			return err
		}
		if set.idSigner, err = jose.NewSigner(set.signing, (&jose.SignerOptions{}).WithType("JWT")); err != nil {
			return err
		}
	}
	for _, key := range k.others {
		set.public = append(set.public, key.Public())
	}
	k.keys.Store(set)
	return nil
}

func (k *keyRing) rotate(ctx context.Context) (string, error) {
	k.rotating.Lock()
	defer k.rotating.Unlock()
	private, err := jwtutil.GenerateKey(k.algorithm)
	if err != nil {
		return "", err
	}
	key := dbrow.Key{ID: rand.Text()[:12], Algorithm: k.algorithm}
	if key.PKCS8, err = x509.MarshalPKCS8PrivateKey(private); err != nil {
		return "", err
	}
	if err := k.db.AddKey(ctx, key, limit.SigningKeys); err != nil {
		return "", err
	}
	return key.ID, k.load(context.WithoutCancel(ctx))
}
