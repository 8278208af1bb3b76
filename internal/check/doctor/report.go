package doctor

import (
	"encoding/json"
	"fmt"
	"io"
	"slices"
	"strings"

	"authlab/internal/finding"
	"authlab/internal/lab/labapi"
	"authlab/internal/text/termtext"
)

// Status is the result of a check.
type Status string

// The four results.
const (
	Pass    Status = "pass"
	Warn    Status = "warn"
	Fail    Status = "fail"
	Skipped Status = "skipped"
)

// Report is the whole examination.
type Report struct {
	URL string `json:"url"`
	// OK says that no check failed.
	OK       bool      `json:"ok"`
	Checks   []Check   `json:"checks"`
	Mistakes []Mistake `json:"mistakes"`
}

// Check is one thing that was examined.
type Check struct {
	ID     string `json:"id"`
	Title  string `json:"title"`
	Status Status `json:"status"`
	Detail string `json:"detail"`
	Rule   string `json:"rule"`
	Fix    string `json:"fix,omitempty"`

	mistake int
}

// Mistake is the verdict on one of the seven classic mistakes.
type Mistake struct {
	Number int    `json:"number"`
	Title  string `json:"title"`
	// Verdict is "found", "suspected", "not found" or "not tested".
	Verdict string `json:"verdict"`
	Note    string `json:"note,omitempty"`
}

// blindSpots are the halves of a mistake that no client can see.
var blindSpots = map[int]string{
	4: "where the checks are in the code cannot be seen from outside",
	7: "how long real tokens live was not tested",
}

func (r *Report) conclude() {
	r.OK = r.count(Fail) == 0
	for i := range r.Checks {
		r.Checks[i].Detail = finding.Clip(r.Checks[i].Detail)
	}
	for i, title := range labapi.MistakeTitles() {
		mistake := Mistake{Number: i + 1, Title: title, Verdict: "not tested"}
		for _, verdict := range []struct {
			status Status
			word   string
		}{{Fail, "found"}, {Warn, "suspected"}, {Skipped, "not tested"}, {Pass, "not found"}} {
			at := slices.IndexFunc(r.Checks, func(c Check) bool { return c.mistake == mistake.Number && c.Status == verdict.status })
			if at < 0 {
				continue
			}
			if mistake.Verdict, mistake.Note = verdict.word, r.Checks[at].Detail; verdict.status == Pass {
				mistake.Note = blindSpots[mistake.Number]
			}
			break
		}
		r.Mistakes = append(r.Mistakes, mistake)
	}
}

func (r *Report) count(status Status) (count int) {
	for _, c := range r.Checks {
		if c.Status == status {
			count++
		}
	}
	return count
}

// WriteJSON writes the report as one JSON document.
func (r *Report) WriteJSON(w io.Writer) error {
	encoded, err := json.MarshalIndent(r, "", "  ")
	if err == nil {
		_, err = fmt.Fprintln(w, termtext.JSON(encoded))
	}
	return err
}

// WriteText writes the report for a person.
func (r *Report) WriteText(w io.Writer) error {
	const indent = "           "
	colors := termtext.PaletteFor(w)
	paint := map[string]func(string) string{
		"pass": colors.Good, "warn": colors.Warn, "fail": colors.Bad, "skipped": colors.Dim,
		"not found": colors.Good, "suspected": colors.Warn, "found": colors.Bad, "not tested": colors.Dim,
	}
	var text strings.Builder
	fmt.Fprintf(&text, "%s\n\n", colors.Bold("Examining "+termtext.Line(r.URL)))
	for _, c := range r.Checks {
		fmt.Fprintf(&text, "  %s %s %s\n%s\n", paint[string(c.Status)](fmt.Sprintf("%-8s", c.Status)), c.Title, colors.Dim("("+c.Rule+")"),
			colors.Dim(termtext.Wrap(indent, c.Detail)))
		if c.Fix != "" {
			fmt.Fprintln(&text, termtext.Wrap(indent, "Fix: "+c.Fix))
		}
	}
	fmt.Fprintf(&text, "\n%s\n\n", colors.Bold("The seven classic mistakes"))
	for _, m := range r.Mistakes {
		fmt.Fprintf(&text, "  %s %d. %s\n", paint[m.Verdict](fmt.Sprintf("%-10s", m.Verdict)), m.Number, m.Title)
		if m.Note != "" {
			fmt.Fprintln(&text, colors.Dim(termtext.Wrap(indent+"     ", m.Note)))
		}
	}
	fmt.Fprintf(&text, "\n%d pass, %d warn, %d fail, %d skipped\n", r.count(Pass), r.count(Warn), r.count(Fail), r.count(Skipped))
	_, err := io.WriteString(w, text.String())
	return err
}
