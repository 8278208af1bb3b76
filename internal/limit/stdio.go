package limit

import "time"

// Bounds on a stdio server.
const (
	Children        = 32
	ChildrenPerUser = 16
	// ChildCalls are the requests that one process may have open.
	ChildCalls = 256
	// ChildDepth is how deeply its messages may be nested. Go reads 10,000 levels, and the bridge adds a few.
	ChildDepth = 9000
	// In bytes: the longest message from a process, what may wait on its stdin, and what may wait on one stream for a slow client.
	ChildLine     = 16 << 20
	ChildBacklog  = 16 << 20
	ClientBacklog = 4 << 20

	// ChildStart is the time to answer initialize, and ChildIdle how long an unused process is kept.
	ChildStart = 20 * time.Second
	ChildIdle  = 10 * time.Minute
	// After ChildSilence with no message about a request the process gets a ping, and twice as long to write anything.
	ChildSilence = 20 * time.Second
)
