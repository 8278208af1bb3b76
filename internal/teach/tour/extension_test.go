package tour_test

import (
	"context"
	"encoding/json"
	"strings"
	"testing"

	"authlab/internal/teach/lessons"
	"authlab/internal/teach/tour"
	lt "authlab/internal/testkit/labtest"
	"authlab/stack"
)

func TestAnExtensionIsTaughtByAStackThatHasItOff(t *testing.T) {
	for name, fragments := range map[string][]string{
		"dpop": {"the thief has read them", `"jkt"`, `"htu"`, "401 dpop_bound_as_bearer", "401 dpop_key_mismatch", "401 dpop_proof_replayed", "400 dpop_key_mismatch"},
		"enterprise": {
			"/idp/authorize/sign-in", "oauth-id-jag+jwt", "N_A", "400 id_jag_type_wrong", "Found 3 gifts", "400 id_jag_scope_wider", "400 policy_denied",
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			lab := lt.Start(t, stack.Config{})
			var walked tour.Extension
			lt.Must(t, json.Unmarshal([]byte(lab.Control("POST", "/extensions/"+name, "").Want(200).Body), &walked))
			var told strings.Builder
			lt.Must(t, walked.Narrate(&told))
			lt.Contains(t, told.String(), append(fragments, "All 8 steps")...)
			lt.Equal(t, len(lab.Events()), 0)
			lab.Control("POST", "/extensions/saml", "").Want(400, "dpop or enterprise")
		})
	}
}

func TestAWalkStopsWhereTheServerDoesNotDoWhatItTeaches(t *testing.T) {
	t.Parallel()
	dpop, enterprise := tour.Extensions()[0], tour.Extensions()[1]
	for _, trial := range []struct {
		extension tour.Extension
		config    stack.Config
		complaint string
	}{
		{dpop, stack.Config{}, "does not name the client's key"},
		{dpop, stack.Config{DPoP: "required"}, "step 1,"},
		{enterprise, stack.Config{Enterprise: true}, "identity provider should have been refused"},
		{enterprise, stack.Config{Enterprise: true, Faults: []string{"token-unavailable"}}, "refused for another reason"},
	} {
		walked, err := trial.extension.Walk(t.Context(), func(context.Context, lessons.Settings) (lessons.Lab, error) { return lt.Start(t, trial.config), nil })
		lt.Must(t, err)
		var told strings.Builder
		lt.Fails(t, walked.Narrate(&told), trial.complaint)
		lt.Lacks(t, told.String(), "went as they should")
	}
}

func TestTheLearnPageSaysWhichFlagIsInTheWay(t *testing.T) {
	t.Parallel()
	for flag, config := range map[string]stack.Config{
		"--dpop required": {DPoP: "required"}, "--dpop nonce": {DPoP: "nonce"}, "--external-issuer": {ExternalIssuer: "http://localhost:9"},
	} {
		lab := lt.Start(t, config)
		lt.Contains(t, lab.Control("GET", "/learn", "").At("unavailable"), "without "+flag)
		lab.Control("POST", "/learn/challenge", "").Want(400, flag)
	}
}
