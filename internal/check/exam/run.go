package exam

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"authlab/internal/check/report"
	"authlab/internal/finding"
	"authlab/internal/lab/control"
	"authlab/internal/lab/trace"
	"authlab/internal/rules"
)

// Lab is a throw-away stack that approves at once.
type Lab interface {
	control.Holder
	Close() error
}

// Client runs the client under examination against url, until it is done or ctx ends, and leaves nothing running.
// It returns an error only if it could not be run.
type Client func(ctx context.Context, url string, output io.Writer) error

// Options say how to run a client.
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
	checks, ended := make([]report.Check, len(ids)), make([]Current, len(ids))
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(o.Jobs)
	for i, id := range ids {
		group.Go(func() (err error) {
			if checks[i], ended[i], err = o.run(ctx, id); err == nil && o.Progress != nil {
				o.Progress(checks[i])
			}
			return err
		})
	}
	if err := group.Wait(); err != nil {
		return nil, err
	}
	if baseline := slices.Index(ids, baselineID); baseline >= 0 {
		for i := range checks {
			checks[i] = controlled(checks[i], ended[i], ended[baseline])
		}
	}
	return checks, nil
}

func (o Options) run(ctx context.Context, id string) (check report.Check, ended Current, err error) {
	if ctx.Err() != nil {
		return check, ended, ctx.Err()
	}
	lab, err := o.Start(ctx)
	if err != nil {
		return check, ended, err
	}
	defer func() { err = errors.Join(err, lab.Close()) }()
	exam := New(control.Of(lab))
	state, err := exam.Begin(ctx, Choice{ID: id})
	if err != nil {
		return check, ended, err
	}
	var output tail
	attempt := exam.current
	timedOut, err := o.runClient(ctx, exam, state.Current.URL, &output)
	if err != nil {
		return check, ended, err
	}
	if state = exam.End(); len(state.Report.Checks) == 0 {
		return check, ended, fmt.Errorf("%s was ended through the control API", id)
	}
	ended = exam.ended[id]
	check = conclude(state.Report.Checks[0], ended, timedOut, o.Timeout)
	if check.Status == report.Fail || check.Status == report.Warn {
		check.Output = output.redacted(attempt.seen, exam.lab.Info.Clients)
	}
	check.Trace, err = o.keepTrace(exam.lab.Trace, id)
	return check, ended, err
}

// runClient runs the client until it exits, its time is up, or it goes on running after its verdict is settled.
func (o Options) runClient(ctx context.Context, exam *Exam, url string, output io.Writer) (timedOut bool, err error) {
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
			} else if current := exam.State().Current; current != nil {
				settled = current.Settled
			}
		}
	}
}

// conclude adds what only the one who ran the client knows: that it is over, and whether by its own choice.
func conclude(c report.Check, ended Current, timedOut bool, timeout time.Duration) report.Check {
	switch optional := slices.ContainsFunc(Scenarios(), func(s Scenario) bool { return s.ID == c.ID && s.optional }); {
	case ended.Last == "" && !optional:
		c.Status, c.Code, c.Party = report.Fail, rules.ClientStopped, finding.Client
		c.Fix = "Have the command connect to the URL that replaces {url}, or else comes as its last argument."
	case c.Status == report.Pass && timedOut && ended.Retrying:
		c.Status, c.Code, c.Party = report.Fail, rules.ClientLoops, finding.Client
		c.Detail, c.Fix = "It was still asking for one token after another.", "Count the tries, and give up after a few."
	}
	if timedOut && c.Status == report.Fail {
		c.Detail += " It was ended after the --timeout of " + timeout.String() + "."
	}
	return c
}

// keepTrace returns the file that it wrote, or "".
func (o Options) keepTrace(recorder *trace.Recorder, id string) (string, error) {
	if o.Traces == "" {
		return "", nil
	}
	har, err := json.Marshal(recorder.HAR())
	if err != nil {
		return "", err
	}
	file := filepath.Join(o.Traces, id+".har")
	return file, os.WriteFile(file, har, 0o600)
}
