package exam

import (
	"testing"
	"time"

	"authlab/internal/traffic"
)

func TestAClientThatBacksOffIsStillRetrying(t *testing.T) {
	for _, c := range []struct {
		secondsAgo []time.Duration
		retrying   bool
	}{{[]time.Duration{29, 27, 23, 15}, true}, {[]time.Duration{29, 28, 27, 26}, false}, {[]time.Duration{29, 15}, false}} {
		var a attempt
		for _, ago := range c.secondsAgo {
			a.seen = append(a.seen, &traffic.Exchange{Step: traffic.StepToken, Time: time.Now().Add(-ago * time.Second), RequestBody: "grant_type=refresh_token"})
		}
		if a.retrying() != c.retrying {
			t.Errorf("%d seconds ago: retrying is not %v", c.secondsAgo, c.retrying)
		}
	}
}
