package exam

import (
	"testing"

	"authlab/internal/testkit/recording"
)

func TestRecordedClientsGetTheirRecordedVerdicts(t *testing.T) {
	recording.Each(t, "exam", func(t *testing.T, r recording.Recording) {
		a := newAttempt(Only([]string{r.Scenario})[0], nil)
		for i, x := range r.Exchanges {
			a.add(int64(i), x)
		}
		for _, f := range a.flaws {
			// The SDKs have no other flaw, so any other is a false one.
			if f.Code != "application_type_wrong" && f.Code != "resource_missing" {
				t.Errorf("%s at %s: %s", f.Code, f.at.Brief(), f.Summary)
			}
		}
		if v := a.verdict(); string(v.Status) != r.Status {
			t.Errorf("got %s, want %s: %s", v.Status, r.Status, v.Detail)
		}
	})
}
