package stdio

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"sync"
	"time"

	"authlab/internal/finding"
	"authlab/internal/lab/proxy"
)

// tenant says whose a process is. A session has its own. Requests with no session share one if all the rest is equal.
type tenant struct {
	proxy.Owner
	session string

	client string
	modern bool
	// abilities are the client's capabilities, which an older process is told only once.
	abilities string
}

func (t tenant) hasSession() bool { return t.session != "" }

// lease is a process with the record of its use, which is under the pool's lock.
type lease struct {
	*process
	requests int
	lastUsed time.Time
	idle     *time.Timer
	// replaced says that the session goes on in another process.
	replaced bool
}

type exit struct {
	tenant tenant
	note   finding.Finding
}

// pool starts processes, bounds their number, and ends them.
type pool struct {
	config *Config

	mu     sync.Mutex
	leases []*lease
	closed bool
	// unnoticed are the latest exits that no request saw. Each is a note on its tenant's next one.
	unnoticed []exit
}

func ended(why string) *finding.Refusal {
	return finding.SessionUnknown.Refuse("a session whose stdio server still runs", "one that authlab ended: "+why)
}

// acquire returns the tenant's process, to be released. If there is none it starts one with hello, unless that is nil.
func (p *pool) acquire(ctx context.Context, t tenant, hello value, probe bool) (*lease, error) {
	for {
		l, leaving, err := p.tryAcquire(t, &hello, probe)
		if leaving == nil {
			return l, err
		}
		select {
		case <-leaving.gone:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

// tryAcquire may instead return a process that has to exit first, to make room.
func (p *pool) tryAcquire(t tenant, hello *value, probe bool) (l, leaving *lease, err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, l := range p.leases {
		switch {
		case l.tenant == t && (t.hasSession() || l.life.Err() == nil):
			l.requests++
			return l, nil, nil
		case t.hasSession() && l.tenant == tenant{session: t.session}:
			// The session began with no token. Its user gets a process of their own, which is told who they are.
			*hello, l.replaced = l.hello, true
			l.end(ended("its user signed in"))
		}
	}
	if p.closed {
		return nil, nil, ended("it is stopping")
	}
	if *hello == nil {
		return nil, nil, ended("it is over")
	}
	if leaving, err := p.makeRoom(t.Owner); leaving != nil || err != nil {
		return nil, leaving, err
	}
	l = &lease{process: newProcess(p.config, t, *hello), requests: 1}
	l.idle = time.AfterFunc(p.config.Idle, func() { p.endIfIdle(l) })
	p.leases = append(p.leases, l)
	if i := slices.IndexFunc(p.unnoticed, func(e exit) bool { return e.tenant == t }); i >= 0 {
		l.note(p.unnoticed[i].note)
		p.unnoticed = slices.Delete(p.unnoticed, i, i+1)
	}
	go l.open(probe)
	go p.run(l)
	return l, nil, nil
}

// makeRoom ends the longest unused process if a bound is reached. Only at the bound on all does it take another user's.
func (p *pool) makeRoom(owner proxy.Owner) (leaving *lease, err error) {
	rivals := slices.DeleteFunc(slices.Clone(p.leases), func(l *lease) bool { return l.tenant.Owner != owner })
	bound := fmt.Sprintf("at most %d processes for one user", p.config.MostPerUser)
	if len(rivals) < p.config.MostPerUser {
		if len(p.leases) < p.config.Most {
			return nil, nil
		}
		if bound = fmt.Sprintf("at most %d processes", p.config.Most); !owner.Anonymous() {
			rivals = p.leases
		}
	}
	for _, l := range rivals {
		if l.life.Err() != nil {
			return l, nil //nolint:nilerr // one that is ending already makes room
		}
		if l.requests == 0 && (leaving == nil || l.lastUsed.Before(leaving.lastUsed)) {
			leaving = l
		}
	}
	if leaving == nil {
		return nil, finding.ChildBusy.Refuse(bound, "that many, all in use")
	}
	leaving.end(ended("it was the longest unused, and there can be " + bound))
	return leaving, nil
}

func (p *pool) run(l *lease) {
	defer close(l.gone)
	l.run()
	p.mu.Lock()
	defer p.mu.Unlock()
	l.idle.Stop()
	p.leases = slices.DeleteFunc(p.leases, func(other *lease) bool { return other == l })
	switch why := context.Cause(l.life); {
	case l.tenant.hasSession() && !l.replaced:
		p.config.Gate.End(l.tenant.session, l.sessionOver())
	case finding.ChildExited.Is(why) && l.requests == 0:
		note := finding.From(why).Because("The stdio server exited between requests, and was started again.", "See what it wrote to stderr, in authlab's terminal.").Finding
		note.Level = finding.LevelNote
		p.unnoticed = append(p.unnoticed[max(0, len(p.unnoticed)-p.config.Most):], exit{l.tenant, note})
	}
}

// sessionOver is why the process ended, with the 404 on which a client begins a new session.
func (p *process) sessionOver() error {
	refusal := finding.From(context.Cause(p.life))
	return refusal.As(http.StatusNotFound, refusal.OAuth)
}

func (p *pool) release(l *lease) {
	p.mu.Lock()
	defer p.mu.Unlock()
	l.requests, l.lastUsed = l.requests-1, time.Now()
	if l.life.Err() == nil {
		l.idle.Reset(p.config.Idle)
	}
}

func (p *pool) endIfIdle(l *lease) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if l.requests == 0 && time.Since(l.lastUsed) >= p.config.Idle {
		l.end(ended("it was unused for " + p.config.Idle.String()))
	}
}

// Close ends every process, and waits for them to exit.
func (p *pool) Close() {
	p.mu.Lock()
	p.closed = true
	leases := slices.Clone(p.leases)
	p.mu.Unlock()
	for _, l := range leases {
		l.end(ended("it is stopping"))
	}
	// By then all are killed, and only a terminal that takes no more output can hold one up.
	late, stop := context.WithTimeout(context.Background(), 10*grace)
	defer stop()
	for _, l := range leases {
		select {
		case <-l.gone:
		case <-late.Done():
		}
	}
}
