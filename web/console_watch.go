package web

import (
	"context"
	"net/http"
	"regexp"

	"authlab/internal/httpio"
	"authlab/internal/lab/access"
	"authlab/internal/lab/control"
	"authlab/internal/lab/labapi"
	"authlab/internal/lab/trace"
)

// tracePaths are those that need nothing of a lab but its trace.
var tracePaths = regexp.MustCompile(`^/(|healthz|assets/[\w.-]+|api/v1/(info|flows|events|events\.har|events/\w+))$`)

// NewWatchConsole returns the console of authlab watch: the Trace page and the part of the API that it uses.
func NewWatchConsole(running context.Context, info labapi.Info, recorder *trace.Recorder) http.Handler {
	console := NewConsole(running, &control.Lab{Info: info, Trace: recorder}, access.Console{}, nil)
	return access.Console{}.Wrap(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if tracePaths.MatchString(r.URL.EscapedPath()) {
			console.ServeHTTP(w, r)
		} else {
			httpio.NotFound(w, r, "/api/v1/events, /api/v1/flows or /api/v1/events.har: authlab watch has only the trace")
		}
	}))
}
