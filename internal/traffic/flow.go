package traffic

// Flow is one client's attempt, with the facts known so far.
type Flow struct {
	// Lab is set if the servers are authlab's own.
	Lab *Lab
}

// Links ties an exchange to the facts that it is about.
type Links struct{}
