package stack

import "authlab/internal/lab/trace"

func newRecorder(where layout) *trace.Recorder { return trace.NewRecorder(where.resources[0].ID) }
