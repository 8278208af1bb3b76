package trace

import (
	"slices"
	"time"
)

// awaited lists, for a step that does not name its flow, the stages at which a flow would take it next.
var awaited = map[string][]stage{
	stepResourceMetadata: {stageChallenged},
	stepServerMetadata:   {stageResourceKnown, stageChallenged},
	stepRegister:         {stageServerKnown, stageResourceKnown, stageChallenged},
	stepAuthorize:        {stageServerKnown, stageResourceKnown, stageChallenged},
	stepToken:            {stageServerKnown, stageHasCode},
}

// guess returns the flow that an anonymous exchange most likely continues, or nil.
func (x *flowIndex) guess(e *exchange, facts facts) *flow {
	agent := agentOf(e.request.header)
	sameAgent := func(f *flow) bool { return f.agent == agent }
	for _, waitingAt := range awaited[e.step] {
		if f := x.best(e, func(f *flow) bool {
			if f.stage != waitingAt || e.step != stepRegister && facts.clientID != "" && f.clientID != "" && f.clientID != facts.clientID {
				return false
			}
			// The browser has its own User-Agent, and a person is slower than a client.
			return sameAgent(f) || e.step == stepAuthorize && waitingAt == stageServerKnown
		}); f != nil {
			return f
		}
	}
	return x.best(e, func(f *flow) bool {
		justNow := sameAgent(f) && time.Since(f.lastAt) < pause
		switch e.step {
		case stepChallenge:
			// A second probe, such as a POST after a GET, is not a second client.
			probing := f.stage == stageChallenged && f.lastStep == stepChallenge && f.lastMethod != e.method
			return justNow && (f.stage == stageNone || probing)
		case stepCall:
			// A token from another issuer links to nothing that was recorded.
			return sameAgent(f) && f.stage == stageResourceKnown && f.clientID == "" || justNow && f.stage == stageNone
		case stepRegister, stepAuthorize, stepToken:
			return justNow && f.stage == stageNone
		}
		return justNow
	})
}

// best picks among the recent flows that fit: one on the same connection, then the one that has
// waited longest without stalling, since clients running together keep their order, then the newest.
func (x *flowIndex) best(e *exchange, fits func(*flow) bool) *flow {
	var active, paused []*flow
	for _, f := range x.recent {
		switch idle := time.Since(f.lastAt); {
		case idle > memory || !fits(f):
		case idle < pause:
			active = append(active, f)
		default:
			paused = append(paused, f)
		}
	}
	slices.Reverse(paused)
	candidates := slices.Concat(active, paused)
	if len(candidates) == 0 {
		return nil
	}
	return candidates[max(0, slices.IndexFunc(candidates, func(f *flow) bool { return f.connections[e.server] == e.connection }))]
}
