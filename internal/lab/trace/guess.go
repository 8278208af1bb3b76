package trace

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"authlab/internal/finding"
	"authlab/internal/limit"
)

// How long after its last exchange a flow can be continued by a request that does not name it.
const (
	// moment is for any request: it is the longest that a program takes between two steps.
	moment = 3 * time.Second
	// retryMemory is for a step that the flow has taken before.
	retryMemory = 2 * time.Minute
	// stepMemory is for the step that the flow is waiting for.
	stepMemory = limit.SignIn
)

// awaited lists, for a step that does not name its flow, the stages at which a flow would take it next.
var awaited = map[string][]stage{
	StepChallenge:        {stageOpen},
	StepResourceMetadata: {stageChallenged},
	StepServerMetadata:   {stageResourceKnown, stageChallenged},
	StepRegister:         {stageServerKnown, stageResourceKnown, stageChallenged},
	StepAuthorize:        {stageServerKnown, stageProviderKnown, stageResourceKnown, stageChallenged},
	StepSignIn:           {stageAtPage},
	StepToken:            {stageServerKnown, stageHasCode, stageHasIdentity},
	// A token that was minted, or that comes from another issuer, links to nothing that was recorded.
	StepCall: {stageResourceKnown, stageChallenged, stageServerKnown, stageOpen, stageHasToken},
}

// guess returns the flow that an anonymous exchange most likely continues, or nil.
func (x *flowIndex) guess(e *exchange, facts facts) *flow {
	step := e.step
	switch {
	case step == StepPreflight:
		step = e.stepAtPath()
	case step == StepCall && facts.token == "":
		step = StepChallenge
	case e.foreign && e.from() == ResourceServer:
		return x.served(e)
	}
	compatible := func(f *flow) bool {
		return !differ(f.program, facts.program) && !differ(f.user, facts.user) && (step == StepRegister || !differ(f.clientID, facts.clientID))
	}
	same := func(f *flow) bool { return f.hasAgent(facts.agent) && compatible(f) }
	for _, waitingAt := range awaited[step] {
		if f := x.best(e, stepMemory, func(f *flow) bool { return f.stage == waitingAt && same(f) }); f != nil {
			return f
		}
	}
	if f := x.best(e, retryMemory, func(f *flow) bool { return same(f) && f.mayRepeat(e, step) }); f != nil || step == StepChallenge {
		return f
	}
	if f := x.best(e, moment, func(f *flow) bool {
		return same(f) && (f.stage == stageNone || step != StepAuthorize && step != StepToken && step != StepCall)
	}); f != nil {
		return f
	}
	// A client may have several parts, and the browser is one. Each has a User-Agent of its own.
	for i, waitingAt := range awaited[step] {
		if f := x.best(e, stepMemory, func(f *flow) bool {
			shared := isShared(facts.agent) || step != StepCall && isShared(f.agents[0]) || step == StepAuthorize && (waitingAt == stageServerKnown || waitingAt == stageProviderKnown)
			return f.stage == waitingAt && compatible(f) && shared && (i == 0 || step == StepAuthorize || step == StepToken)
		}); f != nil {
			return f
		}
	}
	if e.step == StepPreflight && e.server != ResourceServer { // a page takes over from its server, at an endpoint of any name
		return x.best(e, stepMemory, func(f *flow) bool { return f.stage >= stageServerKnown && f.stage < stageHasToken })
	}
	if step == StepAuthorize { // the user tries again
		redirect := finding.Clip(e.params().Get("redirect_uri"))
		return x.best(e, retryMemory, func(f *flow) bool {
			return same(f) && (f.stage == stageAtPage || f.stage == stageHasCode) && f.redirect == redirect
		})
	}
	if e.foreign && step == StepServerMetadata {
		return x.served(e) // a server looks its issuer up when the first token comes
	}
	return nil
}

// served returns the flow whose token an MCP server is most likely checking.
func (x *flowIndex) served(e *exchange) *flow {
	return cmp.Or(
		x.best(e, retryMemory, func(f *flow) bool { return f.stage == stageHasToken }),
		x.best(e, moment, func(*flow) bool { return e.step != StepServerMetadata }),
	)
}

// isShared reports whether a User-Agent is a runtime's, which says nothing about the program that runs in it.
func isShared(agent string) bool {
	return agent == "" || agent == "node" || agent == "undici" || strings.HasPrefix(agent, "Mozilla/")
}

// mayRepeat reports whether the flow's client could be taking a step again, or out of turn.
func (f *flow) mayRepeat(e *exchange, step string) bool {
	switch step {
	case StepChallenge:
		// A new client's first probe can be a GET too, but it also accepts JSON.
		probe := strings.Contains(e.request.header.Get("Accept"), "json") && time.Since(f.lastAt) > moment
		return f.stage < stageHasToken || f.stage == stageHasToken && f.challenged || f.leftTokenOff(e) && !probe
	case StepResourceMetadata, StepServerMetadata, StepRegister:
		return f.stage < stageWorking
	case StepAuthorize:
		return f.stage < stageWorking && (f.failed || f.repeats > 0)
	case StepToken:
		return f.failed && f.stage < stageWorking
	}
	return e.step == StepPreflight || e.from() == "browser" && f.stage == stageAtPage
}

// best picks among the flows that fit and were active within memory: one on the same connection, then the one that
// has waited longest but only a moment, since clients running together keep their order, then the newest.
func (x *flowIndex) best(e *exchange, memory time.Duration, fits func(*flow) bool) *flow {
	var active, paused []*flow
	now := time.Now()
	for _, f := range x.recent {
		switch idle := now.Sub(f.lastAt); {
		case idle > memory || f.inRun || !fits(f):
		case idle < moment && memory == stepMemory:
			active = append(active, f)
		default:
			paused = append(paused, f)
		}
	}
	slices.Reverse(paused)
	candidates := slices.Concat(active, paused)
	if i := slices.IndexFunc(candidates, func(f *flow) bool { return f.connections[e.server] == e.connection }); i >= 0 {
		return candidates[i]
	}
	return cmp.Or(candidates...)
}
