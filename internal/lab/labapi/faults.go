package labapi

// Fault is one way to break the servers or to imitate other people's, and whether it is on.
type Fault struct {
	Name          string `json:"name"`
	Group         string `json:"group"`
	Description   string `json:"description"`
	CorrectClient string `json:"correct_client"`
	// Legitimate says that a spec allows this of a server, so that clients must cope with it.
	Legitimate bool `json:"legitimate"`
	Active     bool `json:"active"`
	// Remaining counts the replies that it will still change. Absent, there is no end.
	Remaining int `json:"remaining,omitempty"`
}

// FaultSwitch turns a fault on.
type FaultSwitch struct {
	Times *int `json:"times,omitempty"`
}
