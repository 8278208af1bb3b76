//go:build unix

package stack_test

import (
	"net/http"
	"syscall"
	"testing"

	lt "authlab/internal/testkit/labtest"
	"authlab/stack"
)

// BenchmarkToolCall reports the CPU time of a call, client included. A busy machine changes that far less than the clock.
func BenchmarkToolCall(b *testing.B) {
	lab := lt.Start(b, stack.Config{Algorithm: "RS256"})
	// The guard remembers 64 tokens.
	tokens := make([]string, 256)
	for i := range tokens {
		tokens[i] = lab.Token("alice")
	}
	cpuTime := func() int64 {
		var usage syscall.Rusage
		lt.Must(b, syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
		return usage.Utime.Nano() + usage.Stime.Nano()
	}
	for name, tokens := range map[string][]string{"one-token": tokens[:1], "new-token": tokens} {
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			before := cpuTime()
			for i := 0; b.Loop(); i++ {
				lab.Call(tokens[i%len(tokens)], "list_my_gifts", "{}").Want(http.StatusOK, "Found 3")
			}
			b.ReportMetric(float64(cpuTime()-before)/float64(b.N), "cpu-ns/op")
		})
	}
}
