package finding_test

import (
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
