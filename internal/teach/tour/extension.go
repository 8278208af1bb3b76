package tour

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"

	"authlab/internal/client/mcpclient"
	"authlab/internal/finding"
	"authlab/internal/lab/labapi"
	"authlab/internal/oauth/discovery"
	"authlab/internal/oauth/dpop"
	"authlab/internal/teach/lessons"
	"authlab/internal/traffic"
)

// Extension is the walk through one of MCP's authorization extensions. It runs on a throw-away stack that has
// the extension on, and all at once, because that stack does not outlive the request.
type Extension struct {
	Name    string `json:"name"`
	Title   string `json:"title"`
	Summary string `json:"summary"`
	// Flag turns the extension on in the user's own stack.
	Flag  string `json:"flag"`
	Steps []Step `json:"steps"`
	// Results has one for each step once the walk is taken, or ends with the step that failed.
	Results []Result `json:"results,omitempty"`

	settings lessons.Settings
}

// Extensions lists the walks, not yet taken.
func Extensions() []Extension { return []Extension{dpopWalk(), enterpriseWalk()} }

// ExtensionNames lists their names.
func ExtensionNames() []string {
	var names []string
	for _, extension := range Extensions() {
		names = append(names, extension.Name)
	}
	return names
}

// kept is what a walk's steps leave for later ones, besides the client's state.
type kept struct {
	control labapi.Client

	key *dpop.Key
	// captured is a call that carried a proof.
	captured *traffic.Exchange

	providerURL    string
	provider       discovery.Server
	idToken, grant string
}

// Walk takes every step, as alice.
func (e Extension) Walk(ctx context.Context, start lessons.Starter) (Extension, error) {
	stack, err := start(ctx, e.settings)
	if err != nil {
		return e, err
	}
	defer func() { _ = stack.Close() }() // it holds nothing worth keeping
	control := labapi.Client{URL: stack.ConsoleURL()}
	info, err := control.Info(ctx)
	if err != nil {
		return e, err
	}
	lab := Lab{
		MCPURL: info.ResourceID, RedirectURI: "http://localhost/callback", Transport: &http.Transport{DisableKeepAlives: true},
		kept: &kept{control: control, providerURL: info.IdentityProvider},
	}
	var state mcpclient.State
	for _, step := range e.Steps {
		result := step.takeAs(ctx, lab, state, "alice")
		if e.Results, state = append(e.Results, result), result.State; !result.OK {
			break
		}
	}
	return e, nil
}

// Narrate tells a walk that has been taken, and fails if a step failed.
func (e Extension) Narrate(w io.Writer) error {
	narrator := newNarrator(w)
	for i, result := range e.Results {
		if err := narrator.tell(e.Steps[i], result); err != nil {
			return err
		}
	}
	return narrator.finish(fmt.Sprintf("run \"authlab %s\" and connect a client of your own.", e.Flag))
}

// expectRefusal requires that the last request was refused for this reason, and shows why.
// The wire's error codes are too few to tell reasons apart, so it asks the lab.
func (r *Run) expectRefusal(ctx context.Context, what string, reason finding.Kind) error {
	last := r.lastExchange()
	if last.Status < http.StatusBadRequest {
		return fmt.Errorf("%s should have been refused, but got %s", what, last.Outcome())
	}
	events, err := r.lab.kept.control.Events(ctx)
	if err != nil {
		return err
	}
	for _, event := range slices.Backward(events) {
		if event.Status != last.Status || !strings.HasSuffix(last.URL, strings.TrimSuffix(event.Path, "/")) {
			continue
		}
		for _, f := range event.Findings {
			if f.Code == reason.Code {
				r.show(what, fmt.Sprintf("%d %s. %s", last.Status, f.Code, f.Summary))
				return nil
			}
		}
		break
	}
	return fmt.Errorf("%s was refused for another reason than it should be: %w", what, mcpclient.Refusal{Exchange: last})
}

// callAndBeRefused lists gifts with a token that must not work.
func (r *Run) callAndBeRefused(ctx context.Context, what, token string, reason finding.Kind) error {
	if _, err := r.Session(token).Call(ctx, "list_my_gifts", "{}"); err != nil {
		return err
	}
	return r.expectRefusal(ctx, what, reason)
}

func (r *Run) lastExchange() *traffic.Exchange { return r.Exchanges[len(r.Exchanges)-1] }
