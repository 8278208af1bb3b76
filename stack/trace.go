package stack

import (
	"strings"

	"authlab/internal/lab/trace"
	"authlab/internal/oauth/idjag"
)

func newRecorder(where layout) *trace.Recorder {
	setup := trace.Setup{Parties: trace.Parties{ResourceID: where.resources[0].ID}}
	if where.localAuth == nil {
		setup.UnseenIssuer = where.issuer
	} else {
		setup.IdentityProviderPath = strings.TrimPrefix(where.localIssuer, where.localAuth.String()) + idjag.ProviderPath
	}
	return trace.New(setup)
}
