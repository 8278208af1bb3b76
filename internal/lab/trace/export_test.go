package trace

import "time"

const (
	MostExchanges = mostExchanges
	MostBytes     = mostBytes
	MostBodyBytes = mostBodyBytes
)

// Pass makes it seem that some time has gone by.
func (r *Recorder) Pass(d time.Duration) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, f := range r.flows.recent {
		f.lastAt, f.movedAt = f.lastAt.Add(-d), f.movedAt.Add(-d)
	}
}
