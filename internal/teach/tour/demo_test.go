package tour_test

import (
	"strings"
	"testing"

	"authlab/internal/lab/labapi"
	"authlab/internal/teach/tour"
	lt "authlab/internal/testkit/labtest"
	"authlab/stack"
)

func demo(t *testing.T, config stack.Config) (string, error) {
	lab := lt.Start(t, config)
	var told strings.Builder
	err := tour.Demo(t.Context(), tour.Lab{
		MCPURL: lab.ResourceID(), RedirectURI: lt.Redirect, Transport: lab.HTTP.Transport, Mint: labapi.Client{URL: lab.ConsoleURL()}.Mint,
	}, &told)
	return told.String(), err
}

func TestTheTourWorksInEachMode(t *testing.T) {
	for mode, config := range map[string]stack.Config{
		"strict": {Strict: true, Verify: "introspect"}, "401": {ScopeChallenge: "401"}, "tool-result": {ScopeChallenge: "tool-result"},
		"lazy": {LazyAuth: true}, "initial scope": {InitialScopes: []string{"gifts:write"}}, "extensions": {DPoP: "optional", Enterprise: true},
	} {
		t.Run(mode, func(t *testing.T) {
			t.Parallel()
			told, err := demo(t, config)
			lt.Must(t, err)
			lt.Contains(t, told, "All 14 steps")
		})
	}
}

func TestTheDemoStopsAtTheStepThatGoesOtherwise(t *testing.T) {
	for fault, step := range map[string]string{
		"no-challenge": "step 1,", "resource-mismatch": "step 2,", "issuer-mismatch": "step 3,", "no-pkce-metadata": "step 3,",
		"no-registration": "step 4,", "wrong-state": "step 6,", "wrong-iss": "step 6,", "missing-iss": "step 6,", "deny-consent": "step 6,",
		"token-unavailable": "step 7,", "audience-mismatch": "step 8,", "always-insufficient-scope": "step 9,", "refresh-rejected": "step 13,",
	} {
		told, err := demo(t, stack.Config{Faults: []string{fault}})
		lt.Fails(t, err, step)
		lt.Lacks(t, told, "went as they should")
	}
}
