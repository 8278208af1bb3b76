package trace

import (
	"cmp"
	"net/http"
	"slices"
	"strconv"
	"time"

	"authlab/internal/finding"
	"authlab/internal/oauth/bearer"
)

const (
	mostKeysInFlow = 32
	// mostRecentFlows bounds the search for a flow that an anonymous request continues.
	mostRecentFlows = 64
	// pause is the longest that a working client waits between two steps that need no person.
	pause = 3 * time.Second
	// memory is how long a flow can be continued by a request that does not name it.
	memory = 2 * time.Minute
)

// flow is one client's story.
type flow struct {
	id    int64
	agent string
	// connections holds the last connection that the client used to each server.
	connections map[string]string
	keys        []string

	stage      stage
	challenged bool
	failed     bool
	wrongHost  *finding.Finding
	lastID     int64
	lastAt     time.Time
	lastMethod string
	lastStep   string

	clientID, clientName, user string
}

// flowIndex finds the flow of an exchange. Codes, tokens and client IDs link exchanges for certain.
// The first steps carry none, and are linked by connection, User-Agent and which flow is waiting for that step.
type flowIndex struct {
	lastID int64
	byKey  map[string]*flow
	recent []*flow
}

func (x *flowIndex) clear() {
	clear(x.byKey)
	x.recent = nil
}

func (x *flowIndex) forget(f *flow) {
	for _, k := range f.keys {
		if x.byKey[k] == f {
			delete(x.byKey, k)
		}
	}
	delete(x.byKey, flowKey(f.id))
	x.recent = slices.DeleteFunc(x.recent, func(other *flow) bool { return other == f })
}

func flowKey(id int64) string { return key("flow", strconv.FormatInt(id, 10)) }

func (x *flowIndex) start(agent string) *flow {
	x.lastID++
	f := &flow{id: x.lastID, agent: agent, connections: map[string]string{}}
	x.byKey[flowKey(f.id)] = f
	return f
}

func (x *flowIndex) link(f *flow, keys []string) {
	for _, k := range keys {
		if x.byKey[k] == f {
			continue
		}
		if len(f.keys) == mostKeysInFlow {
			// The first key is kept: it is usually the client's registration.
			if x.byKey[f.keys[1]] == f {
				delete(x.byKey, f.keys[1])
			}
			f.keys = slices.Delete(f.keys, 1, 2)
		}
		x.byKey[k], f.keys = f, append(f.keys, k)
	}
}

// named returns the flow that a request's token or keys point to, or nil.
func (x *flowIndex) named(facts *facts) *flow {
	if facts.token != "" {
		if f := x.byKey[key("token", facts.token)]; f != nil {
			return f
		}
		facts.readToken()
	}
	for _, k := range facts.uses {
		if f := x.byKey[k]; f != nil {
			return f
		}
	}
	return nil
}

func (x *flowIndex) place(e *exchange, facts facts) {
	if f := x.byKey[key("flow", e.request.header.Get(flowHeader))]; f != nil {
		e.flow, f.lastID = f, e.id
		return
	}
	f := x.named(&facts)
	if f == nil {
		f = x.guess(e, facts)
	}
	if f == nil {
		f = x.start(agentOf(e.request.header))
	}
	e.flow = f
	x.link(f, facts.gives)
	f.advance(e, facts)
	if n := len(x.recent); n == 0 || x.recent[n-1] != f {
		x.recent = append(slices.DeleteFunc(x.recent, func(other *flow) bool { return other == f }), f)
		x.recent = slices.Delete(x.recent, 0, max(0, len(x.recent)-mostRecentFlows))
	}
}

func (f *flow) advance(e *exchange, facts facts) {
	f.lastID, f.lastAt, f.lastMethod, f.lastStep = e.id, time.Now(), e.method, e.step
	if e.step == stepPreflight || e.step == stepOther {
		return
	}
	if e.from() == "client" {
		f.connections[e.server] = e.connection
	}
	// Clients read the metadata again between later steps, which takes them no step back.
	rereading := facts.reached == stageResourceKnown || facts.reached == stageServerKnown
	if facts.reached != stageNone && (!rereading || facts.reached > f.stage) {
		f.stage = facts.reached
	}
	f.failed = facts.failed
	if e.step == stepChallenge {
		f.challenged = true
		for _, note := range e.findings.Findings() {
			if note.Code == finding.HostMismatch.Code {
				f.wrongHost = &note
			}
		}
	}
	if facts.clientID != "" || facts.user != "" {
		f.clientID, f.clientName = finding.Clip(cmp.Or(facts.clientID, f.clientID)), finding.Clip(cmp.Or(facts.clientName, f.clientName))
		f.user = finding.Clip(cmp.Or(facts.user, f.user))
	}
}

func agentOf(header http.Header) string { return finding.Clip(header.Get("User-Agent")) }

// flowOfCall returns the flow of an MCP request that is still being served.
func (r *Recorder) flowOfCall(request *http.Request) int64 {
	facts := facts{token: bearer.Token(request.Header)}
	r.mu.Lock()
	defer r.mu.Unlock()
	f := r.flows.named(&facts)
	if f == nil {
		f = r.flows.start(agentOf(request.Header))
		f.clientID, f.user = finding.Clip(facts.clientID), finding.Clip(facts.user)
	}
	r.flows.link(f, facts.gives)
	return f.id
}

// Flow is one client's story in brief.
type Flow struct {
	ID       int64  `json:"id"`
	Name     string `json:"name"`
	ClientID string `json:"client_id,omitempty"`
	User     string `json:"user,omitempty"`
	Stall    *Stall `json:"stall,omitempty"`
}

// Flows returns the flows that have events, oldest first.
func (r *Recorder) Flows() []Flow {
	r.mu.Lock()
	defer r.mu.Unlock()
	now, flows := time.Now(), []Flow{}
	for _, e := range r.exchanges {
		if f := e.flow; f.lastID == e.id {
			flows = append(flows, Flow{
				ID: f.id, Name: cmp.Or(f.clientName, f.clientID, f.agent, "Unnamed client"), ClientID: f.clientID, User: f.user, Stall: f.stall(now),
			})
		}
	}
	slices.SortFunc(flows, func(a, b Flow) int { return cmp.Compare(a.ID, b.ID) })
	return flows
}
