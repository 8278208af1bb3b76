package watch

import (
	"authlab/internal/lab/labapi"
	"authlab/internal/lab/trace"
)

// NewObserver returns what a watch of these routes would give its trace.
func NewObserver(watching ...labapi.Watched) trace.Observer { return newSite(watching) }
