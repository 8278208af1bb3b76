package stack

import "authlab/internal/lab/trace"

func newRecorder(where layout) *trace.Recorder {
	setup := trace.Setup{ResourceID: where.resources[0].ID}
	if where.localAuth == nil {
		setup.UnseenIssuer = where.issuer
	}
	return trace.New(setup)
}
