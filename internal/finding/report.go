package finding

import "context"

// Explainer returns a refusal or a note with advice added, and with the request's secrets removed.
// It must not change its argument. It cannot change the answer either: only the result's Finding is used.
type Explainer func(*Refusal) *Refusal

type explainerKey struct{}

// WithExplainer returns a context whose refusals and notes go through explain, in place of any earlier explainer.
func WithExplainer(ctx context.Context, explain Explainer) context.Context {
	return context.WithValue(ctx, explainerKey{}, explain)
}

// Explained returns the refusal as it may be shown: passed through the context's [Explainer], and then clipped.
// A refusal that has been explained is returned as it is.
func (r Refusal) Explained(ctx context.Context) *Refusal {
	if r.explained {
		return &r
	}
	if explain, ok := ctx.Value(explainerKey{}).(Explainer); ok {
		r.Finding = explain(&r).Finding
	}
	r.Finding, r.explained = r.Edited(Clip), true
	return &r
}

// Report explains the refusal, and hands it to the request's [Collector] if there is one. It returns what to send.
func (r *Refusal) Report(ctx context.Context) *Refusal {
	explained := r.Explained(ctx)
	collect(ctx, explained.Finding)
	return explained
}

func collect(ctx context.Context, f Finding) {
	if c, ok := ctx.Value(collectorKey{}).(*Collector); ok {
		c.Add(f)
	}
}

// Note reports the refusal as a note, because the request goes on.
func (r Refusal) Note(ctx context.Context) {
	r.Level = LevelNote
	collect(ctx, r.Explained(ctx).Finding)
}

// Tolerate returns the refusal when strict, and otherwise reports it as a note.
func (r *Refusal) Tolerate(ctx context.Context, strict bool) error {
	if strict {
		return r
	}
	r.Note(ctx)
	return nil
}

// Report is [Refusal.Report] for a finding that is not sent to the caller.
func Report(ctx context.Context, f Finding) { collect(ctx, Refusal{Finding: f}.Explained(ctx).Finding) }
