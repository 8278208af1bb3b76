package exam

import (
	"context"
	"slices"
	"strings"
	"sync"

	"authlab/internal/check/report"
	"authlab/internal/finding"
	"authlab/internal/lab/control"
	"authlab/internal/lab/trace"
	"authlab/internal/limit"
	"authlab/internal/oauth/jwtutil"
)

// Room holds the exam on one running stack, a scenario at a time. The stack keeps its URL and its registrations throughout.
type Room struct {
	lab *control.Lab

	mu        sync.Mutex
	scenarios []Scenario
	checks    map[string]report.Check
	// sat is how each scenario stood when it ended.
	sat     map[string]Sitting
	sitting *sitting
}

// State is all that there is to show of the exam.
type State struct {
	// Unavailable says why this stack cannot hold the exam, if it cannot.
	Unavailable string     `json:"unavailable,omitempty"`
	URL         string     `json:"url"`
	Scenarios   []Scenario `json:"scenarios"`
	Sitting     *Sitting   `json:"sitting,omitempty"`
	// Report has the verdicts so far. That of the scenario being sat can still change.
	Report report.Report `json:"report"`
}

// Sitting is the scenario that is being sat.
type Sitting struct {
	ID  string `json:"id"`
	URL string `json:"url"`
	// Next tells the person at the client what to do.
	Next string `json:"next"`
	// Last is the client's latest request.
	Last string `json:"last,omitempty"`
	// Settled says that the verdict does not wait for anything more.
	Settled bool `json:"settled"`
	// AskedForToken and Retrying say how far the client has got, and that it is still going round.
	AskedForToken bool `json:"asked_for_token"`
	Retrying      bool `json:"retrying"`
}

// Plan chooses the scenarios of an exam. None means all.
type Plan struct {
	Only []string `json:"only,omitempty"`
}

// Choice names the scenario to sit. None means the next that has no verdict.
type Choice struct {
	ID string `json:"id,omitempty"`
}

// NewRoom returns a room with every scenario still to sit.
func NewRoom(lab *control.Lab) *Room {
	return &Room{lab: lab, checks: map[string]report.Check{}, sat: map[string]Sitting{}}
}

func (r *Room) planned() []Scenario {
	if r.scenarios == nil {
		r.scenarios = Scenarios()
	}
	return r.scenarios
}

func (r *Room) unavailable() string {
	if info := r.lab.Info; info.ExternalIssuer || info.Upstream != "" {
		return "The exam needs GiftGenius and the built-in authorization server. Run authlab exam, which starts them."
	}
	return ""
}

// StartOver forgets every verdict.
func (r *Room) StartOver(plan Plan) (State, error) {
	for _, id := range plan.Only {
		if !slices.Contains(IDs(), id) {
			return State{}, finding.ControlRefused.Refuse("scenarios from "+strings.Join(IDs(), ", "), id)
		}
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.end()
	clear(r.checks)
	clear(r.sat)
	r.scenarios = Only(plan.Only)
	return r.state(), nil
}

// Begin ends any scenario that is being sat, and sets the servers up for another. It expires every access token,
// and turns the faults off.
func (r *Room) Begin(ctx context.Context, choice Choice) (State, error) {
	if why := r.unavailable(); why != "" {
		return State{}, finding.ControlRefused.Refuse("authlab's own two servers", "another server or issuer").Because(why, "")
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	i := slices.IndexFunc(r.planned(), func(s Scenario) bool { return s.ID == choice.ID })
	if i < 0 && choice.ID != "" {
		return State{}, finding.ControlRefused.Refuse("a scenario of this exam", choice.ID)
	}
	r.end()
	if i < 0 {
		i = slices.IndexFunc(r.planned(), func(s Scenario) bool { return r.checks[s.ID].ID == "" })
	}
	if i < 0 {
		return r.state(), nil
	}
	if err := r.lab.ExpireTokens(ctx); err != nil {
		return State{}, err
	}
	s := r.planned()[i]
	delete(r.checks, s.ID)
	r.sitting = &sitting{Scenario: s, read: r.lab.Trace.LastID()}
	r.sitting.began.Set(jwtutil.NewID())
	if s.cue == nil {
		s.cue = throughout(s.ID)
	}
	r.lab.Faults.Play((&stage{lab: r.lab, cue: s.cue}).script)
	return r.state(), nil
}

// End gives the scenario that is being sat its final verdict, and returns the servers to normal.
func (r *Room) End() State {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.end()
	return r.state()
}

func (r *Room) end() {
	if r.follow(); r.sitting != nil {
		v := r.sitting.verdict()
		r.checks[r.sitting.ID], r.sat[r.sitting.ID] = r.sitting.check(v), *r.sitting.describe("", v)
		r.sitting = nil
		r.lab.Faults.AllOff()
	}
}

// follow reads what the client has done since the last look.
func (r *Room) follow() {
	if !r.lab.Faults.Playing() {
		r.sitting = nil // the stack has been reset
	}
	s := r.sitting
	if s == nil {
		return
	}
	for _, event := range r.lab.Trace.Feed(s.read) {
		s.read = event.ID
		if event.From == trace.ResourceServer || event.Step == trace.StepPreflight || len(s.seen) >= limit.ExamExchanges {
			continue
		}
		if detail, ok := r.lab.Trace.Detail(event.ID); ok {
			s.add(newExchange(detail, r.lab.Info.Clients))
		}
	}
	slices.SortStableFunc(s.seen, func(a, b *exchange) int { return a.Time.Compare(b.Time) })
}

// State judges what has been seen so far.
func (r *Room) State() State {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.state()
}

func (r *Room) state() State {
	r.follow()
	state := State{Unavailable: r.unavailable(), URL: r.lab.Info.ResourceID, Scenarios: r.planned()}
	state.Report = report.Report{Command: "exam", URL: state.URL}
	for _, scenario := range r.planned() {
		check, judged := r.checks[scenario.ID]
		sat := r.sat[scenario.ID]
		if s := r.sitting; s != nil && s.ID == scenario.ID {
			v := s.verdict()
			state.Sitting, check, judged = s.describe(state.URL, v), s.check(v), s.shows(v)
			sat = *state.Sitting
		}
		if baseline := r.sat[baselineID]; baseline.Last != "" {
			check = controlled(check, sat, baseline)
		}
		if judged {
			state.Report.Checks = append(state.Report.Checks, check)
		}
	}
	state.Report.Finish(report.Policy{})
	return state
}
