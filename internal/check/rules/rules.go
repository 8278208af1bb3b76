// Package rules is the rulebook. Each rule is a function from what was seen to a finding, or to nil if nothing is wrong.
// A finding says whose move it is; an error stops real clients or lets the wrong caller in, and a note may.
//
// Nothing here sends a request: doctor provokes exchanges, watch overhears them, and exam sets them for a client.
package rules

import (
	"fmt"
	"net/http"
	"strings"

	"authlab/internal/finding"
	"authlab/internal/text/redact"
	"authlab/internal/traffic"
)

// verdict is a finding in the making. An empty summary keeps its kind's.
type verdict struct{ summary, expected, got, fix string }

func (v verdict) fails(kind finding.Kind, party finding.Party) *finding.Finding {
	f := kind.At(finding.LevelError, v.expected, redact.Tokens(v.got))
	f.Party, f.Fix = party, finding.Clip(v.fix)
	if v.summary != "" {
		f.Summary = finding.Clip(v.summary)
	}
	return &f
}

func (v verdict) notes(kind finding.Kind, party finding.Party) *finding.Finding {
	f := v.fails(kind, party)
	f.Level = finding.LevelNote
	return f
}

// answered quotes an exchange without its query, or a redirect's code.
func answered(reply *traffic.Exchange) string {
	address, _, _ := strings.Cut(reply.URL, "?")
	return redact.Secrets(reply.Outcome()) + " from " + reply.Method + " " + address
}

// Endpoint judges the status from an endpoint that clients need, such as "token endpoint".
// It finds an endpoint that is not there or is broken, and leaves a refusal to other rules.
func Endpoint(name string, party finding.Party, reply *traffic.Exchange) *finding.Finding {
	v := verdict{expected: "an answer from the " + name, got: answered(reply)}
	switch status := reply.Status; {
	case status == http.StatusNotFound || status == http.StatusMethodNotAllowed:
		v.summary = fmt.Sprintf("The %s answers %d.", name, status)
		v.fix = "Serve the " + name + " at that URL, or give out the URL at which it is served. Look for a path prefix that a proxy adds or drops."
	case status == http.StatusMisdirectedRequest:
		v.summary = "The " + name + " refuses the Host that it was called by (421)."
		v.fix = "Add that host to the " + string(party) + "'s allowed hosts, which guard against DNS rebinding."
	case status >= http.StatusBadGateway && status <= http.StatusGatewayTimeout:
		v.summary = fmt.Sprintf("The %s is unavailable (%d).", name, status)
		v.fix = "Check that the " + string(party) + " is up, and that it and any proxy before it reach what they depend on."
	case status >= http.StatusInternalServerError:
		v.summary = fmt.Sprintf("The %s failed with %d.", name, status)
		v.fix = "Read the " + string(party) + "'s log for this request."
	default:
		return nil
	}
	return v.fails(finding.EndpointFailed, party)
}
