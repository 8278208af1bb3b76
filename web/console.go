package web

import (
	"context"
	"embed"
	"io/fs"
	"net/http"
	"path"

	"authlab/internal/lab/access"
	"authlab/internal/lab/control"
	"authlab/internal/teach/lessons"
)

//go:embed console
var consoleFiles embed.FS

// consolePolicy allows only the console's own files. Trusted Types makes the browser refuse any attempt to parse a string as HTML.
const consolePolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"

// NewConsole returns the console's pages and the control API. Event streams end when running does.
func NewConsole(running context.Context, lab *control.Lab, policy access.Console, startLessonLab lessons.Starter) http.Handler {
	files, _ := fs.Sub(consoleFiles, "console") // the directory is embedded
	index := func(w http.ResponseWriter, r *http.Request) { http.ServeFileFS(w, r, files, "index.html") }

	mux := http.NewServeMux()
	mux.HandleFunc("GET /{$}", index)
	mux.HandleFunc("GET "+callbackPath, index)
	mux.HandleFunc("GET /assets/{file}", func(w http.ResponseWriter, r *http.Request) {
		if name := r.PathValue("file"); path.Ext(name) == ".js" {
			// Windows can have another type on record, which browsers would refuse to run.
			w.Header().Set("Content-Type", "text/javascript; charset=utf-8")
		}
		http.ServeFileFS(w, r, files, r.PathValue("file"))
	})
	(&api{lab: lab, running: running, startLessonLab: startLessonLab}).register(mux)

	guarded := policy.Wrap(mux)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		setBrowserHeaders(w.Header(), consolePolicy)
		guarded.ServeHTTP(w, r)
	})
}
