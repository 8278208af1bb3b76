// Package faults breaks the honest servers on purpose, or makes them imitate other people's, from outside them.
// A fault can change or withhold a reply, or put servers with other settings in their place. None can make a guard accept a bad token.
package faults

import (
	"context"
	"net/http"
	"slices"
	"strings"
	"sync"

	"authlab/internal/finding"
	"authlab/internal/httpio"
	"authlab/internal/lab/labapi"
	"authlab/internal/oauth/authpage"
	"authlab/internal/oauth/protected"
)

// Env is what faults need to know of the stack.
type Env struct {
	Resource       protected.Resource
	MetadataURL    string
	EndpointPaths  []string
	ScopeChallenge string
	Render         authpage.Renderer
	// Own are the stack's servers, without their handlers: the board is handed those to wrap.
	Own Servers
	// Vary builds servers with other settings. It is nil unless both servers are authlab's own.
	Vary func(context.Context, Variant) (Servers, error)
	// Registered reports whether a client got its ID by dynamic registration.
	Registered func(ctx context.Context, clientID string) bool
}

func (e Env) isEndpoint(r *http.Request) bool {
	return slices.Contains(e.EndpointPaths, strings.TrimSuffix(r.URL.EscapedPath(), "/"))
}

// forever is the count of a fault that stays on.
const forever = -1

// Board holds the switches. All are off at first.
type Board struct {
	env Env

	mu        sync.Mutex
	remaining map[string]int
	script    Script
	variants  map[Variant]Servers
	// sinceMove holds the clients that have registered with the issuer that issuer-moved names.
	sinceMove sync.Map
}

// NewBoard returns the switches for one stack.
func NewBoard(env Env) *Board {
	return &Board{env: env, remaining: map[string]int{}, variants: map[Variant]Servers{}}
}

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
		Name: f.name, Group: f.group, Description: f.description, CorrectClient: f.correctClient, Legitimate: f.legitimate,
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
	if table[i].vary != nil && b.env.Vary == nil && remaining != 0 {
		return labapi.Fault{}, finding.ControlRefused.Refuse("GiftGenius and the built-in authorization server", "another server or issuer").
			Because(name+" swaps in other servers of authlab's own.", "Run without --upstream, a stdio server and --external-issuer, or use --lazy-auth or --issuer.")
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	b.remaining[name] = remaining
	return b.describe(table[i]), nil
}

// AllOff turns every fault off, and ends any script.
func (b *Board) AllOff() {
	b.mu.Lock()
	defer b.mu.Unlock()
	clear(b.remaining)
	clear(b.variants)
	b.sinceMove.Clear()
	b.script = nil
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

// active returns the faults that are on, and those that are named.
func (b *Board) active(named []string) []fault {
	b.mu.Lock()
	defer b.mu.Unlock()
	if len(b.remaining)+len(named) == 0 {
		return nil
	}
	return slices.DeleteFunc(slices.Concat(table, props), func(f fault) bool { return b.remaining[f.name] == 0 && !slices.Contains(named, f.name) })
}

// WrapAuthServer puts the faults that are on round the authorization server.
func (b *Board) WrapAuthServer(next http.Handler) http.Handler { return b.wrap(true, next) }

// WrapResourceServer puts the faults that are on round the resource server.
func (b *Board) WrapResourceServer(next http.Handler) http.Handler { return b.wrap(false, next) }

func (b *Board) wrap(authListener bool, honest http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		scripted := b.cue(authListener, r)
		active := b.active(scripted)
		if len(active) == 0 {
			honest.ServeHTTP(w, r)
			return
		}
		servers, err := b.serversFor(r.Context(), active)
		if err != nil {
			httpio.Refuse(w, r, err)
			return
		}
		first := call{Env: b.env, Servers: servers, board: b, honest: honest}
		handler := first.route(authListener, r)
		for _, f := range active {
			next := handler
			handler = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				c := first
				c.name, c.scripted, c.w, c.r, c.next = f.name, slices.Contains(scripted, f.name), w, r, next
				if f.apply == nil || !f.apply(&c) {
					next.ServeHTTP(w, c.r)
				}
			})
		}
		handler.ServeHTTP(w, r)
	})
}
