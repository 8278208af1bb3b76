package jwtutil

import (
	"sync/atomic"
	"time"

	"github.com/google/uuid"
)

// NewID returns a unique ID that sorts after every earlier one.
func NewID() string {
	return uuid.Must(uuid.NewV7()).String() // fails only if the system has no randomness
}

// Cutoff ends the life of every access token issued before a moment. The zero value covers no token.
//
// A token's iat counts whole seconds, which cannot separate a token issued just before the moment from
// one issued just after. So token IDs are version 7 UUIDs, which sort by time, and the moment is one too.
type Cutoff struct {
	mark atomic.Pointer[uuid.UUID]
}

// Set moves the moment to that of an ID from NewID.
func (c *Cutoff) Set(id string) {
	if mark, err := uuid.Parse(id); err == nil {
		c.mark.Store(&mark)
	}
}

// Covers reports whether a token was issued before the moment. A jti of another form is judged by iat.
func (c *Cutoff) Covers(tokenID string, issuedAt time.Time) bool {
	mark := c.mark.Load()
	if mark == nil {
		return false
	}
	if id, err := uuid.Parse(tokenID); err == nil && id.Version() == 7 {
		return id.String() < mark.String()
	}
	return issuedAt.Before(time.Unix(mark.Time().UnixTime()))
}
