package authserver

import (
	"crypto/rand"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"sync"
	"time"

	"authlab/internal/finding"
	"authlab/internal/limit"
)

// pendingRequest is an authorization request that is waiting for the user.
// It stays on the server, so the forms carry nothing that could change it.
type pendingRequest struct {
	authorization
	id        string
	browser   string
	csrfToken string
	// login is who the consent page names, whatever another tab does to the session.
	login   login
	expires time.Time
}

type pendingRequests struct {
	mu       sync.Mutex
	requests map[string]pendingRequest
}

func newPendingRequests() *pendingRequests {
	return &pendingRequests{requests: map[string]pendingRequest{}}
}

func (p *pendingRequests) add(request authorization, browser string, current login) (pendingRequest, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	now := time.Now()
	maps.DeleteFunc(p.requests, func(_ string, old pendingRequest) bool { return now.After(old.expires) })
	if len(p.requests) >= limit.PendingSignIns {
		return pendingRequest{}, finding.LimitReached.Refuse(fmt.Sprintf("at most %d unfinished sign-ins", limit.PendingSignIns), "one more")
	}
	pending := pendingRequest{
		authorization: request, id: rand.Text(), browser: browser, csrfToken: rand.Text(),
		login: current, expires: now.Add(limit.SignIn),
	}
	p.requests[pending.id] = pending
	return pending, nil
}

func (p *pendingRequests) get(id string) (pendingRequest, bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	pending, ok := p.requests[id]
	return pending, ok && time.Now().Before(pending.expires)
}

func (p *pendingRequests) setLogin(id string, who login) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if pending, ok := p.requests[id]; ok {
		pending.login = who
		p.requests[id] = pending
	}
}

// finish reports whether this call was the one that ended the request.
func (p *pendingRequests) finish(id string) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	_, ok := p.requests[id]
	delete(p.requests, id)
	return ok
}

func (p *pendingRequests) clear() {
	p.mu.Lock()
	defer p.mu.Unlock()
	clear(p.requests)
}

// resume returns the request that a page or form belongs to, if this is the browser that began it.
// A post must also come from our own page: it needs that page's token, and must not be cross-origin.
func (s *Server) resume(w http.ResponseWriter, r *http.Request) (pendingRequest, url.Values, error) {
	params, err := readParams(w, r)
	if err != nil {
		return pendingRequest{}, nil, err
	}
	pending, ok := s.pending.get(params.Get("request"))
	switch {
	case !ok:
		err = staleSignIn()
	case !s.sessions.isBrowser(r, pending.browser):
		err = finding.FormForged.Refuse("the cookie of the browser that began this sign-in", "none, or another browser's")
	case r.Method != http.MethodPost:
	case !equal(params.Get("csrf_token"), pending.csrfToken):
		err = finding.FormForged.Refuse("the form's csrf_token", "none, or another")
	case r.Header.Get("Origin") != s.origin() && new(http.CrossOriginProtection).Check(r) != nil:
		err = finding.FormForged.Refuse("a post from "+s.origin(), "one from another origin")
	}
	return pending, params, err
}

func (s *Server) origin() string { return s.issuer.Scheme + "://" + s.issuer.Host }

func staleSignIn() error {
	return finding.SignInStale.Refuse(fmt.Sprintf("one answer, within %.0f minutes", limit.SignIn.Minutes()), "a late or repeated one")
}
