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
		if v := a.verdict(); string(v.Status) != r.Status {
			t.Errorf("got %s, want %s: %s", v.Status, r.Status, v.Detail)
		}
	})
}
