package report

import (
	"encoding/json"
	"encoding/xml"
	"fmt"
	"io"
	"slices"
	"strings"

	"authlab/internal/text/termtext"
)

const indent = "           "

// WriteJSON writes the report as one JSON document.
func (r *Report) WriteJSON(w io.Writer) error {
	encoded, err := json.MarshalIndent(r, "", "  ")
	if err == nil {
		_, err = fmt.Fprintln(w, termtext.JSON(encoded))
	}
	return err
}

// page is a report being laid out for a terminal.
type page struct {
	strings.Builder
	termtext.Palette
}

func (p *page) line(text string) { p.WriteString(text + "\n") }

// verdict begins a line with a status or a mistake's verdict, in its colour.
func (p *page) verdict(word string, width int, rest string) {
	paint := map[string]func(string) string{
		"pass": p.Good, "warn": p.Warn, "fail": p.Bad, "skipped": p.Dim,
		"not found": p.Good, "suspected": p.Warn, "found": p.Bad, "not tested": p.Dim,
	}[word]
	p.line("  " + paint(fmt.Sprintf("%-*s", width, word)) + " " + rest)
}

// WriteText writes the report for a person: failures first, a line for each pass, and last what was not tested.
func (r *Report) WriteText(w io.Writer) error {
	p := &page{Palette: termtext.PaletteFor(w)}
	p.line(p.Bold("Examining "+termtext.Line(r.URL)) + "\n")
	for _, c := range slices.Concat(r.with(Fail), r.with(Warn)) {
		p.problem(c)
	}
	for _, c := range r.with(Pass) {
		p.verdict(string(Pass), 8, termtext.Line(c.Title)+" "+p.Dim("["+c.ID+"]"))
	}
	for _, group := range groupBy(r.with(Skipped), func(c Check) string { return c.Detail }) {
		var ids []string
		for _, c := range group {
			ids = append(ids, c.ID)
		}
		p.verdict(string(Skipped), 8, strings.TrimSpace(termtext.Wrap(indent, strings.Join(ids, ", "))))
		p.line(p.Dim(termtext.Wrap(indent, group[0].Detail)))
	}
	if len(r.Clients) > 0 {
		p.line("\n" + p.Bold("Clients that will fail here") + "\n")
	}
	for _, client := range r.Clients {
		p.line("  " + strings.TrimSpace(termtext.Wrap("    ", client.Name+": "+client.Why)))
	}
	if len(r.Mistakes) > 0 {
		p.line("\n" + p.Bold("The seven classic mistakes") + "\n")
	}
	for _, m := range r.Mistakes {
		p.verdict(m.Verdict, 10, fmt.Sprintf("%d. %s", m.Number, m.Title))
		if m.Verdict == "not found" && m.Note != "" { // any other note is a check's detail, which is above
			p.line(p.Dim(termtext.Wrap(indent+"     ", m.Note)))
		}
	}
	p.line("\n" + r.Summary)
	_, err := io.WriteString(w, p.String())
	return err
}

func (p *page) problem(c Check) {
	const lastLines = 12
	p.verdict(string(c.Status), 8, termtext.Line(c.Title)+" "+p.Dim("["+c.ID+"]"))
	p.line(termtext.Wrap(indent, c.Detail))
	if c.Fix != "" {
		p.line(termtext.Wrap(indent, c.fix()))
	}
	if c.Rule != "" {
		p.line(p.Dim(termtext.Wrap(indent, "Rule: "+c.Rule)))
	}
	for _, e := range c.Exchanges[max(0, len(c.Exchanges)-lastLines):] {
		p.line(p.Dim(indent + "  " + termtext.Line(e.Brief())))
	}
	output := slices.Collect(strings.Lines(strings.TrimSpace(c.Output)))
	for _, line := range output[max(0, len(output)-lastLines):] {
		p.line(p.Dim(indent + "| " + termtext.Line(cut(strings.TrimRight(line, "\r\n"), 200))))
	}
	p.line("")
}

func (c Check) fix() string {
	if c.Party != "" {
		return "Fix, at the " + string(c.Party) + ": " + c.Fix
	}
	return "Fix: " + c.Fix
}

type junitSuite struct {
	Name     string      `xml:"name,attr"`
	Tests    int         `xml:"tests,attr"`
	Failures int         `xml:"failures,attr"`
	Errors   int         `xml:"errors,attr"`
	Skipped  int         `xml:"skipped,attr"`
	Cases    []junitCase `xml:"testcase"`
}

type junitCase struct {
	Name    string        `xml:"name,attr"`
	Class   string        `xml:"classname,attr"`
	Failure *junitMessage `xml:"failure"`
	Skipped *junitMessage `xml:"skipped"`
	Output  string        `xml:"system-out,omitempty"`
}

type junitMessage struct {
	Message string `xml:"message,attr"`
	// Type is the code of the finding behind a failure.
	Type string `xml:"type,attr,omitempty"`
	Text string `xml:",chardata"`
}

// WriteJUnit writes a test case for each check. JUnit has no warnings, so one that does not fail the run is output.
func (r *Report) WriteJUnit(w io.Writer) error {
	suite := junitSuite{Name: "authlab " + r.Command + " " + termtext.Line(r.URL), Tests: len(r.Checks)}
	for _, c := range r.Checks {
		one, detail := junitCase{Name: c.ID, Class: "authlab." + r.Command, Output: c.Output}, termtext.Line(c.Detail)
		account := c.Title + "\n" + detail + "\n" + termtext.Line(c.fix()) + "\nRule: " + c.Rule
		switch {
		case r.fails(c):
			one.Failure = &junitMessage{Message: detail, Type: c.Code, Text: account}
			suite.Failures++
		case c.Status == Warn:
			one.Output = "Warning: " + account + "\n" + c.Output
		case c.Status == Skipped:
			one.Skipped = &junitMessage{Message: detail}
			suite.Skipped++
		}
		suite.Cases = append(suite.Cases, one)
	}
	encoded, err := xml.MarshalIndent(struct {
		XMLName xml.Name   `xml:"testsuites"`
		Suite   junitSuite `xml:"testsuite"`
	}{Suite: suite}, "", "  ")
	if err == nil {
		_, err = fmt.Fprintf(w, "%s%s\n", xml.Header, encoded)
	}
	return err
}
