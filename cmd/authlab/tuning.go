package main

import (
	"os"
	"runtime"
	"runtime/debug"
)

// tuneRuntime is here, not in package stack, because it sets up the whole process. Go's own variables override it.
func tuneRuntime() {
	// The live heap is so small that by default it would be collected every few hundred requests.
	if os.Getenv("GOGC") == "" && os.Getenv("GOMEMLIMIT") == "" {
		debug.SetGCPercent(800)
		debug.SetMemoryLimit(88 << 20)
	}
	// A lab shares its cores with its clients. With only two threads, one that a client displaces stalls half the work.
	if os.Getenv("GOMAXPROCS") == "" && runtime.GOMAXPROCS(0) == 2 {
		runtime.GOMAXPROCS(4)
	}
}
