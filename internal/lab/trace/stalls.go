package trace

import (
	"strings"
	"time"

	"authlab/internal/finding"
)

// PatientAgent begins the User-Agent of authlab's own teaching client, whose pauses are a person reading.
const PatientAgent = "authlab-"

// Stall says where a flow stopped. It lasts until the flow goes on.
type Stall struct {
	Flow  int64 `json:"flow"`
	Event int64 `json:"event"`
	finding.Finding
}

type expectation struct {
	kind     finding.Kind
	next     string
	patience time.Duration
}

var expectations = map[stage]expectation{
	stageChallenged:    {finding.StalledAtChallenge, "a request for the resource metadata", pause},
	stageResourceKnown: {finding.StalledAtResourceMetadata, "a request for the server metadata", pause},
	stageServerKnown:   {finding.StalledAtServerMetadata, "a request to /register or /authorize", 2 * pause},
	stageRegistered:    {finding.StalledAtRegistration, "a request to /authorize", 3 * pause},
	stageAtPage:        {finding.StalledAtPage, "the page's form", 10 * pause},
	stageHasCode:       {finding.StalledAtCode, "a request to /token with the code", pause},
	stageHasToken:      {finding.StalledAtToken, "an MCP request with the token", 2 * pause},
}

func (f *flow) stall(now time.Time) *Stall {
	expected, ok := expectations[f.stage]
	// Without a 401 first, reading metadata or getting a token may be all that was wanted.
	midway := f.challenged || f.stage == stageAtPage || f.stage == stageHasCode
	if !ok || !midway || f.failed || now.Sub(f.lastAt) < expected.patience || strings.HasPrefix(f.agent, PatientAgent) {
		return nil
	}
	stall := &Stall{Flow: f.id, Event: f.lastID}
	stall.Finding = expected.kind.At(finding.LevelNote, expected.next, "nothing for "+expected.patience.String())
	if f.stage == stageResourceKnown && f.wrongHost != nil {
		stall.Finding = *f.wrongHost
	}
	return stall
}

func (x *flowIndex) stalls(now time.Time) []Stall {
	var stalls []Stall
	for _, f := range x.recent {
		if stall := f.stall(now); stall != nil {
			stalls = append(stalls, *stall)
		}
	}
	return stalls
}
