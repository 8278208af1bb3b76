package stack

import (
	"strings"

	"authlab/internal/lab/trace"
	"authlab/internal/oauth/idjag"
	"authlab/internal/traffic"
)

func newRecorder(where layout) *trace.Recorder {
	known := &traffic.Lab{Resources: where.resources, Issuer: where.issuer, ExternalIssuer: where.localAuth == nil}
	if !known.ExternalIssuer {
		known.IdentityProviderPath = strings.TrimPrefix(where.localIssuer, where.localAuth.String()) + idjag.ProviderPath
	}
	return trace.New(known)
}
