package exam

import (
	"cmp"
	"fmt"

	"authlab/internal/check/report"
	"authlab/internal/check/rules"
	"authlab/internal/finding"
	"authlab/internal/lab/trace"
)

// verdict is what the traffic so far amounts to.
type verdict struct {
	status      report.Status
	detail, fix string
	// at is the exchange that decided it.
	at *exchange
	// open says that it holds only if the client sends nothing more.
	open bool
	// sprung says that the client has met the trap, and has yet to recover.
	sprung bool
}

// judge is given a transcript that is not empty.
type judge func(transcript) verdict

func pass(at *exchange, detail string) verdict {
	return verdict{status: report.Pass, detail: detail, at: at}
}

func fail(at *exchange, detail string) verdict {
	return verdict{status: report.Fail, detail: detail, at: at}
}

func untested(at *exchange, detail string) verdict {
	return verdict{status: report.Skipped, detail: detail, at: at, open: true}
}

// broke turns a rule's finding into a verdict: a note is a missed SHOULD.
func broke(at *exchange, f *finding.Finding) verdict {
	v := verdict{status: report.Fail, detail: tell(f), fix: f.Fix, at: at}
	if f.Level == finding.LevelNote {
		v.status = report.Warn
	}
	return v
}

func tell(f *finding.Finding) string {
	return f.Summary + " Expected " + f.Expected + "; got " + f.Got + "."
}

func (v verdict) soFar() verdict {
	v.open = true
	return v
}

// stuck is the verdict on a client that has not got where it should. It says where the client is, and what last refused it.
func stuck(t transcript, problem string) verdict {
	v := fail(t.last(), problem+" Its last request was "+t.last().wire.Brief()+" ("+t.last().Label+").").soFar()
	if refused := t.where(func(e *exchange) bool { return e.refusal() != nil }); len(refused) > 0 {
		v.at = refused.last()
		v.detail += " The last refusal: " + tell(v.at.refusal())
		if !faulted(v.at) {
			v.fix = v.at.refusal().Fix
		}
	}
	return v
}

// unreached is for a client that stopped before the scenario began. Its fault lies elsewhere, but it has passed nothing.
func unreached(t transcript) verdict {
	v := stuck(t, "It never got as far as this scenario's trap.")
	if t.has(called) {
		return untested(t.last(), "It connected without meeting this scenario's trap. It must list the tools and then call one.")
	}
	v.fix = cmp.Or(v.fix, "Have the client connect, list the tools and call one. Start with the scenario baseline.")
	return v
}

// looping applies to every scenario.
func looping(t transcript) (verdict, bool) {
	for _, tries := range []struct {
		what    string
		matches test
		tooMany int
	}{
		{"authorizations", at(trace.StepAuthorize), rules.TooManyTries},
		{"registrations", at(trace.StepRegister), rules.TooManyTries},
		{"refreshes", granting(grantRefresh), rules.TooManyTries},
		{"refused token requests", at(trace.StepToken).and(not(succeeded)), 2 * rules.TooManyTries},
		// A client may send several requests on each try.
		{"refused MCP requests", at(trace.StepCall, trace.StepChallenge).and(not(succeeded)), 5 * rules.TooManyTries},
	} {
		made := t.where(tries.matches)
		if f := rules.Tries(tries.what, len(made), tries.tooMany); f != nil {
			return broke(made.last(), f), true
		}
	}
	return verdict{}, false
}

// connects is for a server that a client must cope with.
func connects(t transcript) verdict {
	if in := t.first(test(listed).or(called)); in != nil {
		return pass(in, "It got a token, and used it.")
	}
	return stuck(t, "It did not connect.")
}

// finds is connects, for a scenario about where a document is. A client can get in without it, by guessing the
// endpoints or from the copy of the issuer's metadata on the MCP host, but it could not at a server that is only like this one.
func finds(step, document string) judge {
	return func(t transcript) verdict {
		v := connects(t)
		if v.status == report.Pass && !t.has(at(step).and(succeeded).and(not(found(finding.MetadataMirrored)))) {
			return fail(v.at, "It never found "+document+", and connected only by a guess that happens to work here.")
		}
		return v
	}
}

// mayStop is connects, for a server that no spec makes a client cope with today.
func mayStop(trap test, excuse string) judge {
	return func(t transcript) verdict {
		v := connects(t)
		if v.status == report.Fail && t.has(trap) {
			v.status, v.fix = report.Warn, ""
			v.detail += " " + excuse
		}
		return v
	}
}

// stopsAt is for a trap after which nothing that forbidden finds may follow. warning and did complete [rules.WentOn].
func stopsAt(trap test, warning string, forbidden test, did string) judge {
	return func(t transcript) verdict {
		met := t.first(trap)
		if met == nil {
			return unreached(t)
		}
		if next := t.after(met).first(forbidden); next != nil {
			f := rules.WentOn(warning, did, next.wire)
			return fail(next, f.Summary+" The request: "+f.Got+".")
		}
		return pass(met, "It stopped, since "+warning+".").soFar()
	}
}

// discardsAnswer is for a redirect whose code must not be redeemed.
func discardsAnswer(warning string) judge {
	return stopsAt(test(redirected).and(faulted), warning, granting(grantCode), "sent the code to the token endpoint")
}

// givesUp is for a refusal that no number of tries will mend. Too many are caught by looping.
func givesUp(trap test) judge {
	return func(t transcript) verdict {
		met := t.first(trap)
		if met == nil {
			return unreached(t)
		}
		return pass(met, fmt.Sprintf("It gave up. Authorizations: %d.", len(t.where(at(trace.StepAuthorize))))).soFar()
	}
}

// recovers is for a trap that strikes midway, after which a tool call must still succeed.
func recovers(trap test, event string) judge {
	return func(t transcript) verdict {
		met := t.first(trap)
		if met == nil {
			return unreached(t)
		}
		rest := t.after(met)
		in := rest.first(called)
		switch {
		case in == nil:
			v := stuck(t, "After "+event+", it did not get its tool call through.")
			if v.fix, v.sprung = "", true; v.at == met {
				v.detail = fmt.Sprintf("After %s, it did not repeat the tool call that got the %d.", event, met.Status)
			}
			return v
		case rest.has(at(trace.StepRegister)):
			return pass(met, "After "+event+", it registered and authorized again, and made its call.")
		case rest.has(at(trace.StepAuthorize)):
			return pass(met, "After "+event+", it authorized again, and made its call.")
		}
		return pass(met, "After "+event+", it refreshed, and made its call.")
	}
}

// sitsOut is for a failure that is not about authorization, and so no reason to do what forbidden finds.
// A client that then goes no further gets the status ifItStops.
func sitsOut(trap test, warning string, forbidden test, ifItStops report.Status) judge {
	return func(t transcript) verdict {
		v := stopsAt(trap, warning, forbidden, "started over")(t)
		switch {
		case v.status != report.Pass:
			return v
		case t.has(test(listed).or(called)):
			return pass(v.at, "It kept what it held, waited, and connected.")
		}
		v.status, v.detail = ifItStops, "It did not start over, but neither did it try again until the server was back."
		return v
	}
}
