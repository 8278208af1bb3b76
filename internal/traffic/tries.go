package traffic

import (
	"net/http"
	"slices"
	"time"

	"authlab/internal/finding"
)

// Try is something that a client does again and again if it is in a loop.
type Try int

// The kinds of try.
const (
	Authorizations Try = iota
	Registrations
	Refreshes
	// NewTokens are those of client credentials, and those that come from an issuer that is not seen.
	NewTokens
	RefusedTokenRequests
	// RefusedCalls are those with the same token as the one before, or again with none.
	RefusedCalls
	tryKinds
)

// longestPause is the longest pause within a loop. Tries that are further apart are a person's.
const longestPause = 20 * time.Second

// Tries counts what a client has done since the MCP server refused it, until the refused request succeeds.
type Tries struct {
	counts [tryKinds]int
	// refused holds the methods that have not succeeded since. "" stands for any request, and for one with no token.
	refused []string
	lastTry time.Time
	// lastRefused is the token of the latest refused call.
	lastRefused string
}

// Tried returns the count of one kind.
func (t *Tries) Tried(kind Try) int { return t.counts[kind] }

func (t *Tries) refusing() bool { return len(t.refused) > 0 }

func (t *Tries) count(kind Try) {
	if t.refusing() {
		t.counts[kind]++
	}
}

func (f *Flow) countTries(x *Exchange) {
	const mostMethods = 8
	t := &f.Tries
	refusesCall := x.IsMCP() && (x.Refuses() || x.Status == http.StatusTooManyRequests || x.Status == http.StatusServiceUnavailable)
	if !refusesCall && !t.refusing() {
		return // the way of nearly every call
	}
	if refusesCall || x.At(StepAuthorize, StepRegister, StepToken) {
		if x.Time.Sub(t.lastTry) > longestPause {
			clear(t.counts[:])
		}
		t.lastTry = x.Time
	}
	switch {
	case refusesCall:
		method := ""
		if x.AccessToken() != "" {
			method = finding.Clip(x.Call().Method)
		}
		if len(t.refused) < mostMethods && !slices.Contains(t.refused, method) {
			t.refused = append(t.refused, method)
		}
		// Someone who tries one bad token after another is testing. A client that gets new ones is counted where it gets them.
		if x.AccessToken() == t.lastRefused {
			t.count(RefusedCalls)
		}
		t.lastRefused = x.AccessToken()
	case x.AcceptsToken() && f.ChecksToken(x):
		// A client that reconnects gets through initialize each time, and is still in a loop.
		t.refused = slices.DeleteFunc(t.refused, func(method string) bool { return method == "" || method == x.Call().Method })
		if !t.refusing() {
			clear(t.counts[:])
		}
	case x.Step == StepAuthorize:
		t.count(Authorizations)
	case x.Step == StepRegister:
		t.count(Registrations)
	case x.GrantType() == GrantRefresh:
		t.count(Refreshes)
	case x.Step == StepToken && !x.Succeeded():
		t.count(RefusedTokenRequests)
	case x.GrantType() == GrantClient:
		t.count(NewTokens)
	}
}
