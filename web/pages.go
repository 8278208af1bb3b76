// Package web is what people see: the sign-in and consent pages, the console, and the console's API.
//
// It is a part of the stack and takes the stack's internal types; programs use package stack.
package web

import (
	"bytes"
	"crypto/sha256"
	_ "embed"
	"encoding/base64"
	"html/template"
	"net/http"
	"sync"

	"authlab/internal/oauth/authpage"
)

var (
	//go:embed console/theme.css
	themeCSS string
	//go:embed pages/pages.css
	pagesCSS string
	//go:embed pages/page.html
	pageHTML string
)

// NewPages returns the renderer of the authorization server's pages. Each is one request: no script, no assets.
func NewPages() authpage.Renderer {
	layout := sync.OnceValue(func() *template.Template { return template.Must(template.New("page").Parse(pageHTML)) })
	style := themeCSS + pagesCSS
	digest := sha256.Sum256([]byte(style))
	// No form-action: Chrome applies it to the redirect that follows the form, and would block the way back to the client.
	policy := "default-src 'none'; img-src data:; base-uri 'none'; frame-ancestors 'none'; style-src 'sha256-" +
		base64.StdEncoding.EncodeToString(digest[:]) + "'"

	return func(w http.ResponseWriter, status int, p authpage.Page) {
		var body bytes.Buffer
		if err := layout().Execute(&body, struct {
			authpage.Page
			Style template.CSS
		}{p, template.CSS(style)}); err != nil {
			http.Error(w, err.Error(), http.StatusInternalServerError)
			return
		}
		setBrowserHeaders(w.Header(), policy)
		w.Header().Set("Content-Type", "text/html; charset=utf-8")
		w.WriteHeader(status)
		_, _ = w.Write(body.Bytes()) // a failed write means that the browser has gone
	}
}

func setBrowserHeaders(header http.Header, policy string) {
	header.Set("Content-Security-Policy", policy)
	header.Set("X-Frame-Options", "DENY")
	header.Set("X-Content-Type-Options", "nosniff")
	// Not no-referrer, under which a browser posts our own forms with Origin: null.
	header.Set("Referrer-Policy", "same-origin")
	header.Set("Cache-Control", "no-store")
}
