package finding_test

import (
	"strings"
	"testing"

	"authlab/internal/finding"
)

func TestEachKindIsListedOnceWithItsSection(t *testing.T) {
	kinds, seen := finding.Kinds(), map[string]bool{}
	for _, kind := range kinds {
		if seen[kind.Code] || kind.Section == "" || kind.Summary == "" || kind.Fix == "" {
			t.Errorf("repeated or incomplete: %+v", kind)
		}
		seen[kind.Code] = true
	}
	if kinds[0] != finding.TokenMissing || kinds[len(kinds)-1] != finding.ControlRefused {
		t.Errorf("the list runs from %s to %s", kinds[0].Code, kinds[len(kinds)-1].Code)
	}
}

func TestARefusalIsExplainedOnceAndThenClipped(t *testing.T) {
	long, calls := strings.Repeat("é", 1000), 0
	refusal := finding.ScopeInvalid.Refuse("a scope", long)
	if got := refusal.Report(t.Context()).Got; got != finding.Clip(got) || len(got) > 403 {
		t.Errorf("with no explainer, Got has %d bytes", len(got))
	}
	var collected finding.Collector
	ctx := finding.WithExplainer(finding.Collect(t.Context(), &collected), func(r *finding.Refusal) *finding.Refusal {
		if calls++; r.Got != long {
			t.Errorf("the explainer saw only %d bytes", len(r.Got))
		}
		return r.Because("", "Advice.").As(200, "")
	})
	sent := refusal.Explained(ctx).Report(ctx)
	if calls != 1 || sent.Fix != "Advice." || sent.Got != finding.Clip(long) || sent.Status != 400 || collected.Findings()[0] != sent.Finding {
		t.Errorf("after %d calls: %+v", calls, sent)
	}
}
