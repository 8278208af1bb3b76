//go:build unix

package main

import (
	"testing"

	lt "authlab/internal/testkit/labtest"
)

func TestDemoWalksThroughEachExtension(t *testing.T) {
	t.Parallel()
	for flow, told := range map[string]string{"dpop": "dpop_proof_replayed", "Enterprise": "policy_denied"} {
		lt.Contains(t, authlab(t, "demo", "--flow", flow).stdout, told, "All 8 steps")
	}
	lt.Contains(t, authlab(t, "demo", "--flow=saml").stderr, `"saml" is not one of dpop, enterprise`)
	lt.Contains(t, authlab(t, "demo", "--flow=dpop", "--mistake=1").stderr, "give one of them")
}
