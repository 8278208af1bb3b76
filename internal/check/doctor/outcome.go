package doctor

import (
	"slices"

	"authlab/internal/check/report"
	"authlab/internal/finding"
	"authlab/internal/traffic"
)

// outcome is what a check found.
type outcome struct {
	status report.Status
	detail string
	// fix and party replace the check's own.
	fix   string
	party finding.Party
	// needs is what would test a skipped check.
	needs string
	// found is the rulebook's finding, if the outcome is one.
	found finding.Finding
	// evidence is by default the exchanges that the check made.
	evidence []*traffic.Exchange
	// omitted leaves out of the report a check of something that the server does not claim to do.
	omitted bool
	// unrelated says that this outcome tells nothing about the check's mistake.
	unrelated bool
	// mistake, if set, is one that the outcome shows although the check is not about it.
	mistake int
}

func pass(detail string) outcome { return outcome{status: report.Pass, detail: detail} }
func warn(detail string) outcome { return outcome{status: report.Warn, detail: detail} }
func fail(detail string) outcome { return outcome{status: report.Fail, detail: detail} }
func skip(detail string) outcome { return outcome{status: report.Skipped, detail: detail} }

// untested is a skip that the user can undo.
func untested(needs, detail string) outcome {
	return outcome{status: report.Skipped, detail: detail, needs: needs}
}

// limited is for a 429, which the doctor's own requests may have brought about.
func limited(reply *traffic.Exchange) outcome {
	return skip("requests are limited, so try again later: " + reply.Outcome()).aside()
}

func needsLogin() outcome { return untested("--login", "only a sign-in can test this: add --login") }

// judged turns a rule's answer into an outcome. passed is the detail if it found nothing.
func judged(f *finding.Finding, passed string) outcome {
	if f == nil {
		return pass(passed)
	}
	o := outcome{status: report.Warn, detail: f.Summary + " Expected " + f.Expected + "; got " + f.Got + ".", fix: f.Fix, party: f.Party, found: *f}
	if f.Level == finding.LevelError {
		o.status = report.Fail
	}
	return o
}

func (o outcome) isProblem() bool { return o.status == report.Warn || o.status == report.Fail }

func (o outcome) aside() outcome {
	o.unrelated = true
	return o
}

func (o outcome) showing(mistake int) outcome {
	o.mistake = mistake
	return o
}

func (o outcome) at(party finding.Party) outcome {
	o.party = party
	return o
}

func (o outcome) mend(fix string) outcome {
	o.fix = fix
	return o
}

// from names the earlier exchanges that the outcome is about.
func (o outcome) from(exchanges ...*traffic.Exchange) outcome {
	o.evidence = slices.DeleteFunc(slices.Clone(exchanges), func(e *traffic.Exchange) bool { return e == nil })
	return o
}

func (e *examination) failed(id string) bool { return e.results[id].status == report.Fail }

// stoppedBy reports whether a check has failed, and the user has not said to go on in spite of it.
func (e *examination) stoppedBy(id string) bool { return e.failed(id) && !e.options.Policy.Skips(id) }

// because skips a check that needs what another did not give. It passes on the first cause.
func (e *examination) because(id string) outcome {
	earlier := e.results[id]
	if earlier.status == report.Skipped {
		return untested(earlier.needs, earlier.detail)
	}
	return untested(earlier.needs, "not tested, since "+id+" did not pass")
}

// after keeps one cause to one failure: a problem that one of causes would explain is not counted again.
func (e *examination) after(o outcome, causes ...string) outcome {
	if i := slices.IndexFunc(causes, e.stoppedBy); i >= 0 && o.isProblem() {
		return outcome{status: report.Skipped, detail: "the failure of " + causes[i] + " would explain this: " + o.detail, evidence: o.evidence}
	}
	return o
}
