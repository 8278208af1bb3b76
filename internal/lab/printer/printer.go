// Package printer follows the trace and writes a line for each exchange.
package printer

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"

	"authlab/internal/finding"
	"authlab/internal/lab/labapi"
	"authlab/internal/lab/trace"
	"authlab/internal/text/termtext"
)

// gather is how long lines may wait, so that a burst of requests is one write.
const gather = 20 * time.Millisecond

type format interface {
	event(w io.Writer, event labapi.Event)
	// amended repeats a stream that failed after it was printed.
	amended(w io.Writer, event labapi.Event)
	stall(w io.Writer, stall trace.Stall)
	// resumed reports that a stalled flow has continued.
	resumed(w io.Writer, stall trace.Stall)
	skipped(w io.Writer, count int64)
}

// Follow prints until ctx ends or w fails. If w is slow, lines are skipped and counted; requests never wait.
func Follow(ctx context.Context, recorder *trace.Recorder, w io.Writer, asJSON bool) {
	var lines format = textFormat{termtext.PaletteFor(w)}
	if asJSON {
		lines = jsonFormat{}
	}
	out := bufio.NewWriterSize(w, 64<<10)
	tick := time.NewTicker(time.Second / 2)
	defer tick.Stop()
	var last int64
	var mark int
	told := map[int64]trace.Stall{} // by flow
	for running := true; running; {
		select {
		case <-ctx.Done():
			running = false
		case <-tick.C:
		case <-recorder.Changed(last):
			time.Sleep(gather)
		}
		var amended []labapi.Event
		amended, mark = recorder.Amended(last, mark)
		for _, event := range amended {
			lines.amended(out, event)
		}
		for _, event := range recorder.Feed(last) {
			if event.ID > last+1 {
				lines.skipped(out, event.ID-last-1)
			}
			lines.event(out, event)
			last = event.ID
		}
		for flow, stall := range told {
			if wentOn, known := recorder.WentOn(stall); wentOn || !known {
				delete(told, flow)
				if wentOn {
					lines.resumed(out, stall)
				}
			}
		}
		for _, stall := range recorder.Stalls() {
			if _, said := told[stall.Flow]; !said {
				told[stall.Flow] = stall
				lines.stall(out, stall)
			}
		}
		if out.Flush() != nil {
			return
		}
	}
}

type textFormat struct{ colors termtext.Palette }

func (t textFormat) event(w io.Writer, e labapi.Event) {
	paint, remarks := t.colors.Good, ""
	if e.Status >= http.StatusBadRequest {
		paint = t.colors.Warn
	}
	for _, f := range e.Findings {
		switch {
		case f.Level == finding.LevelError:
			paint = t.colors.Bad
			remarks += "  " + t.colors.Bad(explain(f))
		case f.Code == finding.TokenMissing.Code:
			remarks += "  " + t.colors.Dim("step one: the 401 tells the client where to get a token ("+f.Code+")")
		case f.Code == finding.FaultInjected.Code:
			remarks += "  " + t.colors.Warn("[fault "+f.Got+"]")
		default:
			remarks += "  " + t.colors.Dim("note "+explain(f))
		}
	}
	_, _ = fmt.Fprintf(w, "%s %-8s %s %s %s  %s%s\n", t.colors.Dim(fmt.Sprintf("%s flow %-3d", e.Time.Format(time.TimeOnly), e.Flow)),
		e.Server, paint(fmt.Sprint(e.Status)), termtext.Line(e.Method), termtext.Line(e.Path), t.colors.Bold(termtext.Line(e.Label)), remarks)
}

func (t textFormat) amended(w io.Writer, e labapi.Event) {
	e.Label += ", later"
	t.event(w, e)
}

func explain(f finding.Finding) string {
	return termtext.Line(f.Code + ": " + f.Summary + " Expected " + f.Expected + "; got " + strings.TrimSuffix(f.Got, ".") + ". " + fix(f))
}

func fix(f finding.Finding) string {
	if f.Party == "" {
		return "Fix: " + f.Fix
	}
	return "Fix in " + f.Party.Name() + ": " + f.Fix
}

func (t textFormat) aboutFlow(w io.Writer, flow int64, text string) {
	_, _ = fmt.Fprintf(w, "%s %s\n", t.colors.Dim(fmt.Sprintf("%s flow %-3d", time.Now().Format(time.TimeOnly), flow)), text)
}

func (t textFormat) stall(w io.Writer, s trace.Stall) {
	t.aboutFlow(w, s.Flow, t.colors.Warn(termtext.Line("stalled  "+s.Summary+" "+fix(s.Finding))))
}

func (t textFormat) resumed(w io.Writer, s trace.Stall) {
	t.aboutFlow(w, s.Flow, t.colors.Good("resumed  The client went on, so disregard the line above that says it had stopped."))
}

func (t textFormat) skipped(w io.Writer, count int64) {
	_, _ = fmt.Fprintln(w, t.colors.Dim(fmt.Sprintf("(%d exchanges not shown)", count)))
}

type jsonFormat struct{}

func writeJSON[Line any](w io.Writer, line Line) {
	if text, err := json.Marshal(line); err == nil {
		_, _ = io.WriteString(w, termtext.JSON(text)+"\n")
	}
}

func (jsonFormat) event(w io.Writer, event labapi.Event) { writeEvent(w, "exchange", event) }

func (jsonFormat) amended(w io.Writer, event labapi.Event) { writeEvent(w, "amended", event) }

func writeEvent(w io.Writer, kind string, event labapi.Event) {
	writeJSON(w, struct {
		Type string `json:"type"`
		labapi.Event
	}{kind, event})
}

func (jsonFormat) stall(w io.Writer, stall trace.Stall) {
	writeJSON(w, struct {
		Type string `json:"type"`
		trace.Stall
	}{"stall", stall})
}

func (jsonFormat) resumed(w io.Writer, stall trace.Stall) {
	writeJSON(w, struct {
		Type  string `json:"type"`
		Flow  int64  `json:"flow"`
		Event int64  `json:"event"`
		Code  string `json:"code"`
	}{"resumed", stall.Flow, stall.Event, stall.Code})
}

func (jsonFormat) skipped(w io.Writer, count int64) {
	writeJSON(w, struct {
		Type  string `json:"type"`
		Count int64  `json:"count"`
	}{"skipped", count})
}
