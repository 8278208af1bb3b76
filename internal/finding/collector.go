package finding

import (
	"context"
	"slices"
	"strings"
	"sync"
)

// Check is one line of the guard's checklist.
type Check struct {
	Name string `json:"name"`
	// Result is "pass", "fail" or, for a check that was never reached, "skipped".
	Result   string `json:"result"`
	Expected string `json:"expected"`
	Got      string `json:"got"`
}

// Collector gathers what the servers report about one request.
// The servers only ever write to it, so an observer cannot change their answer.
type Collector struct {
	mu        sync.Mutex
	findings  []Finding
	checklist func() []Check
	needed    []string
}

type collectorKey struct{}

// Collect returns a context whose reports go to c.
func Collect(ctx context.Context, c *Collector) context.Context {
	return context.WithValue(ctx, collectorKey{}, c)
}

func update(ctx context.Context, change func(*Collector)) {
	if c, ok := ctx.Value(collectorKey{}).(*Collector); ok {
		c.mu.Lock()
		defer c.mu.Unlock()
		change(c)
	}
}

// Add records a finding once.
func (c *Collector) Add(f Finding) {
	const most = 32
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.findings) < most && !slices.Contains(c.findings, f) {
		c.findings = append(c.findings, f)
	}
}

// ReportChecklist hands over the guard's checklist, which is only worked out if someone looks.
func ReportChecklist(ctx context.Context, checklist func() []Check) {
	update(ctx, func(c *Collector) { c.checklist = checklist })
}

// ReportScopesNeeded says which scopes the request turned out to need.
func ReportScopesNeeded(ctx context.Context, scopes []string) {
	update(ctx, func(c *Collector) {
		for _, scope := range scopes {
			if !slices.Contains(c.needed, scope) {
				c.needed = append(c.needed, scope)
			}
		}
	})
}

// Findings returns what was reported, never nil.
func (c *Collector) Findings() []Finding {
	c.mu.Lock()
	defer c.mu.Unlock()
	return append([]Finding{}, c.findings...)
}

// Checklist returns the guard's checks, or nil if the request never reached the guard.
// Scope is checked later than the rest, when the tool is known, so its line is completed here.
func (c *Collector) Checklist() []Check {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.checklist == nil {
		return nil
	}
	checks := c.checklist()
	scope := &checks[len(checks)-1]
	if len(c.needed) > 0 {
		scope.Expected = strings.Join(c.needed, " ")
	}
	for _, f := range c.findings {
		if f.Code == ScopeInsufficient.Code {
			scope.Result, scope.Expected = "fail", f.Expected
		}
	}
	return checks
}
