package exam

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"authlab/internal/check/report"
	"authlab/internal/finding"
	"authlab/internal/lab/labapi"
)

// Lab is a throw-away stack that approves at once.
type Lab interface {
	ConsoleURL() string
	Close() error
}

// Client runs the client under examination against url, until it is done or ctx ends, and leaves nothing running.
// It returns an error only if it could not be run.
type Client func(ctx context.Context, url string, output io.Writer) error

// Options say how a client is put through the exam.
type Options struct {
	Start  func(context.Context) (Lab, error)
	Client Client
	// Timeout bounds the client in each scenario, of which Jobs run at a time.
	Timeout time.Duration
	Jobs    int
	// Traces, if set, is a folder for each scenario's trace, as HAR.
	Traces string
	// Progress, if set, is told each verdict as it comes, from several goroutines.
	Progress func(report.Check)
}

// Run returns a check for each of the scenarios ids.
func Run(ctx context.Context, ids []string, o Options) ([]report.Check, error) {
	checks, sat := make([]report.Check, len(ids)), make([]Sitting, len(ids))
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(o.Jobs)
	for i, id := range ids {
		group.Go(func() (err error) {
			if checks[i], sat[i], err = o.sit(ctx, id); err == nil && o.Progress != nil {
				o.Progress(checks[i])
			}
			return err
		})
	}
	if err := group.Wait(); err != nil {
		return nil, err
	}
	if control := slices.Index(ids, baselineID); control >= 0 {
		for i := range checks {
			checks[i] = controlled(checks[i], sat[i], sat[control])
		}
	}
	return checks, nil
}

func (o Options) sit(ctx context.Context, id string) (check report.Check, sat Sitting, err error) {
	if ctx.Err() != nil {
		return check, sat, ctx.Err()
	}
	lab, err := o.Start(ctx)
	if err != nil {
		return check, sat, err
	}
	defer func() { err = errors.Join(err, lab.Close()) }()
	room := Remote{URL: lab.ConsoleURL()}
	state, err := room.Begin(ctx, id)
	if err != nil {
		return check, sat, err
	}
	var output tail
	timedOut, err := o.attend(ctx, room, state.Sitting.URL, &output)
	if err != nil {
		return check, sat, err
	}
	if state, err = room.State(ctx); err != nil || state.Sitting == nil {
		return check, sat, cmp.Or(err, fmt.Errorf("%s was ended through the control API", id))
	}
	sat = *state.Sitting
	if state, err = room.End(ctx); err != nil {
		return check, sat, err
	}
	check = conclude(state.Report.Checks[0], sat, timedOut, o.Timeout)
	if check.Status == report.Fail || check.Status == report.Warn {
		check.Output = output.String()
	}
	check.Trace, err = o.keepTrace(ctx, room, id)
	return check, sat, err
}

// attend runs the client until it exits, its time is up, or it lingers after its verdict is settled.
func (o Options) attend(ctx context.Context, room Remote, url string, output io.Writer) (timedOut bool, err error) {
	running, stop := context.WithTimeout(ctx, o.Timeout)
	defer stop()
	done := make(chan error, 1)
	go func() { done <- o.Client(running, url, output) }()
	for settled := false; ; {
		select {
		case err := <-done:
			return errors.Is(running.Err(), context.DeadlineExceeded), cmp.Or(ctx.Err(), err)
		case <-time.After(time.Second):
			if settled {
				stop()
			} else if state, err := room.State(running); err == nil && state.Sitting != nil {
				settled = state.Sitting.Settled
			}
		}
	}
}

// conclude adds what only the one who ran the client knows: that it is over, and whether by its own choice.
func conclude(c report.Check, sat Sitting, timedOut bool, timeout time.Duration) report.Check {
	switch optional := slices.ContainsFunc(Scenarios(), func(s Scenario) bool { return s.ID == c.ID && s.optional }); {
	case sat.Last == "" && !optional:
		c.Status, c.Party = report.Fail, finding.Client
		c.Fix = "Have the command connect to the URL that replaces {url}, or else comes as its last argument."
	case c.Status == report.Pass && timedOut && sat.Retrying:
		c.Status, c.Party = report.Fail, finding.Client
		c.Detail, c.Fix = "It was still asking for one token after another.", "Count the tries, and give up after a few."
	}
	if timedOut && c.Status == report.Fail {
		c.Detail += " It was ended after the --timeout of " + timeout.String() + "."
	}
	return c
}

// keepTrace returns the file that it wrote, or "".
func (o Options) keepTrace(ctx context.Context, room Remote, id string) (string, error) {
	if o.Traces == "" {
		return "", nil
	}
	har, err := labapi.Call[struct{}, json.RawMessage](ctx, labapi.Client(room), http.MethodGet, "/events.har", nil)
	if err != nil {
		return "", err
	}
	file := filepath.Join(o.Traces, id+".har")
	return file, os.WriteFile(file, har, 0o600)
}
