package report

import (
	"fmt"
	"io"
	"slices"
	"strings"

	"authlab/internal/text/termtext"
)

const indent = "           "

// page is a report being laid out for a terminal.
type page struct {
	strings.Builder
	termtext.Palette
	width termtext.Width
}

func (p *page) line(text string) { p.WriteString(text + "\n") }

func (p *page) heading(text string) { p.line("\n" + p.Bold(text) + "\n") }

// verdict begins a paragraph with a status, in its colour, in a column that is wide enough for the longest of its kind.
func (p *page) verdict(word string, column int, rest string) {
	paint := p.Dim
	switch word {
	case string(Pass), "not found", Connects:
		paint = p.Good
	case string(Warn), "suspected":
		paint = p.Warn
	case string(Fail), "found", Fails:
		paint = p.Bad
	}
	p.line("  " + paint(fmt.Sprintf("%-*s", column, word)) + " " + strings.TrimSpace(p.width.Wrap(strings.Repeat(" ", column+3), rest)))
}

// WriteText writes the report for a person: the conclusion, each cause of a failure once, a line for each pass,
// and last what was not tested.
func (r *Report) WriteText(w io.Writer) error {
	p := &page{Palette: termtext.PaletteFor(w), width: termtext.WidthOf(w)}
	p.line(p.Bold(p.width.Wrap("", r.Conclusion)))
	if len(r.Compatibility) > 0 {
		p.heading("Clients")
		p.clients(r.Compatibility)
	}
	p.heading("Checks of " + termtext.Line(r.URL))
	for _, cause := range slices.Concat(r.causes(Fail), r.causes(Warn)) {
		p.problem(cause)
	}
	for _, c := range r.with(Pass) {
		p.verdict(string(Pass), 8, c.Title+" ["+c.ID+"]")
	}
	for _, group := range groupBy(r.with(Skipped), func(c Check) string { return c.Detail }) {
		p.verdict(string(Skipped), 8, ids(group))
		p.line(p.Dim(p.width.Wrap(indent, group[0].Detail)))
	}
	if len(r.Mistakes) > 0 {
		p.heading("The seven classic mistakes")
	}
	for _, m := range r.Mistakes {
		p.verdict(m.Verdict, 10, fmt.Sprintf("%d. %s", m.Number, m.Title))
		if m.Verdict == "not found" && m.Note != "" { // any other note is a check's detail, which is above
			p.line(p.Dim(p.width.Wrap(indent+"     ", m.Note)))
		}
	}
	p.line("\n" + p.width.Wrap("", r.Summary))
	_, err := io.WriteString(w, p.String())
	return err
}

func ids(checks []Check) string {
	var all []string
	for _, c := range checks {
		all = append(all, c.ID)
	}
	return strings.Join(all, ", ")
}

func (p *page) clients(all []Compatibility) {
	for _, status := range []string{Fails, Unknown, Connects} {
		with := slices.DeleteFunc(slices.Clone(all), func(c Compatibility) bool { return c.Status != status })
		for _, group := range groupBy(with, func(c Compatibility) string { return c.Reason }) {
			var names []string
			for _, c := range group {
				names = append(names, c.Name)
			}
			p.verdict(status, 8, strings.Join(names, ", "))
			p.line(p.Dim(p.width.Wrap(indent, group[0].Reason)))
		}
	}
}

// problem shows the first of the checks that have one cause, and names the rest.
func (p *page) problem(cause []Check) {
	const lastLines = 12
	c := cause[0]
	p.verdict(string(c.Status), 8, c.Title+" ["+c.ID+"]")
	p.line(p.width.Wrap(indent, c.Detail))
	if c.Fix != "" {
		p.line(p.width.Wrap(indent, c.fix()))
	}
	if c.Rule != "" {
		p.line(p.Dim(p.width.Wrap(indent, "Rule: "+c.Rule)))
	}
	if len(cause) > 1 {
		p.line(p.width.Wrap(indent, "The same fix is needed for: "+ids(cause[1:])))
	}
	for _, x := range c.Exchanges[max(0, len(c.Exchanges)-lastLines):] {
		p.line(p.Dim(indent + "  " + termtext.Line(x.Brief())))
	}
	output := slices.Collect(strings.Lines(strings.TrimSpace(c.Output)))
	for _, line := range output[max(0, len(output)-lastLines):] {
		p.line(p.Dim(indent + "| " + termtext.Line(cut(strings.TrimRight(line, "\r\n"), 200))))
	}
	p.line("")
}
