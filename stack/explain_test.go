package stack_test

import (
	"net/http"
	"testing"

	lt "authlab/internal/testkit/labtest"
	"authlab/stack"
)

func TestEachListenerGivesTheLabsAdvice(t *testing.T) {
	t.Parallel()
	lab := lt.Start(t, stack.Config{})
	for _, listener := range []string{lab.Base, lab.Auth} {
		lab.Get(listener, "Host", "other.example").Want(http.StatusForbidden, "--resource-id and --issuer")
	}
	lab.Get(lab.ConsoleURL(), "Host", "other.example").Want(http.StatusForbidden, "--console-token")
	verdict := lab.Control("POST", "/tokens/check", `{"access_token":"undefined"}`).Want(http.StatusOK)
	lt.Equal(t, verdict.At("findings.0.summary"), `The token is the string "undefined".`)
	lt.Equal(t, verdict.At("checklist.1.got"), `the string "undefined"`)
}

func TestAdviceIsAboutTheServersThatAFaultPutsInPlace(t *testing.T) {
	t.Parallel()
	lab := lt.Start(t, stack.Config{Faults: []string{"issuer-path"}})
	for _, listener := range []string{lab.Base, lab.Auth} {
		lab.Get(listener+"/token").Want(http.StatusNotFound, "Use "+lab.Auth+"/tenant/token.")
	}
}

func TestAdviceDoesNotPointToAnEndpointThatAFaultHides(t *testing.T) {
	t.Parallel()
	lab := lt.Start(t, stack.Config{Faults: []string{"no-registration"}})
	lt.Lacks(t, lab.Register("{}").Want(http.StatusNotFound).Body, "another path")
}

func TestAWrongPathNamesAnExternalIssuersEndpoint(t *testing.T) {
	t.Parallel()
	issuer := issuerThatAnswers(t, `"jwks_uri":"HERE/certs","authorization_endpoint":"HERE/oidc/auth"`, http.NotFound)
	lab := lt.Start(t, stack.Config{ExternalIssuer: issuer})
	lab.Get(lab.Base+"/authorize").Want(http.StatusNotFound, "Use "+issuer+"/oidc/auth.")
	lab.Get(lab.Base+"/register").Want(http.StatusNotFound, "the metadata of "+issuer)
}
