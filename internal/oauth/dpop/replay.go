package dpop

import (
	"crypto/sha256"
	"fmt"
	"maps"
	"sync"
	"time"

	"authlab/internal/finding"
	"authlab/internal/limit"
)

// replayMemory holds each proof until its iat alone would refuse it (RFC 9449 §11.1).
// When full it refuses: if it forgot, a flood of proofs would make an earlier one good again.
type replayMemory struct {
	mu   sync.Mutex
	most int
	// issuedAt is keyed by a hash, so that every entry is small, of key and jti, so that no client can spend another's.
	issuedAt map[[16]byte]int64
	// forgotten is the iat before which entries have been dropped. It never goes back, even if the clock does.
	forgotten int64
}

func newReplayMemory(most int) *replayMemory {
	return &replayMemory{most: most, issuedAt: map[[16]byte]int64{}}
}

func (m *replayMemory) add(proof Proof, now time.Time) error {
	sum := sha256.Sum256([]byte(proof.Thumbprint + proof.ID))
	key, issuedAt := [16]byte(sum[:]), int64(proof.IssuedAt)
	m.mu.Lock()
	defer m.mu.Unlock()
	if oldest := now.Add(-limit.DPoPProofAge).Unix(); oldest > m.forgotten { // so at most once a second
		m.forgotten = oldest
		maps.DeleteFunc(m.issuedAt, func(_ [16]byte, at int64) bool { return at < oldest })
	}
	switch _, seen := m.issuedAt[key]; {
	case seen:
		return finding.DPoPReplayed.Refuse("a jti that has not been used", proof.ID)
	case issuedAt < m.forgotten:
		return finding.DPoPTooOld.Refuse(fmt.Sprint("iat of ", m.forgotten, " or later"), fmt.Sprint(issuedAt))
	case len(m.issuedAt) >= m.most:
		return finding.DPoPMemoryFull.Refuse(fmt.Sprintf("at most %d proofs in %.0f minutes", m.most, limit.DPoPProofAge.Minutes()), "one more")
	}
	m.issuedAt[key] = issuedAt
	return nil
}
