package exam

import (
	"net/url"
	"testing"
	"time"

	"authlab/internal/lab/labapi"
	"authlab/internal/lab/trace"
)

func TestAClientThatBacksOffIsStillRetrying(t *testing.T) {
	for _, c := range []struct {
		secondsAgo []time.Duration
		retrying   bool
	}{{[]time.Duration{29, 27, 23, 15}, true}, {[]time.Duration{29, 28, 27, 26}, false}, {[]time.Duration{29, 15}, false}} {
		var s sitting
		for _, ago := range c.secondsAgo {
			event := labapi.Event{Step: trace.StepToken, Time: time.Now().Add(-ago * time.Second)}
			s.seen = append(s.seen, &exchange{Event: event, params: url.Values{"grant_type": {grantRefresh}}})
		}
		if s.retrying() != c.retrying {
			t.Errorf("%d seconds ago: retrying is not %v", c.secondsAgo, c.retrying)
		}
	}
}
