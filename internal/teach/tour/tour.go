// Package tour is the authorization flow as a series of explained steps, each made of real requests.
// "authlab demo" runs them all; the console's Learn page runs them one at a time.
package tour

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"

	"authlab/internal/client/mcpclient"
	"authlab/internal/dbrow"
	"authlab/internal/lab/labapi"
	"authlab/internal/lab/trace"
	"authlab/internal/oauth/jwtutil"
	"authlab/internal/traffic"
)

// Step is one step of the flow.
type Step struct {
	Name  string `json:"name"`
	Title string `json:"title"`
	// Why is the step in a sentence or two; More is the rest, for a reader with time.
	Why    string  `json:"why"`
	More   string  `json:"more"`
	Rule   string  `json:"rule"`
	Tweaks []Tweak `json:"tweaks,omitempty"`

	// visit, if set, returns a URL that a browser must come back from before run.
	visit func(*Run) string
	run   func(*Run, context.Context) error
}

// Tweak is a value that the learner can change, to watch the step be refused.
type Tweak struct {
	Name    string `json:"name"`
	Label   string `json:"label"`
	Example string `json:"example"`
}

// Steps lists the steps in order.
func Steps() []Step { return slices.Clone(steps) }

// Input is what a step is given.
type Input struct {
	State mcpclient.State `json:"state"`
	// Callback is the query that the browser came back with.
	Callback string `json:"callback,omitempty"`
	// Tweak names the value that Value replaces.
	Tweak string `json:"tweak,omitempty"`
	Value string `json:"value,omitempty"`
}

// Result is what a step did.
type Result struct {
	State mcpclient.State `json:"state"`
	// Visit is where to send the browser. The step is then run again, with the callback.
	Visit string `json:"visit,omitempty"`
	// OK says that the step went as the flow needs; Said tells what happened either way.
	OK        bool                `json:"ok"`
	Said      string              `json:"said"`
	Values    []Value             `json:"values,omitempty"`
	Token     *jwtutil.Decoded    `json:"token,omitempty"`
	Gifts     []dbrow.Gift        `json:"gifts,omitempty"`
	Exchanges []*traffic.Exchange `json:"exchanges,omitempty"`
}

// Value is a value that a step shows to the learner.
type Value struct {
	Name  string `json:"name"`
	Value string `json:"value"`
}

// Lab is the stack that the steps run against.
type Lab struct {
	MCPURL, RedirectURI string
	Transport           http.RoundTripper
	Mint                func(context.Context, labapi.TokenRequest) (string, error)

	// kept is set only on a walk through an extension.
	kept *kept
}

// Run is one step in progress.
type Run struct {
	*mcpclient.Client
	lab    Lab
	input  Input
	result Result
}

// Take runs the step, or first asks for a visit if it needs a browser and has no callback yet.
func (s Step) Take(ctx context.Context, lab Lab, input Input) Result {
	r := &Run{lab: lab, input: input, Client: lab.client(input.State)}
	if s.visit != nil && input.Callback == "" {
		r.result.Visit = s.visit(r)
	} else if err := s.run(r, ctx); err != nil {
		r.result.Said = err.Error()
	} else {
		r.result.OK = true
	}
	r.result.State, r.result.Exchanges = r.State, r.Exchanges
	return r.result
}

func (l Lab) client(state mcpclient.State) *mcpclient.Client {
	state.MCPURL, state.RedirectURI = l.MCPURL, l.RedirectURI
	return &mcpclient.Client{State: state, Transport: l.Transport, UserAgent: trace.PatientAgent + "tour"}
}

func (r *Run) say(format string, args ...any) { r.result.Said = fmt.Sprintf(format, args...) }

func (r *Run) show(name, value string) { r.result.Values = append(r.result.Values, Value{name, value}) }

// claims returns what the access token says. A real client would not look; a learner should.
func (r *Run) claims() (jwtutil.Object, error) {
	token := jwtutil.Peek(r.AccessToken)
	if token == nil {
		return nil, errors.New("there is no access token yet: take the earlier steps first")
	}
	return token.Claims, nil
}
