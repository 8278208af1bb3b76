package exam

import (
	"cmp"
	"slices"

	"authlab/internal/check/report"
	"authlab/internal/lab/faults"
)

// Scenario is one server that a client is tested against.
type Scenario struct {
	ID string `json:"id"`
	// Title is what a client that passes has done.
	Title string `json:"title"`
	Rule  string `json:"rule"`
	// Description and CorrectClient are the fault's, for a scenario that is made of one.
	Description   string `json:"description"`
	CorrectClient string `json:"correct_client"`

	// trigger, if nil, has the fault of the same name on throughout.
	trigger trigger
	judge   judge
	// reads finds what the client must look at afresh for the scenario to mean anything.
	reads test
	// path is for a scenario that the server's usual URL cannot show.
	path string
	// optional is for an extension, which a client need not try.
	optional bool
	// registers is for a scenario that a client with a configured ID cannot pass.
	registers bool
}

// Scenarios lists them all, in the order in which they are run.
func Scenarios() []Scenario {
	all := slices.Concat(flowScenarios(), discoveryScenarios(), authorizationScenarios(), tokenScenarios(), extraScenarios())
	for _, fault := range faults.NewInjector(faults.Env{}).List() {
		if i := slices.IndexFunc(all, func(s Scenario) bool { return s.ID == fault.Name }); i >= 0 {
			all[i].Description, all[i].CorrectClient = cmp.Or(all[i].Description, fault.Description), fault.CorrectClient
		}
	}
	return all
}

// Only returns the scenarios that ids names, or all if it names none.
func Only(ids []string) []Scenario {
	return slices.DeleteFunc(Scenarios(), func(s Scenario) bool { return len(ids) > 0 && !slices.Contains(ids, s.ID) })
}

// Complete returns a check for each scenario: the one among checks, or else one that says that it was not run.
func Complete(scenarios []Scenario, checks []report.Check) []report.Check {
	all := make([]report.Check, len(scenarios))
	for i, s := range scenarios {
		all[i] = report.Check{ID: s.ID, Title: s.Title, Status: report.Skipped, Detail: "Not run.", Rule: s.Rule}
		if j := slices.IndexFunc(checks, func(c report.Check) bool { return c.ID == s.ID }); j >= 0 {
			all[i] = checks[j]
		}
	}
	return all
}

// IDs lists the scenarios' IDs.
func IDs() (ids []string) {
	for _, s := range Scenarios() {
		ids = append(ids, s.ID)
	}
	return ids
}

const baselineID = "baseline"

// controlled compares a pass with the baseline: to stop at a fault shows nothing if the client stops there anyway.
func controlled(c report.Check, ended, baseline Current) report.Check {
	if c.Status == report.Pass && !ended.Settled && !baseline.AskedForToken {
		c.Status, c.Detail = report.Skipped, "It stopped, but it never asked for a token in the baseline either."
	}
	return c
}
