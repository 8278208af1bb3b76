package watch_test

import (
	"fmt"
	"io"
	"net/http"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	lt "authlab/internal/testkit/labtest"
)

func answerCalls(w http.ResponseWriter, r *http.Request) {
	_, _ = io.Copy(io.Discard, r.Body)
	w.Header().Set("Content-Type", asJSON)
	_, _ = io.WriteString(w, `{"jsonrpc":"2.0","id":1,"result":{"content":[{"type":"text","text":"`+strings.Repeat("x", 500)+`"}]}}`)
}

// BenchmarkAddedLatency alternates between a server and the watch before it, and reports the two medians.
func BenchmarkAddedLatency(b *testing.B) {
	direct, client := serve(b, answerCalls), lt.NewClient(b)
	addresses := [2]string{direct, startWatch(b, direct).Info.Watching[0].URL}
	headers := lt.MCPHeaders(jwt(`{"exp":%d}`, time.Now().Add(time.Hour).Unix()))
	var times [2][]time.Duration
	for b.Loop() {
		for i, address := range addresses {
			began := time.Now()
			client.Do("POST", address+"/mcp", lt.CallBody("notes", "{}"), headers...).Want(http.StatusOK)
			times[i] = append(times[i], time.Since(began))
		}
	}
	median := func(all []time.Duration) float64 {
		return float64(slices.Sorted(slices.Values(all))[len(all)/2].Microseconds())
	}
	b.ReportMetric(median(times[0]), "direct-µs")
	b.ReportMetric(median(times[1])-median(times[0]), "added-µs")
}

// BenchmarkMemory reports the live heap after 10,000 and 100,000 exchanges. Each has a new token or client, which is
// the most that can be remembered, and a stream is held open throughout and carries 1 KiB for each.
func BenchmarkMemory(b *testing.B) {
	events := make(chan string)
	watched := startWatch(b, serve(b, func(w http.ResponseWriter, r *http.Request) {
		switch {
		case r.Method == http.MethodGet:
			w.Header().Set("Content-Type", "text/event-stream")
			for event := ":\n\n"; event != ""; event = <-events {
				_, _ = io.WriteString(w, event)
				_ = http.NewResponseController(w).Flush()
			}
		case r.URL.Path == "/token":
			_, _ = fmt.Fprintf(w, `{"access_token":"%d","token_type":"Bearer"}`, time.Now().UnixNano())
		default:
			answerCalls(w, r)
		}
	})).Info.Watching[0].URL
	stream, err := http.Get(watched + "/mcp")
	lt.Must(b, err)
	defer func() { close(events); _ = stream.Body.Close() }()
	go func() { _, _ = io.Copy(io.Discard, stream.Body) }()

	client, event := lt.NewClient(b), "data: "+strings.Repeat("x", 1016)+"\n\n"
	for b.Loop() {
		for i := 1; i <= 100_000; i++ {
			if events <- event; i%4 == 0 {
				client.Do("POST", watched+"/token", fmt.Sprint("grant_type=client_credentials&client_id=", i), "Content-Type", asForm)
			} else {
				client.Do("POST", watched+"/mcp", lt.CallBody("notes", "{}"), lt.MCPHeaders(fmt.Sprint("token-", i))...)
			}
			if i == 10_000 || i == 100_000 {
				var memory runtime.MemStats
				runtime.GC()
				runtime.ReadMemStats(&memory)
				b.ReportMetric(float64(memory.HeapAlloc)/(1<<20), fmt.Sprintf("MiB-after-%d", i))
			}
		}
	}
}
