// Package trace records every exchange with the two servers, from outside them, and groups the exchanges into flows.
package trace

import (
	"slices"
	"sync"

	"authlab/internal/finding"
	"authlab/internal/lab/labapi"
)

// The trace keeps the newest exchanges within these bounds.
const (
	mostExchanges = 2000
	mostBytes     = 16 << 20
	mostBodyBytes = 32 << 10
)

// The servers, as events name them.
const (
	AuthServer       = "auth"
	ResourceServer   = "resource"
	IdentityProvider = "idp"
)

// Parties is what is known of a flow's servers.
type Parties struct {
	ResourceID string
	// UnseenIssuer is the issuer, if its exchanges do not pass through the trace.
	UnseenIssuer string
}

// Setup is what the trace knows in advance of the servers that it records.
type Setup struct {
	Parties
	// IdentityProviderPath is where a company's identity provider is, on the authorization server's listener.
	IdentityProviderPath string
	// Observer is set if the servers are not authlab's.
	Observer Observer
}

// Recorder holds the trace. Viewers read it at their own pace, so a slow one misses events and delays nothing.
type Recorder struct {
	setup Setup

	mu        sync.Mutex
	exchanges []*exchange
	bytes     int
	lastID    int64
	flows     flowIndex
	changed   chan struct{}
	// amended holds the newest streams that failed after they began, and amendments counts all.
	amended    []int64
	amendments int
}

// New returns an empty trace.
func New(setup Setup) *Recorder {
	return &Recorder{setup: setup, flows: flowIndex{observer: setup.Observer, byKey: map[string]*flow{}}}
}

// add gives an exchange its ID and its flow. IDs follow the order of replies, so "after ID" never skips one.
func (r *Recorder) add(e *exchange) {
	facts := readFacts(e)
	r.mu.Lock()
	defer r.mu.Unlock()
	r.lastID++
	e.id = r.lastID
	r.place(e, facts)
	r.exchanges = append(r.exchanges, e)
	r.bytes += e.size
	r.trim()
	r.wake()
}

func (r *Recorder) wake() {
	if r.changed != nil {
		close(r.changed)
		r.changed = nil
	}
}

// amend replaces a stream's exchange, added when the stream began, with the finished one.
func (r *Recorder) amend(begun, finished *exchange) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if i, ok := r.index(begun.id); ok {
		finished.id, finished.flow, finished.remarks = begun.id, r.exchanges[i].flow, begun.remarks
		r.bytes += finished.size - begun.size
		r.exchanges[i] = finished
		r.trim()
		if slices.ContainsFunc(finished.findings.Findings()[begun.reported:], isError) {
			const most = 64
			r.amended, r.amendments = append(r.amended[max(0, len(r.amended)+1-most):], begun.id), r.amendments+1
			r.wake()
		}
	}
}

func isError(f finding.Finding) bool { return f.Level == finding.LevelError }

// Amended returns the events up to id that have gained an error since a reader's last call, which gave it mark.
func (r *Recorder) Amended(id int64, mark int) (events []labapi.Event, next int) {
	r.mu.Lock()
	var exchanges []*exchange
	for _, amended := range r.amended[max(0, len(r.amended)-(r.amendments-mark)):] {
		if i, ok := r.index(amended); ok && amended <= id {
			exchanges = append(exchanges, r.exchanges[i])
		}
	}
	next = r.amendments
	r.mu.Unlock()
	return eventsOf(exchanges, nil), next
}

func (r *Recorder) trim() {
	for len(r.exchanges) > mostExchanges || r.bytes > mostBytes {
		oldest := r.exchanges[0]
		r.exchanges[0], r.exchanges = nil, r.exchanges[1:]
		r.bytes -= oldest.size
		if oldest.flow.lastID == oldest.id {
			r.flows.forget(oldest.flow)
		}
	}
}

func (r *Recorder) index(id int64) (int, bool) {
	i := int64(len(r.exchanges)) - 1 - (r.lastID - id)
	return int(i), id > 0 && i >= 0 && i < int64(len(r.exchanges))
}

// Clear empties the trace. IDs go on rising.
func (r *Recorder) Clear() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.exchanges, r.bytes = nil, 0
	r.flows.clear()
}

// LastID returns the ID of the newest event there has been.
func (r *Recorder) LastID() int64 {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.lastID
}

// Changed returns a channel that is closed once there is an event after id.
func (r *Recorder) Changed(id int64) <-chan struct{} {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.lastID > id && len(r.exchanges) > 0 {
		ready := make(chan struct{})
		close(ready)
		return ready
	}
	if r.changed == nil {
		r.changed = make(chan struct{})
	}
	return r.changed
}

// after returns the exchanges after id, and the stalls by the ID of the exchange that each flow stopped at.
func (r *Recorder) after(id int64) ([]*exchange, map[int64]Stall) {
	r.mu.Lock()
	defer r.mu.Unlock()
	count := min(max(r.lastID-id, 0), int64(len(r.exchanges)))
	stalls := map[int64]Stall{}
	for _, stall := range r.stalls() {
		stalls[stall.Event] = stall
	}
	return slices.Clone(r.exchanges[int64(len(r.exchanges))-count:]), stalls
}

// Events returns the events after id, oldest first. The last event of a stalled flow carries that finding.
func (r *Recorder) Events(id int64) []labapi.Event {
	return eventsOf(r.after(id))
}

// Feed is Events without the stalls, for a reader that keeps what it is given and so could not take one back.
func (r *Recorder) Feed(id int64) []labapi.Event {
	exchanges, _ := r.after(id)
	return eventsOf(exchanges, nil)
}

func eventsOf(exchanges []*exchange, stalls map[int64]Stall) []labapi.Event {
	events := make([]labapi.Event, len(exchanges))
	for i, e := range exchanges {
		events[i] = e.event(stalls)
	}
	return events
}
