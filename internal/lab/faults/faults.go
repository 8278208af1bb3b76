// Package faults breaks the honest servers on purpose, from outside them.
// A fault can change or withhold a reply. None can make the guard accept a token.
package faults

import (
	"net/http"
	"slices"
	"strings"
	"sync"

	"authlab/internal/finding"
	"authlab/internal/lab/labapi"
	"authlab/internal/oauth/authpage"
	"authlab/internal/oauth/jwtutil"
	"authlab/internal/oauth/protected"
)

// Env is what faults need to know of the stack.
type Env struct {
	Resource       protected.Resource
	MetadataURL    string
	EndpointPaths  []string
	ScopeChallenge string
	// Guard puts the real guard in front of a handler.
	Guard  func(http.Handler) http.Handler
	Sign   func(jwtutil.Object) (string, error)
	Render authpage.Renderer
}

// forever is the count of a fault that stays on.
const forever = -1

// Board holds the switches. All are off at first.
type Board struct {
	env Env

	mu        sync.Mutex
	remaining map[string]int
}

// NewBoard returns the switches for one stack.
func NewBoard(env Env) *Board { return &Board{env: env, remaining: map[string]int{}} }

// Names lists every fault.
func Names() []string {
	names := make([]string, len(table))
	for i, f := range table {
		names[i] = f.name
	}
	return names
}

// List returns every fault with its state.
func (b *Board) List() []labapi.Fault {
	b.mu.Lock()
	defer b.mu.Unlock()
	list := make([]labapi.Fault, len(table))
	for i, f := range table {
		list[i] = b.describe(f)
	}
	return list
}

func (b *Board) describe(f fault) labapi.Fault {
	return labapi.Fault{
		Name: f.name, Group: f.group, Description: f.description, CorrectClient: f.correctClient,
		Active: b.remaining[f.name] != 0, Remaining: max(b.remaining[f.name], 0),
	}
}

// On turns a fault on for the next times replies that it applies to, or with 0 until it is turned off.
func (b *Board) On(name string, times int) (labapi.Fault, error) {
	if times == 0 {
		times = forever
	}
	return b.set(name, times)
}

// Off turns a fault off.
func (b *Board) Off(name string) (labapi.Fault, error) { return b.set(name, 0) }

func (b *Board) set(name string, remaining int) (labapi.Fault, error) {
	i := slices.Index(Names(), name)
	if i < 0 {
		return labapi.Fault{}, finding.ControlRefused.Refuse("one of the faults "+strings.Join(Names(), ", "), name)
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	b.remaining[name] = remaining
	return b.describe(table[i]), nil
}

// AllOff turns every fault off.
func (b *Board) AllOff() {
	b.mu.Lock()
	defer b.mu.Unlock()
	clear(b.remaining)
}

// take uses up one of a fault's times, and reports whether there was one.
func (b *Board) take(name string) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	remaining := b.remaining[name]
	if remaining > 0 {
		b.remaining[name]--
	}
	return remaining != 0
}

func (b *Board) active() []fault {
	b.mu.Lock()
	defer b.mu.Unlock()
	if len(b.remaining) == 0 {
		return nil
	}
	return slices.DeleteFunc(slices.Clone(table), func(f fault) bool { return b.remaining[f.name] == 0 })
}

// WrapAuthServer puts the faults that are on round the authorization server.
func (b *Board) WrapAuthServer(next http.Handler) http.Handler { return b.wrap(true, next) }

// WrapResourceServer puts the faults that are on round the resource server.
func (b *Board) WrapResourceServer(next http.Handler) http.Handler { return b.wrap(false, next) }

func (b *Board) wrap(atAuthServer bool, honest http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		handler := honest
		for _, f := range b.active() {
			next := handler
			handler = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				c := &call{Env: b.env, board: b, name: f.name, atAuthServer: atAuthServer, w: w, r: r, next: next}
				if !f.apply(c) {
					next.ServeHTTP(w, r)
				}
			})
		}
		handler.ServeHTTP(w, r)
	})
}
