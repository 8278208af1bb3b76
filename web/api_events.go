package web

import (
	"cmp"
	"encoding/json"
	"fmt"
	"net/http"
	"strconv"
	"time"

	"authlab/internal/finding"
	"authlab/internal/httpio"
	"authlab/internal/lab/labapi"
	"authlab/internal/lab/trace"
	"authlab/internal/limit"
)

func readEventID(text string) (int64, error) {
	id, err := strconv.ParseInt(cmp.Or(text, "0"), 10, 64)
	if err != nil || id < 0 {
		return 0, finding.ControlRefused.Refuse("the id of an event", text)
	}
	return id, nil
}

func (a *api) events(r *http.Request) (labapi.Events, error) {
	after, err := readEventID(r.URL.Query().Get("after"))
	if err != nil {
		return labapi.Events{}, err
	}
	return labapi.Events{Events: a.lab.Trace.Events(after)}, nil
}

func (a *api) clearEvents(*http.Request) (status, error) {
	a.lab.Trace.Clear()
	return done(nil)
}

func (a *api) event(r *http.Request) (trace.Detail, error) {
	id, err := readEventID(r.PathValue("id"))
	if err != nil {
		return trace.Detail{}, err
	}
	detail, ok := a.lab.Trace.Detail(id)
	if !ok {
		err = finding.PathUnknown.Refuse("an event that is still in the trace", r.PathValue("id"))
	}
	return detail, err
}

type flowList struct {
	Flows []trace.Flow `json:"flows"`
}

func (a *api) flows(*http.Request) (flowList, error) { return flowList{a.lab.Trace.Flows()}, nil }

func (a *api) har(w http.ResponseWriter, _ *http.Request) error {
	w.Header().Set("Content-Disposition", `attachment; filename="authlab.har"`)
	httpio.JSON(w, http.StatusOK, a.lab.Trace.HAR())
	return nil
}

// stream sends the events after ?after or Last-Event-ID, and then each new one. It reads the trace at
// the viewer's pace, so a viewer that falls behind misses events and holds up nobody.
func (a *api) stream(w http.ResponseWriter, r *http.Request) error {
	const gather, heartbeat = 20 * time.Millisecond, 15 * time.Second
	last, err := readEventID(cmp.Or(r.Header.Get("Last-Event-ID"), r.URL.Query().Get("after")))
	if err != nil {
		return err
	}
	if last > a.lab.Trace.LastID() {
		last = 0 // an ID from before a restart
	}
	w.Header().Set("Content-Type", "text/event-stream")
	connection := http.NewResponseController(w)
	_, mark := a.lab.Trace.Amended(0, 0)
	for text := "retry: 1000\n\n"; ; text = ":\n\n" {
		_ = connection.SetWriteDeadline(time.Now().Add(limit.WriteReply))
		_, _ = fmt.Fprint(w, text) // Flush reports a failed write
		var amended []labapi.Event
		amended, mark = a.lab.Trace.Amended(last, mark)
		for _, event := range amended {
			data, _ := json.Marshal(event) // an event always encodes
			_, _ = fmt.Fprintf(w, "event: amended\ndata: %s\n\n", data)
		}
		for _, event := range a.lab.Trace.Feed(last) {
			data, _ := json.Marshal(event) // an event always encodes
			_, _ = fmt.Fprintf(w, "id: %d\ndata: %s\n\n", event.ID, data)
			last = event.ID
		}
		if gone := connection.Flush() != nil; gone || r.Method == http.MethodHead {
			return nil //nolint:nilerr // nobody is left to tell
		}
		select {
		case <-a.lab.Trace.Changed(last):
			time.Sleep(gather)
		case <-time.After(heartbeat):
		case <-r.Context().Done():
			return nil
		case <-a.running.Done():
			return nil
		}
	}
}
