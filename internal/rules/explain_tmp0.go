package rules

import (
	"authlab/internal/finding"
	"authlab/internal/oauth/bearer"
	"authlab/internal/traffic"
)

func mistakenToken(token string) *finding.Refusal { return bearer.Mistaken(token) }

func missingToken(x *traffic.Exchange) *finding.Refusal {
	return bearer.Absent(x.Address(), x.RequestHeader, []byte(x.RequestBody))
}
