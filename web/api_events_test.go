package web_test

import (
	"bufio"
	"net/http"
	"strings"
	"testing"

	lt "authlab/internal/testkit/labtest"
	"authlab/stack"
)

func watch(t *testing.T, lab *lt.Lab, lastEventID string) func() string {
	request, _ := http.NewRequestWithContext(t.Context(), http.MethodGet, lab.ConsoleURL()+"/api/v1/events/stream", nil)
	request.Header.Set("Last-Event-ID", lastEventID)
	response, err := lab.HTTP.Do(request) //nolint:bodyclose // closed by the cleanup
	lt.Must(t, err)
	t.Cleanup(func() { _ = response.Body.Close() })
	lt.Equal(t, response.Header.Get("Content-Type"), "text/event-stream")
	lines := bufio.NewScanner(response.Body)
	return func() string {
		for lines.Scan() {
			if data, ok := strings.CutPrefix(lines.Text(), "data: "); ok {
				return lt.At(data, "id") + " " + lt.At(data, "path")
			}
		}
		return "end"
	}
}

func TestEventsComeInOrderByPollOrByStream(t *testing.T) {
	lab := lt.Start(t, stack.Config{})
	lab.Get(lab.Base + "/one")
	lab.Get(lab.Auth + "/two")
	lt.Equal(t, lab.Control("GET", "/events?after=1", "").At("events.0.path"), "/two")
	lt.Equal(t, lab.Control("GET", "/events?after=2", "").Body, `{"events":[]}`)

	resumed, fromBeforeARestart := watch(t, lab, "1"), watch(t, lab, "99")
	lt.Equal(t, resumed(), "2 /two")
	lt.Equal(t, fromBeforeARestart(), "1 /one")
	lab.Get(lab.Base + "/three")
	lt.Equal(t, resumed(), "3 /three")

	lt.Must(t, lab.Close())
	lt.Equal(t, resumed(), "end")
}

func TestTheConsolesFilesForbidEverythingForeign(t *testing.T) {
	lab := lt.Start(t, stack.Config{})
	for _, path := range []string{"/", "/callback", "/assets/app.js"} {
		policy := lab.Get(lab.ConsoleURL() + path).Want(http.StatusOK).Header.Get("Content-Security-Policy")
		lt.Contains(t, policy, "default-src 'none'", "script-src 'self';", "frame-ancestors 'none'")
		lt.Lacks(t, policy, "unsafe", "http")
	}
}
