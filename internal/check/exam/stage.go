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
)

// outageLength is just under the Retry-After of an outage, so that a client that waits as told gets in.
const outageLength = 900 * time.Millisecond

// stage brings one scenario about, as the client's requests come.
type stage struct {
	lab *control.Lab
	cue cue

	mu sync.Mutex
	// signedIn says that the client has asked for this scenario's first token, and uses counts its requests with one.
	signedIn bool
	uses     int
	// struck is when the scenario's one event happened, and client is to whom.
	struck time.Time
	client string
	// told says that the client has heard of the event, and over that it has passed.
	told, over bool
}

// cue returns the faults that a request is to meet. The request has a Token only if that is from this scenario and unexpired.
type cue func(ctx context.Context, s *stage, r faults.Request) []string

func (s *stage) script(ctx context.Context, r faults.Request) []string {
	s.mu.Lock()
	defer s.mu.Unlock()
	if r.Token != nil && s.lab.Cutoff.Covers(r.Token.Claims.Text("jti"), time.Now()) {
		r.Token = nil
	}
	if r.Token != nil {
		s.uses++
	}
	names := s.cue(ctx, s, r)
	s.signedIn = s.signedIn || r.GrantType != "" && r.GrantType != grantRefresh
	if r.GrantType == grantRefresh && !s.signedIn {
		// A client that kept its tokens would otherwise get past the whole flow.
		return append(names, "refresh-rejected")
	}
	return names
}

// strikes reports whether the scenario's event happens now. It does so once, at the first request that is due.
func (s *stage) strikes(due bool) bool {
	if !due || s.hasStruck() {
		return false
	}
	s.struck = time.Now()
	return true
}

func (s *stage) hasStruck() bool { return !s.struck.IsZero() }

// midway finds a tool call with a token that has already worked. To refuse a new token at once would be another scenario.
func (s *stage) midway(r faults.Request) bool {
	return r.Token != nil && r.Method == "tools/call" && s.uses > 1
}

func when(applies bool, fault string) []string {
	if applies {
		return []string{fault}
	}
	return nil
}

func throughout(names ...string) cue {
	return func(context.Context, *stage, faults.Request) []string { return slices.Clone(names) }
}

// expiring expires the client's token midway, with the named faults on throughout.
func expiring(names ...string) cue {
	return func(ctx context.Context, s *stage, r faults.Request) []string {
		if s.strikes(s.midway(r)) {
			s.client = r.Token.Claims.Text("client_id")
			_ = s.lab.ExpireTokens(ctx) // if it fails, the verdict is that the scenario was not reached
		}
		return slices.Clone(names)
	}
}

// forgetting tells the client at /token first. At /authorize only its user would see the refusal.
func forgetting(ctx context.Context, s *stage, r faults.Request) []string {
	expiring()(ctx, s, r)
	forgotten := s.hasStruck() && r.ClientID == s.client
	s.told = s.told || forgotten && r.Endpoint == "/token"
	return when(forgotten && s.told, "forget-client")
}

func moving(_ context.Context, s *stage, r faults.Request) []string {
	s.strikes(s.midway(r))
	return when(s.hasStruck(), "issuer-moved")
}

// steppingUp grants one scope at first, whatever is asked for, and has tool calls need them all.
func steppingUp(_ context.Context, s *stage, r faults.Request) []string {
	if r.Token == nil || r.Method != "tools/call" {
		return when(!s.hasStruck(), "scopes-unticked")
	}
	lacks := len(protected.Missing(strings.Fields(r.Token.Claims.Text("scope")), s.lab.Info.Resources[0].ScopeNames())) > 0
	s.strikes(lacks)
	return when(lacks, "step-up")
}

func lazily(_ context.Context, s *stage, _ faults.Request) []string {
	return append(when(!s.signedIn, "old-token-dropped"), "lazy-auth")
}

// outage begins at the first request that is due, and is over at one that comes late enough.
func (s *stage) outage(due bool) {
	s.strikes(due)
	s.over = s.over || due && time.Since(s.struck) >= outageLength
}

func tokenOutage(_ context.Context, s *stage, r faults.Request) []string {
	s.outage(r.GrantType == grantCode)
	return when(s.hasStruck() && !s.over, "token-unavailable")
}

// keysOutage signs the client's token with a key that the guard has not fetched yet.
func keysOutage(ctx context.Context, s *stage, r faults.Request) []string {
	if r.GrantType == grantCode && !s.signedIn {
		_, _ = s.lab.RotateKey(ctx) // if it fails, the verdict is that the scenario was not reached
	}
	if s.outage(r.Token != nil); r.Token != nil {
		s.lab.Guard.KeysChanged() // so that the guard's rationing of fetches does not lengthen the outage
	}
	return when(s.signedIn && !s.over, "jwks-unavailable")
}

func slowOnce(_ context.Context, s *stage, r faults.Request) []string {
	return when(s.strikes(r.Token != nil && r.Method != ""), "slow")
}
