//go:build unix

package main

import (
	"os"
	"regexp"
	"strings"
	"testing"

	lt "authlab/internal/testkit/labtest"
)

func TestTheManualShowsTheDemosOutput(t *testing.T) {
	t.Parallel()
	page, err := os.ReadFile("../../docs/flow.md")
	lt.Must(t, err)
	sample := regexp.MustCompile("(?s)\\$ authlab demo\n(.*?)```").FindStringSubmatch(string(page))[1]
	told := regexp.MustCompile(`localhost:\d+`).ReplaceAllString(authlab(t, "demo").stdout, "localhost:3000")
	lt.Contains(t, told, strings.Split(sample, "…\n")...)
}

func TestDemoWalksThroughEachExtension(t *testing.T) {
	t.Parallel()
	for flow, told := range map[string]string{"dpop": "dpop_proof_replayed", "Enterprise": "policy_denied"} {
		lt.Contains(t, authlab(t, "demo", "--flow", flow).stdout, told, "All 8 steps")
	}
	lt.Contains(t, authlab(t, "demo", "--flow=saml").stderr, `"saml" is not one of dpop, enterprise`)
	lt.Contains(t, authlab(t, "demo", "--flow=dpop", "--mistake=1").stderr, "give one of them")
}
