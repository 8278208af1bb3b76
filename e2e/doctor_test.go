//go:build e2e

package e2e

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"authlab/internal/check/doctor"
	"authlab/internal/lab/labapi"
	"authlab/internal/teach/specimen"
	lt "authlab/internal/testkit/labtest"
	"authlab/stack"
)

const binary = "../bin/authlab"

// diagnose returns the warnings and failures with their details, and the mistakes found.
func diagnose(t *testing.T, code int, args ...string) (remarks []string, found string) {
	t.Helper()
	var report doctor.Report
	lt.Must(t, json.Unmarshal([]byte(run(t, code, "", append([]string{binary, "doctor", "--json"}, args...)...)), &report))
	for _, c := range report.Checks {
		if c.Status == doctor.Warn || c.Status == doctor.Fail {
			lt.Equal(t, c.Rule != "" && c.Fix != "", true)
			remarks = append(remarks, fmt.Sprintf("%s %s: %s", c.Status, c.ID, c.Detail))
		}
	}
	for _, m := range report.Mistakes {
		if m.Verdict == "found" {
			found += fmt.Sprint(m.Number)
		}
	}
	return remarks, found
}

func TestDoctorPassesOurStackWithOneWarning(t *testing.T) {
	lab := lt.Start(t, stack.Config{Algorithm: "RS256"})
	remarks, found := diagnose(t, 0, lab.MCPURL())
	lt.Equal(t, strings.Join(remarks, "\n")+found,
		"warn resource-match: strict clients, such as VS Code, need the URL to equal resource, which is "+lab.ResourceID())
	lt.Contains(t, run(t, 0, "", binary, "doctor", lab.MCPURL()), "21 pass, 1 warn, 0 fail, 1 skipped", "not tested 6.")
}

func TestDoctorFailsAServerWithNoAuthorization(t *testing.T) {
	open := mcp.NewServer(&mcp.Implementation{Name: "open"}, nil)
	server := httptest.NewServer(mcp.NewStreamableHTTPHandler(func(*http.Request) *mcp.Server { return open }, nil))
	defer server.Close()
	remarks, _ := diagnose(t, 1, server.URL)
	lt.Contains(t, remarks[0], "fail unauthorized: the server has no authorization")
}

func TestDoctorNamesEachDiscoveryFault(t *testing.T) {
	type diagnosis struct {
		code          int
		remark, found string
	}
	diagnoses := map[string]diagnosis{
		"no-challenge":        {1, "fail challenge: the 401 has no WWW-Authenticate", "27"}, // an expired token gets the bare 401 too
		"resource-mismatch":   {1, "fail resource-match: resource mismatch", "1"},
		"issuer-mismatch":     {1, "fail issuer-match: issuer mismatch", ""},
		"scope-mismatch":      {1, "fail scopes: scope mismatch", "5"},
		"no-pkce-metadata":    {1, "fail pkce: the server metadata does not list S256", ""},
		"no-registration":     {0, "warn registration: no registration endpoint", ""},
		"oidc-discovery-only": {0, "warn server-metadata: OIDC discovery only", ""},
	}
	lab := lt.Start(t, stack.Config{})
	var list struct{ Faults []labapi.Fault }
	lt.Must(t, json.Unmarshal([]byte(lab.Control("GET", "/faults", "").Body), &list))
	for _, fault := range list.Faults {
		if fault.Group != "Discovery" {
			continue
		}
		want, listed := diagnoses[fault.Name]
		lt.Equal(t, listed, true)
		delete(diagnoses, fault.Name)
		lab.Fault(fault.Name, 0)
		remarks, found := diagnose(t, want.code, lab.ResourceID())
		lt.Contains(t, remarks[0], want.remark)
		lt.Equal(t, fault.Name+": "+found, fault.Name+": "+want.found)
		lab.ClearFault(fault.Name)
	}
	lt.Equal(t, len(diagnoses), 0)
}

func TestDoctorNamesEachSpecimensMistake(t *testing.T) {
	lab := lt.Start(t, stack.Config{})
	for mistake, want := range map[specimen.Mistake]struct{ call, remark, found string }{
		// A server that reads no signature reads no audience or expiry either.
		specimen.ReadsWithoutVerifying: {"", "fail alg-none: it got in", "137"},
		specimen.TrustsUserArgument:    {"list_my_gifts", "fail user-argument: with bob's token and user_id=alice", "4"},
		specimen.TrustsSecuritySchemes: {"add_gift", "fail scope-enforced: add_gift declares gifts:write, but ran", "6"},
	} {
		server, err := specimen.Start(t.Context(), mistake, lab.Issuer())
		lt.Must(t, err)
		t.Cleanup(server.Close)
		remarks, found := diagnose(t, 1, server.URL, "--call", want.call)
		lt.Contains(t, strings.Join(remarks, "\n"), want.remark)
		lt.Equal(t, found, want.found)
	}
}
