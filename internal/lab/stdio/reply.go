package stdio

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/modelcontextprotocol/go-sdk/jsonrpc"
	"github.com/modelcontextprotocol/go-sdk/mcp"

	"authlab/internal/finding"
	"authlab/internal/httpio"
	"authlab/internal/limit"
)

// reply answers one HTTP request: as plain JSON if the response is all there is to say, and otherwise as an event stream.
type reply struct {
	w http.ResponseWriter
	r *http.Request
	// process is the one that serves it, and ctx ends with that or with the request.
	process *process
	ctx     context.Context
	// streams says that the client takes an event stream, and started that one has begun.
	streams, started bool
	// progressToken takes the place of the one in a call that is resumed.
	progressToken value
}

func newReply(w http.ResponseWriter, r *http.Request) *reply {
	accept := strings.ToLower(strings.Join(r.Header.Values("Accept"), ","))
	return &reply{w: w, r: r, streams: strings.Contains(accept, "text/event-stream")}
}

// await returns a queue's next message. After each long silence it calls silent, if there is one, and keeps the connection alive.
func (to *reply) await(q *queue, silent func()) (message, error) {
	for {
		ctx, stop := context.WithTimeoutCause(to.ctx, to.process.Silence, errSilence)
		m, err := q.take(ctx)
		stop()
		if !errors.Is(err, errSilence) {
			return m, err
		}
		if silent != nil {
			silent()
		}
		if err := to.event(": waiting\n"); err != nil {
			return message{}, err
		}
	}
}

// send passes on a message, if the client can take more than a response.
func (to *reply) send(m message) error {
	if m.Method == "notifications/progress" && to.progressToken != nil {
		m.Params = m.Params.with("progressToken", to.progressToken)
	}
	return to.event("event: message\ndata: " + string(m.line()))
}

func (to *reply) event(text string) error {
	if !to.streams {
		return nil
	}
	if !to.started {
		to.started = true
		to.process.reportNotes(to.ctx) // the trace shows a stream when it begins
		to.w.Header().Set("Content-Type", "text/event-stream")
		to.w.Header().Set("Cache-Control", "no-cache, no-transform")
	}
	defer to.allowWrite()()
	if _, err := fmt.Fprintln(to.w, text); err != nil {
		return err
	}
	return http.NewResponseController(to.w).Flush()
}

// allowWrite gives one write the time that the listener gives a whole reply, which a stream or a long call may outlast.
func (to *reply) allowWrite() (done func()) {
	control := http.NewResponseController(to.w)
	_ = control.SetWriteDeadline(time.Now().Add(limit.WriteReply))
	return func() { _ = control.SetWriteDeadline(time.Time{}) }
}

func (to *reply) finish(responses []message, batch bool) {
	if to.started {
		for _, m := range responses {
			_ = to.send(m) // the client may have gone
		}
		return
	}
	if len(responses) == 0 {
		to.w.WriteHeader(http.StatusAccepted)
		return
	}
	var lines [][]byte
	for _, m := range responses {
		lines = append(lines, m.line())
	}
	body, status := lines[0], http.StatusOK
	if batch {
		body = fmt.Appendf(nil, "[%s]", bytes.Join(lines, []byte(",")))
	} else if to.process != nil && to.process.tenant.modern {
		status = modernStatus(responses[0])
	}
	to.allowWrite()
	to.w.Header().Set("Content-Type", "application/json")
	to.w.WriteHeader(status)
	_, _ = to.w.Write(body)
}

// modernStatus is the HTTP status that MCP 2026-07-28 gives a response.
func modernStatus(m message) int {
	switch string(m.Error.at("code")) {
	case fmt.Sprint(jsonrpc.CodeMethodNotFound):
		return http.StatusNotFound
	case fmt.Sprint(jsonrpc.CodeInvalidParams), fmt.Sprint(mcp.CodeMissingRequiredClientCapabilities), fmt.Sprint(mcp.CodeUnsupportedProtocolVersion):
		return http.StatusBadRequest
	}
	return http.StatusOK
}

// fail says why the requests with these IDs get no answer from the process.
func (to *reply) fail(err error, ids ...value) {
	refusal, ours := errors.AsType[*finding.Refusal](err)
	switch {
	case !ours && !to.started:
		httpio.Refuse(to.w, to.r, finding.HungUp())
	case !ours:
	case !to.started:
		to.allowWrite()
		var id value
		if len(ids) == 1 {
			id = ids[0]
		}
		httpio.RefuseRPC(to.w, to.r, []byte(id), refusal)
	default:
		if len(ids) > 0 || !finding.SessionUnknown.Is(refusal) { // a session's stream ends with it, and nothing is wrong
			refusal = refusal.Report(to.ctx)
		}
		for _, id := range ids {
			m := failure(jsonrpc.CodeInternalError, refusal.Error())
			m.ID = id
			_ = to.send(m)
		}
	}
}
