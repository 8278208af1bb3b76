package exam

import (
	"context"
	"slices"
	"strings"
	"sync"
	"time"

	"authlab/internal/lab/control"
	"authlab/internal/lab/faults"
	"authlab/internal/oauth/protected"
	"authlab/internal/traffic"
)

// outageLength is just under the Retry-After of an outage, so that a client that waits as told gets in.
const outageLength = 900 * time.Millisecond

// script turns one scenario's faults on and off, as the client's requests come.
type script struct {
	lab     *control.Lab
	trigger trigger

	mu sync.Mutex
	// signedIn says that the client has asked for this scenario's first token, and uses counts its requests with one.
	signedIn bool
	uses     int
	// happened is when the scenario's one event happened, and client is to whom.
	happened time.Time
	client   string
	// expiries counts the times that its token has been expired.
	expiries int
	// told says that the client has heard of the event, and over that it has passed.
	told, over bool
	// actions are what the request must do to the lab. They wait for the lock to be free, since they can cause requests.
	actions []func(context.Context)
}

// trigger returns the faults that a request is to meet. The request has a Token only if that is from this scenario and unexpired.
type trigger func(s *script, r faults.Request) []string

// faultsFor is a [faults.Script].
func (s *script) faultsFor(ctx context.Context, r faults.Request) []string {
	s.mu.Lock()
	names := s.decide(r)
	actions := s.actions
	s.actions = nil
	s.mu.Unlock()
	for _, act := range actions {
		act(ctx)
	}
	return names
}

func (s *script) later(act func(context.Context)) { s.actions = append(s.actions, act) }

func (s *script) decide(r faults.Request) []string {
	if r.Token != nil && s.lab.Cutoff.Covers(r.Token.Claims.Text("jti"), time.Now()) {
		r.Token = nil
	}
	if r.Token != nil {
		s.uses++
	}
	names := s.trigger(s, r)
	s.signedIn = s.signedIn || r.GrantType != "" && r.GrantType != traffic.GrantRefresh
	if r.GrantType == traffic.GrantRefresh && !s.signedIn {
		// A client that kept its tokens would otherwise get past the whole flow.
		return append(names, "refresh-rejected")
	}
	return names
}

// happens reports whether the scenario's event happens now. It does so once, at the first request that is due.
func (s *script) happens(due bool) bool {
	if !due || s.hasHappened() {
		return false
	}
	s.happened = time.Now()
	return true
}

func (s *script) hasHappened() bool { return !s.happened.IsZero() }

// midway finds a tool call with a token that has already worked. To refuse a new token at once would be another scenario.
func (s *script) midway(r faults.Request) bool {
	return r.Token != nil && r.Method == "tools/call" && s.uses > 1
}

func when(applies bool, fault string) []string {
	if applies {
		return []string{fault}
	}
	return nil
}

func throughout(names ...string) trigger {
	return func(*script, faults.Request) []string { return slices.Clone(names) }
}

// expiring expires the client's token midway, with the named faults on throughout.
func expiring(names ...string) trigger {
	return func(s *script, r faults.Request) []string {
		if s.happens(s.midway(r)) {
			s.client = r.Token.Claims.Text("client_id")
			s.expire()
		}
		return slices.Clone(names)
	}
}

func (s *script) expire() {
	s.expiries, s.uses = s.expiries+1, 0
	s.later(func(ctx context.Context) { _ = s.lab.ExpireTokens(ctx) }) // if it fails, the verdict is that the scenario was not reached
}

// expiringTwice expires the first token before the tools are listed, and the second before one is called.
func expiringTwice(names ...string) trigger {
	return func(s *script, r faults.Request) []string {
		if s.expiries < 2 && s.midway(r) || s.expiries == 0 && r.Token != nil && r.Method == "tools/list" && s.uses > 1 {
			s.expire()
		}
		return slices.Clone(names)
	}
}

// eitherIssuer has the second issuer answer its own requests, and the MCP server take that issuer's tokens too.
func eitherIssuer(_ *script, r faults.Request) []string {
	second := strings.Contains(r.Path, faults.SecondIssuerPath) || r.Token != nil && strings.HasSuffix(r.Token.Claims.Text("iss"), faults.SecondIssuerPath)
	return append(when(second, "second-issuer"), "several-issuers")
}

// forgetting tells the client at /token first. At /authorize only its user would see the refusal.
func forgetting(s *script, r faults.Request) []string {
	expiring()(s, r)
	forgotten := s.hasHappened() && r.ClientID == s.client
	s.told = s.told || forgotten && r.Endpoint == "/token"
	return when(forgotten && s.told, "forget-client")
}

func moving(s *script, r faults.Request) []string {
	s.happens(s.midway(r))
	return when(s.hasHappened(), "issuer-moved")
}

// steppingUp grants one scope at first, whatever is asked for, and has tool calls need them all.
func steppingUp(s *script, r faults.Request) []string {
	if r.Token == nil || r.Method != "tools/call" {
		return when(!s.hasHappened(), "scopes-unticked")
	}
	// The guard itself refuses a token that has lost the first scope.
	lacks := len(protected.Missing(strings.Fields(r.Token.Claims.Text("scope")), s.lab.Info.Resources[0].ScopeNames()[1:])) > 0
	s.happens(lacks)
	return when(lacks, "step-up")
}

func lazily(s *script, _ faults.Request) []string {
	return append(when(!s.signedIn, "old-token-dropped"), "lazy-auth")
}

// outage begins at the first request that is due, and is over at one that comes late enough.
func (s *script) outage(due bool) {
	s.happens(due)
	s.over = s.over || due && time.Since(s.happened) >= outageLength
}

func tokenOutage(s *script, r faults.Request) []string {
	s.outage(r.GrantType == traffic.GrantCode)
	return when(s.hasHappened() && !s.over, "token-unavailable")
}

// keysOutage signs the client's token with a key that the guard has not fetched yet.
func keysOutage(s *script, r faults.Request) []string {
	if r.GrantType == traffic.GrantCode && !s.signedIn {
		s.later(func(ctx context.Context) { _, _ = s.lab.RotateKey(ctx) }) // if it fails, the verdict is that the scenario was not reached
	}
	if s.outage(r.Token != nil); r.Token != nil {
		// The guard's rate limit on fetches would otherwise lengthen the outage.
		s.later(func(context.Context) { s.lab.Guard.KeysChanged() })
	}
	return when(s.signedIn && !s.over, "jwks-unavailable")
}

func slowOnce(s *script, r faults.Request) []string {
	return when(s.happens(r.Token != nil && r.Method != ""), "slow")
}
