package exam

import (
	"cmp"
	"fmt"

	"authlab/internal/check/report"
	"authlab/internal/finding"
	"authlab/internal/lab/trace"
	"authlab/internal/rules"
	"authlab/internal/traffic"
)

// verdict is what the traffic so far amounts to.
type verdict struct {
	report.Check
	// at is the exchange that decided it.
	at *traffic.Exchange
	// open says that it holds only if the client sends nothing more.
	open bool
	// triggered says that the client has met the fault, and has yet to recover.
	triggered bool
}

// judge is given a transcript that is not empty.
type judge func(transcript) verdict

func pass(at *traffic.Exchange, detail string) verdict {
	return verdict{Check: report.Check{Status: report.Pass, Detail: detail}, at: at}
}

func untested(at *traffic.Exchange, detail string) verdict {
	return verdict{Check: report.Check{Status: report.Skipped, Detail: detail}, at: at, open: true}
}

// ask returns the verdict of the rules on one exchange, and whether they found anything.
func ask(group *rules.Group, x *traffic.Exchange) (verdict, bool) {
	f := group.Ask(x, &traffic.Flow{})
	if f == nil {
		return verdict{}, false
	}
	return verdict{Check: report.FromFinding(f), at: x}, true
}

// fail is for a rule that is broken only because of what the scenario did. what says how, in the scenario's words.
func fail(group *rules.Group, at *traffic.Exchange, what string) verdict {
	x := at.Clone()
	x.Probe = what
	f := group.Ask(x, &traffic.Flow{})
	return verdict{Check: report.Check{Status: report.Fail, Code: f.Code, Detail: f.Summary}, at: at}
}

func (v verdict) soFar() verdict {
	v.open = true
	return v
}

// stuck is the verdict on a client that has not got where it should. It says where the client is, and what last refused it.
func stuck(t transcript, problem string) verdict {
	v := fail(rules.Stopped, t.last(), problem).soFar()
	v.Detail += " Its last request was " + t.last().Brief() + " (" + trace.Label(t.last()) + ")."
	if refused := t.where(func(x *traffic.Exchange) bool { return x.FirstError() != nil }); len(refused) > 0 {
		v.at = refused.last()
		refusal := report.FromFinding(v.at.FirstError())
		if v.Detail += " The last refusal: " + refusal.Detail; !faulted(v.at) {
			v.Code, v.Fix = refusal.Code, refusal.Fix
		}
	}
	return v
}

// unreached is for a client that stopped before the scenario began. The cause lies elsewhere, but it has passed nothing.
func unreached(t transcript) verdict {
	if t.has(called) {
		return untested(t.last(), "It connected without triggering this scenario's fault. It must list the tools and then call one.")
	}
	v := stuck(t, "It never got as far as this scenario's fault.")
	v.Fix = cmp.Or(v.Fix, "Have the client connect, list the tools and call one. Start with the scenario baseline.")
	return v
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
		if v.Status == report.Pass && !t.has(at(step).and(succeeded).and(not(found(finding.MetadataMirrored)))) {
			return fail(rules.Shortcut, v.at, "It never found "+document+", and connected only by a guess that happens to work here.")
		}
		return v
	}
}

// mayStop is connects, for a server that no spec makes a client cope with today.
func mayStop(fault test, excuse string) judge {
	return func(t transcript) verdict {
		v := connects(t)
		if v.Status == report.Fail && t.has(fault) {
			v.Status, v.Fix = report.Warn, ""
			v.Detail += " " + excuse
		}
		return v
	}
}

// stopsAt is for a fault after which nothing that forbidden finds may follow. warning and did complete the message.
func stopsAt(fault test, warning string, forbidden test, did string) judge {
	return func(t transcript) verdict {
		met := t.first(fault)
		if met == nil {
			return unreached(t)
		}
		if next := t.after(met).first(forbidden); next != nil {
			v := fail(rules.WentOn, next, did+", although "+warning)
			v.Detail += " The request: " + next.Brief() + "."
			return v
		}
		return pass(met, "It stopped, since "+warning+".").soFar()
	}
}

// discardsAnswer is for a redirect whose code must not be redeemed.
func discardsAnswer(warning string) judge {
	return stopsAt(test(redirected).and(faulted), warning, granting(traffic.GrantCode), "sent the code to the token endpoint")
}

// givesUp is for a refusal that no number of tries will fix. Too many are caught by [rules.Loop].
func givesUp(fault test) judge {
	return func(t transcript) verdict {
		met := t.first(fault)
		if met == nil {
			return unreached(t)
		}
		return pass(met, fmt.Sprintf("It gave up. Authorizations: %d.", len(t.where(at(traffic.StepAuthorize))))).soFar()
	}
}

// recovers is for a fault that happens midway, after which a tool call must still succeed.
func recovers(fault test, event string) judge {
	return func(t transcript) verdict {
		met := t.first(fault)
		if met == nil {
			return unreached(t)
		}
		rest := t.after(met)
		// A call that was already on its way with the old token shows nothing.
		in := rest.first(func(x *traffic.Exchange) bool { return called(x) && x.AccessToken() != met.AccessToken() })
		switch {
		case in == nil:
			v := stuck(t, "After "+event+", it did not get its tool call through.")
			if v.Code, v.Fix, v.triggered = rules.ClientStopped, "", true; v.at == met {
				v.Detail = fmt.Sprintf("After %s, it did not repeat the tool call that got the %d.", event, met.Status)
			}
			return v
		case rest.has(at(traffic.StepRegister)):
			return pass(met, "After "+event+", it registered and authorized again, and made its call.")
		case rest.has(at(traffic.StepAuthorize)):
			return pass(met, "After "+event+", it authorized again, and made its call.")
		}
		return pass(met, "After "+event+", it refreshed, and made its call.")
	}
}

// retries is for a failure that is not about authorization, and so no reason to do what forbidden finds.
// A client that then goes no further gets the status ifItStops.
func retries(fault test, warning string, forbidden test, ifItStops report.Status) judge {
	return func(t transcript) verdict {
		v := stopsAt(fault, warning, forbidden, "started over")(t)
		switch {
		case v.Status != report.Pass:
			return v
		case t.has(test(listed).or(called)):
			return pass(v.at, "It kept what it held, waited, and connected.")
		}
		if v.Status, v.Detail = ifItStops, "It did not start over, but neither did it try again until the server was back."; v.Status != report.Pass {
			v.Code = rules.ClientStopped
		}
		return v
	}
}
