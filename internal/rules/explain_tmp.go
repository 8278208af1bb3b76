package rules

import "authlab/internal/finding"

// MistakenToken is for package check, until it asks these rules.
func MistakenToken(token string) *finding.Refusal { return mistakenToken(token) }
