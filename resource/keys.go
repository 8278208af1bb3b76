package resource

import (
	"context"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/go-jose/go-jose/v4"
	"golang.org/x/time/rate"

	"authlab/internal/finding"
	"authlab/internal/limit"
	"authlab/internal/oauth/discovery"
	"authlab/internal/oauth/jwtutil"
)

const (
	// keyLifetime is how long a key that the issuer has withdrawn can go on working.
	keyLifetime = 5 * time.Minute
	// Fetches that did not find the key they were for are rationed.
	missBurst, missInterval = 3, 5 * time.Second
	// retryGap spaces out fetches while the issuer is down.
	retryGap = 100 * time.Millisecond
)

// keyCache holds the issuer's public keys. An unknown key ID causes a fetch, so a rotated key works at once.
type keyCache struct {
	issuer  *issuer
	jwksURL string
	current atomic.Pointer[fetchedKeys]

	fetching sync.Mutex
	misses   *rate.Limiter
	failure  error
	failedAt time.Time
}

type fetchedKeys struct {
	keys []jose.JSONWebKey
	at   time.Time
}

func newKeyCache(issuer *issuer, jwksURL string) *keyCache {
	k := &keyCache{issuer: issuer, jwksURL: jwksURL}
	k.refill()
	return k
}

func (k *keyCache) refill() {
	k.fetching.Lock()
	defer k.fetching.Unlock()
	k.misses = rate.NewLimiter(rate.Every(missInterval), missBurst)
}

func (k *keyCache) cached(id string) (keys []jose.JSONWebKey, fresh bool) {
	current := k.current.Load()
	if current == nil || time.Since(current.at) > keyLifetime {
		return nil, false
	}
	return jwtutil.KeysWithID(current.keys, id), true
}

// find returns the keys with an ID. Not being able to tell is a 503: a 401 would make the client drop a good token.
func (k *keyCache) find(ctx context.Context, id string) ([]jose.JSONWebKey, error) {
	if keys, _ := k.cached(id); len(keys) > 0 {
		return keys, nil
	}
	arrived := time.Now()
	k.fetching.Lock()
	defer k.fetching.Unlock()
	keys, fresh := k.cached(id)
	switch {
	case len(keys) > 0:
		return keys, nil
	case k.failure != nil && k.failedAt.After(arrived):
		return nil, k.failure
	case k.failure != nil:
		time.Sleep(time.Until(k.failedAt.Add(retryGap)))
	case fresh && k.misses.Tokens() < 1:
		return nil, unknownKey(id)
	}
	if err := k.fetch(ctx); err != nil {
		k.failure, k.failedAt = finding.IssuerUnreachable.Refuse("the issuer's keys", err.Error()), time.Now()
		return nil, k.failure
	}
	k.failure = nil
	if keys, _ = k.cached(id); len(keys) == 0 {
		k.misses.Allow()
		return nil, unknownKey(id)
	}
	return keys, nil
}

func (k *keyCache) fetch(ctx context.Context) error {
	// Others wait for this fetch too, so it outlives the request that began it.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), limit.Fetch)
	defer cancel()
	address, err := k.issuer.endpoint(ctx, k.jwksURL, "jwks_uri", func(s *discovery.Server) string { return s.JWKSURI })
	if err != nil {
		return err
	}
	body, err := k.issuer.get(ctx, address)
	if err != nil {
		return err
	}
	keys, err := jwtutil.PublicKeys(body)
	if err == nil {
		k.current.Store(&fetchedKeys{keys: keys, at: time.Now()})
	}
	return err
}

func unknownKey(id string) error {
	return finding.KeyUnknown.Refuse("a kid from the issuer's JWKS", id)
}

// sameAlgorithm holds a key to the algorithm that it is published for, if any. RFC 9864 gave EdDSA a second name.
func sameAlgorithm(key jose.JSONWebKey, header jose.Header) bool {
	name := func(algorithm string) string { return strings.Replace(algorithm, "Ed25519", "EdDSA", 1) }
	return key.Algorithm == "" || name(key.Algorithm) == name(header.Algorithm)
}
