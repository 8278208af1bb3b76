package labapi

import (
	"time"

	"authlab/internal/finding"
)

// Event is one exchange in brief. It has no query, header or body, so it holds no secret.
type Event struct {
	ID       int64     `json:"id"`
	Flow     int64     `json:"flow"`
	Time     time.Time `json:"time"`
	Duration float64   `json:"duration_ms"`
	// From is "client", "browser" or "resource"; Server is "auth", "resource" or "idp".
	From     string            `json:"from"`
	Server   string            `json:"server"`
	Step     string            `json:"step"`
	Label    string            `json:"label"`
	Method   string            `json:"method"`
	Path     string            `json:"path"`
	Status   int               `json:"status"`
	Findings []finding.Finding `json:"findings"`
	Faults   []string          `json:"faults,omitempty"`
}

// Events is the reply of GET /api/v1/events.
type Events struct {
	Events []Event `json:"events"`
}
