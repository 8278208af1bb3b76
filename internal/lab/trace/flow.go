package trace

import (
	"cmp"
	"net/http"
	"slices"
	"time"

	"authlab/internal/finding"
	"authlab/internal/text/redact"
)

const (
	mostAgents       = 4
	mostOpeningSteps = 16
	// mostRepeats is how many steps a client may repeat before they stop counting as signs of life.
	mostRepeats = 8
)

// flow is one client's story.
type flow struct {
	id int64
	// agents holds the User-Agents that have taken part: a client's parts, and its user's browser.
	agents []string
	// connections holds the last connection that the client used to each server.
	connections map[string]string
	keys        []string
	opening     []openingStep
	// observed is set if the servers are not authlab's.
	observed Judge

	// servedID is the last exchange in which its token worked.
	firstID, lastID, servedID int64
	lastAt                    time.Time
	absorbed                  []int64
	progress

	// called is the URL that answered with a challenge, and wrongHost what was amiss with it.
	called    string
	wrongHost *finding.Finding
	// missed is a URL at which it looked in vain for the resource metadata.
	missed string
	// redirect is the redirect_uri of its last authorization request.
	redirect string
	// codes counts those that it has been given since it was last challenged.
	codes int
	// posted says that it has sent a message with a token, and streamRefused that it has only asked for a stream.
	posted, streamRefused bool
	stepUp                *stepUp

	program, clientID, clientName, user string
	// bound says that clientID has been accepted by the issuer, beyond being registered.
	bound bool
}

// progress is how far a flow has come, and how fast.
type progress struct {
	stage                       stage
	challenged, signedIn, inRun bool
	failed, lacksNonce          bool
	// moves counts the steps that showed the client to be alive, and movedAt is when the last one came.
	moves   int
	movedAt time.Time
	// repeats counts the steps since the last one that took the flow further.
	repeats int
	// pace is the longest that the client has taken over a step that needs no person.
	pace time.Duration
}

// openingStep is an exchange from before the client was known for certain.
type openingStep struct {
	id             int64
	name, clientID string
}

// stepUp is a demand for more scope that no authorization has followed.
type stepUp struct {
	scope     string
	refreshed bool
}

func (f *flow) advance(e *exchange, facts facts) {
	f.lastID, f.lastAt, f.inRun = e.id, time.Now(), facts.inRun
	if e.from() == ResourceServer {
		return
	}
	if len(f.agents) < mostAgents && !f.hasAgent(facts.agent) {
		f.agents = append(f.agents, finding.Clip(facts.agent))
	}
	if e.step == StepPreflight || e.step == StepOther {
		return
	}
	if e.from() == "client" {
		f.connections[e.server] = e.connection
	}
	if f.leftTokenOff(e) {
		return
	}
	opening := facts.token == "" && facts.reached != stageNone && facts.reached <= stageRegistered
	if (opening || e.step == StepAuthorize) && len(f.opening) < mostOpeningSteps {
		step := openingStep{id: e.id, name: e.step}
		if e.step == StepRegister {
			step.clientID = finding.Clip(facts.clientID)
		}
		f.opening = append(f.opening, step)
	}
	// Clients retry, and read the metadata again between later steps. Neither takes them a step back.
	f.move(facts, opening && facts.reached <= f.stage && e.step != StepRegister)
	f.learnNames(facts)
	f.followStepUp(e, facts)
	switch facts.reached {
	case stageHasCode:
		f.codes++
	case stageChallenged:
		f.codes = 0
	}
	switch e.step {
	case StepChallenge:
		f.challenged, f.called, f.wrongHost = true, redact.Tokens(finding.Clip(e.endpoint())), e.found(finding.HostMismatch)
	case StepAuthorize:
		f.redirect = finding.Clip(e.params().Get("redirect_uri"))
	case StepResourceMetadata:
		if e.status == http.StatusNotFound {
			f.missed = redact.Tokens(finding.Clip(e.endpoint()))
		}
	case StepCall:
		f.posted = f.posted || e.method == http.MethodPost && facts.token != ""
		f.streamRefused = !f.posted && e.status == http.StatusMethodNotAllowed && e.opensStream()
	}
	if facts.reached != stageNone && e.server != IdentityProvider && (e.step == StepRegister || facts.reached > stageRegistered) {
		f.bound = e.step != StepRegister
	}
}

func (p *progress) move(facts facts, repeat bool) {
	now := time.Now()
	if p.stage >= stageChallenged && p.stage < stageRegistered && !p.failed && p.repeats < mostRepeats {
		p.pace = max(p.pace, now.Sub(p.movedAt))
	}
	if repeat {
		p.repeats++
		p.failed = p.failed || facts.failed
	} else {
		p.stage, p.failed, p.repeats = cmp.Or(facts.reached, p.stage), facts.failed, 0
		p.lacksNonce = facts.lacksNonce
		p.signedIn = p.signedIn || p.stage == stageHasCode
	}
	if p.repeats < mostRepeats {
		p.moves, p.movedAt = p.moves+1, now
	}
}

func (f *flow) learnNames(facts facts) {
	learn := func(known *string, name string) {
		if name != "" && name != *known && !facts.inRun {
			*known = redact.Tokens(finding.Clip(name))
		}
	}
	learn(&f.program, facts.program)
	learn(&f.clientID, facts.clientID)
	learn(&f.clientName, facts.clientName)
	learn(&f.user, facts.user)
}

func (f *flow) hasAgent(agent string) bool {
	return slices.Contains(f.agents, agent) || slices.Contains(f.agents, finding.Clip(agent))
}

// isAnothers reports whether an exchange that seemed to continue the flow names a different client.
func (f *flow) isAnothers(e *exchange, facts facts) bool {
	switch {
	case e.step == StepRegister && facts.reached != stageNone:
		// A client that was refused or challenged may start over with a new registration.
		return differ(f.clientName, facts.clientName) || f.bound && !f.failed && f.stage >= stageHasToken
	case e.step == StepAuthorize:
		return f.bound && differ(f.clientID, facts.clientID)
	case facts.grantType == "authorization_code" && facts.reached == stageHasToken:
		return f.stage >= stageHasToken && f.codes > 1 // both of what seemed one client's tries are redeemed
	}
	return false
}

func differ(known, given string) bool {
	return known != "" && given != "" && known != redact.Tokens(finding.Clip(given))
}
