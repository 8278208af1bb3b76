package trace

import (
	"cmp"
	"strings"
	"time"

	"authlab/internal/finding"
	"authlab/internal/oauth/protected"
)

// PatientAgent begins the User-Agent of authlab's own teaching client, whose pauses are a person reading.
const PatientAgent = "authlab-"

// How long a flow may wait for its next step before it counts as stalled.
const (
	patience = 30 * time.Second
	// pagePatience applies where a person has a page to read.
	pagePatience = time.Minute
	// A client that has been slow before is a debugger with a person at it, and gets this many times its pace.
	paceFactor   = 5
	mostPatience = 5 * time.Minute
)

// Stall says where a flow stopped. It lasts until the flow goes on.
type Stall struct {
	Flow  int64 `json:"flow"`
	Event int64 `json:"event"`
	finding.Finding
	moves int
}

type expectation struct {
	kind finding.Kind
	next string
	// foreignFix takes the place of a fix that is about authlab's own servers.
	foreignFix string
}

var expectations = map[stage]expectation{
	stageChallenged: {finding.StalledAtChallenge, "a request for the resource metadata",
		"Turn on OAuth in the client. With curl this is expected: send a token."},
	stageResourceKnown: {finding.StalledAtResourceMetadata, "a request for the server metadata", ""},
	stageServerKnown: {finding.StalledAtServerMetadata, "a request to /register or /authorize",
		"If the client cannot register, give it a client ID from the issuer. It may also insist on https, or have printed a URL for you to open."},
	stageRegistered:  {finding.StalledAtRegistration, "a request to /authorize", ""},
	stageAtPage:      {finding.StalledAtPage, "the page's form", "Finish in the browser. A client with no browser cannot get past a page."},
	stageHasCode:     {finding.StalledAtCode, "a request to /token with the code", ""},
	stageHasIdentity: {finding.StalledAtIdentity, "a token exchange at the identity provider", ""},
	stageHasGrant:    {finding.StalledAtGrant, "a request to /token with the grant", ""},
	stageHasToken:    {finding.StalledAtToken, "an MCP request with the token", ""},
}

// awaits returns the step that the flow's client owes, if it owes one.
func (f *flow) awaits() (expectation, bool) {
	switch {
	case f.inRun || strings.HasPrefix(f.agents[0], PatientAgent):
		return expectation{}, false
	case f.lacksNonce:
		return expectation{kind: finding.StalledAtNonce, next: "the same request, with the nonce in its proof"}, true
	case f.streamRefused:
		expected := expectation{kind: finding.StalledAtToken, next: "a POST with the token"}
		expected.kind.Summary = "The client asked only for an event stream, as the old SSE transport does, and this endpoint speaks Streamable HTTP."
		expected.kind.Fix = "Choose Streamable HTTP in the client, at the same URL."
		return expected, true
	// A refusal explains itself, except that a step-up is an invitation.
	case f.stepUp != nil && !f.stepUp.refreshed && f.signedIn && f.stage < stageRegistered && (f.observed == nil || !f.failed):
		expected := expectation{kind: finding.StalledAtStepUp, next: "a request to /authorize for " + f.stepUp.scope}
		expected.kind.Fix = f.stepUpFix(f.stepUp.scope)
		return expected, true
	}
	expected, ok := expectations[f.stage]
	if f.observed != nil {
		expected.kind.Fix = cmp.Or(expected.foreignFix, expected.kind.Fix)
	}
	// Without a 401 first, reading metadata or getting a token may be all that was wanted.
	return expected, ok && !f.failed && (f.challenged || f.stage == stageAtPage || f.stage == stageHasCode)
}

// stall returns what to say if the flow goes no further, or nil, and whether it has waited long enough to say it.
func (f *flow) stall(parties Parties) (stall *Stall, due bool) {
	expected, ok := f.awaits()
	if !ok {
		return nil, false
	}
	var obstacle *finding.Finding
	if f.observed != nil {
		parties, obstacle = f.observed.Parties(), f.observed.Obstacle()
	}
	wait := patience
	away := parties.UnseenIssuer != "" && (expected.kind.Code == finding.StalledAtResourceMetadata.Code || expected.kind.Code == finding.StalledAtServerMetadata.Code)
	if f.stage == stageAtPage || away {
		wait = pagePatience
	}
	wait = min(max(wait, paceFactor*f.pace), mostPatience).Round(time.Second)
	if away {
		expected.next = "an MCP request with a token"
		expected.kind.Summary = "The client read the metadata and has not come back with a token."
		expected.kind.Fix = "The steps at " + parties.UnseenIssuer + " are not in this trace: look in the browser and in that issuer's log."
	}
	if expected.kind.Code == finding.StalledAtChallenge.Code && f.missed != "" && f.observed == nil {
		expected.kind.Summary = "The client looked for the resource metadata at " + f.missed + ", and went no further after the 404."
		expected.kind.Fix = "Connect to " + parties.ResourceID + ". A client should take the URL from the challenge, and fall back to the well-known URL with no path."
	}
	atResource := expected.kind.Code == finding.StalledAtResourceMetadata.Code
	if atResource && parties.ResourceID != "" && (protected.Resource{ID: parties.ResourceID}).Match(f.called) < protected.Equivalent {
		expected.kind = calledAnotherURL(expected.kind, f.called, parties.ResourceID, away)
	}

	stall = &Stall{Flow: f.id, Event: f.lastID, moves: f.moves}
	stall.Finding = expected.kind.At(finding.LevelNote, expected.next, "nothing for "+wait.String())
	stall.Party = f.clientsMove()
	switch {
	case obstacle != nil:
		stall.Summary, stall.Fix, stall.Party = stall.Summary+" "+obstacle.Summary, obstacle.Fix, obstacle.Party
	case atResource && f.wrongHost != nil:
		stall.Code, stall.Summary = f.wrongHost.Code, f.wrongHost.Summary
	}
	return stall, time.Since(f.movedAt) >= wait
}

func calledAnotherURL(kind finding.Kind, called, resource string, away bool) finding.Kind {
	fix := "Connect to " + resource + " in place of " + called + ": clients such as VS Code and Gemini CLI stop unless the two are equal."
	if away {
		kind.Fix += " If the client never got there: " + fix
		return kind
	}
	kind.Summary, kind.Fix = "The client called "+called+", read that the resource is "+resource+", and stopped.", fix
	return kind
}

func (r *Recorder) stalls() []Stall {
	var stalls []Stall
	for _, f := range r.flows.recent {
		if time.Since(f.movedAt) < patience {
			continue
		}
		if stall, due := f.stall(r.setup.Parties); due {
			stalls = append(stalls, *stall)
		}
	}
	return stalls
}

// Stalls returns the flows that have stopped short.
func (r *Recorder) Stalls() []Stall {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.stalls()
}

// WentOn reports whether a stalled flow has moved since, and whether it is still in the trace.
func (r *Recorder) WentOn(stall Stall) (wentOn, known bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	f := r.flows.byKey[flowKey(stall.Flow)]
	return f != nil && (f.moves > stall.moves || f.id != stall.Flow), f != nil
}
