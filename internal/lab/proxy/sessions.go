package proxy

import (
	"errors"
	"sync"
	"time"

	"authlab/internal/finding"
	"authlab/internal/limit"
	"authlab/resource"
)

const sessionHeader = "Mcp-Session-Id"

// sessions remembers whose each session is, since the upstream takes a session ID as proof of identity.
type sessions struct {
	mu   sync.Mutex
	byID map[string]*session
}

type session struct {
	issuer, user string
	lastUsed     time.Time
}

func newSessions() *sessions { return &sessions{byID: map[string]*session{}} }

func (s *session) belongsTo(caller resource.Caller) bool {
	return s.issuer == caller.Issuer && s.user == caller.User
}

// check refuses a session that is not the caller's. Another user's looks the same as none.
func (s *sessions) check(ids []string, caller resource.Caller) error {
	if len(ids) == 0 {
		return nil
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	known := s.byID[ids[0]]
	if len(ids) > 1 || known == nil || !known.belongsTo(caller) {
		return finding.SessionUnknown.Refuse("one session that "+caller.User+" began since authlab started", "another")
	}
	known.lastUsed = time.Now()
	return nil
}

// claim gives a session that the upstream has just named to the caller. At the limit, the longest unused one goes.
func (s *sessions) claim(id string, caller resource.Caller) error {
	if id == "" {
		return nil
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if known := s.byID[id]; known != nil {
		if !known.belongsTo(caller) {
			return errors.New("a session ID that it had given to another user")
		}
		return nil
	}
	if len(s.byID) >= limit.UpstreamSessions {
		oldest := ""
		for other, known := range s.byID {
			if oldest == "" || known.lastUsed.Before(s.byID[oldest].lastUsed) {
				oldest = other
			}
		}
		delete(s.byID, oldest)
	}
	s.byID[id] = &session{issuer: caller.Issuer, user: caller.User, lastUsed: time.Now()}
	return nil
}

func (s *sessions) end(id string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.byID, id)
}
