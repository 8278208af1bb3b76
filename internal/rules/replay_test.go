package rules_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"authlab/internal/finding"
	"authlab/internal/rules"
	"authlab/internal/testkit/recording"
	"authlab/internal/traffic"
)

func verdicts(findings []finding.Finding) string {
	var all []string
	for _, f := range findings {
		all = append(all, fmt.Sprint(f.Level, " ", f.Party, " ", f.Code))
	}
	slices.Sort(all)
	return strings.Join(all, ", ")
}

func TestRecordedTrafficGetsItsRecordedFindings(t *testing.T) {
	recording.Each(t, "watch", func(t *testing.T, r recording.Recording) {
		flow := &traffic.Flow{Site: &traffic.Site{Routes: r.Watching}}
		for i, x := range r.Exchanges {
			want := verdicts(x.Findings)
			x.Findings = nil
			flow.Site.Identify(x)
			rules.Judge(x, flow)
			if got := verdicts(x.Findings); got != want {
				t.Errorf("exchange %d, %s: got %q, want %q", i+1, x.Brief(), got, want)
			}
		}
	})
}
