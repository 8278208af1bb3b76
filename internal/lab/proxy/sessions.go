package proxy

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"sync"
	"time"

	"authlab/internal/finding"
	"authlab/internal/limit"
	"authlab/resource"
)

// SessionHeader names a session, in the revisions of MCP that have them.
const SessionHeader = "Mcp-Session-Id"

// Owner is a user of an issuer. The zero value is whoever comes with no token.
type Owner struct{ Issuer, User, UserClaim string }

// OwnerOf returns the user whom the guard has verified.
func OwnerOf(ctx context.Context) Owner {
	caller, _ := resource.CallerFrom(ctx)
	return Owner{Issuer: caller.Issuer, User: caller.User, UserClaim: caller.UserClaim}
}

// Anonymous reports whether no token was shown.
func (o Owner) Anonymous() bool { return o == Owner{} }

// sessions remembers whose each session is, since the upstream takes a session ID as proof of identity.
type sessions struct {
	mu   sync.Mutex
	byID map[string]*session
}

type session struct {
	owner    Owner
	lastUsed time.Time
	// ended is what to tell the owner of a session that is over.
	ended error
}

// check refuses a session that is not the caller's. Another user's looks the same as none.
// One that began with no token belongs from now on to the first user who signs in on it.
func (s *sessions) check(r *http.Request) error {
	ids, caller := r.Header.Values(SessionHeader), OwnerOf(r.Context())
	if len(ids) == 0 {
		return nil
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	switch known := s.byID[ids[0]]; {
	case len(ids) > 1 || known == nil:
	case known.owner == caller || known.owner.Anonymous():
		known.owner, known.lastUsed = caller, time.Now()
		return known.ended
	case caller.Anonymous():
		return nil // Admit asks for the token
	}
	return finding.SessionUnknown.Refuse("one session that "+cmp.Or(caller.User, "this client")+" began since authlab started", "another")
}

func (s *sessions) hasUser(id string) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.byID[id] != nil && !s.byID[id].owner.Anonymous()
}

// Claim gives a session that the server has just named to the caller.
func (s *sessions) Claim(ctx context.Context, id string) error {
	if id == "" {
		return nil
	}
	caller := OwnerOf(ctx)
	s.mu.Lock()
	defer s.mu.Unlock()
	if known := s.byID[id]; known != nil {
		if known.owner != caller && !known.owner.Anonymous() {
			return errors.New("a session ID that it had given to another user")
		}
		known.owner = caller
		return nil
	}
	if s.byID == nil {
		s.byID = map[string]*session{}
	}
	if len(s.byID) >= limit.UpstreamSessions {
		s.forgetOne()
	}
	s.byID[id] = &session{owner: caller, lastUsed: time.Now()}
	return nil
}

// forgetOne drops the longest unused session. Those with no user go first, since anyone can begin them.
func (s *sessions) forgetOne() {
	var id string
	var least *session
	for other, known := range s.byID {
		anonymous := known.owner.Anonymous()
		if least == nil || anonymous && !least.owner.Anonymous() || anonymous == least.owner.Anonymous() && known.lastUsed.Before(least.lastUsed) {
			id, least = other, known
		}
	}
	delete(s.byID, id)
}

// End ends a session. Its owner's later requests are refused with why, or if that is nil as for any unknown session.
func (s *sessions) End(id string, why error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if known := s.byID[id]; known != nil && why != nil {
		known.ended = why
	} else {
		delete(s.byID, id)
	}
}
