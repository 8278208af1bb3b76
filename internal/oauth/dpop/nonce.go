package dpop

import (
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"strconv"
	"strings"
	"time"

	"authlab/internal/finding"
	"authlab/internal/limit"
)

// nonces are values that a client cannot know in advance, so it cannot sign proofs for later (RFC 9449 §8).
// One is the number of a period of time with that number's MAC, so there is nothing to store.
type nonces struct{ key []byte }

func newNonces() nonces { return nonces{key: []byte(rand.Text())} }

func periodAt(now time.Time) int64 { return now.UnixNano() / int64(limit.DPoPNonce) }

func (n nonces) current(now time.Time) string { return n.of(periodAt(now)) }

func (n nonces) of(period int64) string {
	number, mac := strconv.FormatInt(period, 10), hmac.New(sha256.New, n.key)
	mac.Write([]byte(number))
	return number + "." + base64.RawURLEncoding.EncodeToString(mac.Sum(nil)[:16])
}

func (n nonces) check(nonce string, now time.Time) error {
	const expected = "the nonce from this server's latest " + NonceHeader + " header"
	number, _, _ := strings.Cut(nonce, ".")
	period, _ := strconv.ParseInt(number, 10, 64) // anything else fails the comparison
	switch {
	case nonce == "":
	case !hmac.Equal([]byte(nonce), []byte(n.of(period))):
		return finding.DPoPNonceWrong.Refuse(expected, nonce)
	case period >= periodAt(now)-1:
		return nil
	}
	// A correct client begins with no nonce, and has an old one after a pause, so this refusal is only a note.
	refusal := finding.DPoPNonceNeeded.Refuse(expected, nonce)
	refusal.Level = finding.LevelNote
	return refusal
}
