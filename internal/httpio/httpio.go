// Package httpio reads bounded request bodies, writes JSON replies, and tells which hosts are this machine.
package httpio

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"slices"
	"strings"
	"unicode/utf8"

	"authlab/internal/finding"
	"authlab/internal/limit"
)

// ReadBody reads the whole body, or refuses one longer than most bytes.
func ReadBody(w http.ResponseWriter, r *http.Request, most int64) ([]byte, error) {
	tooLarge := func() error {
		return finding.BodyTooLarge.Refuse(fmt.Sprintf("at most %d bytes", most), "more")
	}
	if r.ContentLength > most {
		return nil, tooLarge()
	}
	body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, most))
	if _, ok := errors.AsType[*http.MaxBytesError](err); ok {
		return nil, tooLarge()
	}
	if _, broken := errors.AsType[*net.OpError](err); errors.Is(err, io.ErrUnexpectedEOF) || broken && !os.IsTimeout(err) {
		return nil, finding.HungUp().As(http.StatusBadRequest, "invalid_request").Because("The client hung up before it had sent the whole body.",
			"Nothing is needed if it was cancelled or closed. Otherwise check its Content-Length.")
	}
	if err != nil {
		return nil, finding.BodyMalformed.Refuse("a complete body", err.Error())
	}
	return body, nil
}

// PeekBody returns up to most bytes of the body, and leaves all of it to be read again.
func PeekBody(r *http.Request, most int64) ([]byte, error) {
	start, err := io.ReadAll(io.LimitReader(r.Body, most))
	r.Body = io.NopCloser(io.MultiReader(bytes.NewReader(start), r.Body))
	return start, err
}

// SetBody makes body the request's body.
func SetBody(r *http.Request, body []byte) {
	r.Body = io.NopCloser(bytes.NewReader(body))
	r.ContentLength = int64(len(body))
	r.TransferEncoding = nil
}

// TrimBOM drops the byte-order mark that Windows tools put before UTF-8 text.
func TrimBOM(text []byte) []byte {
	return bytes.TrimPrefix(text, []byte("\xef\xbb\xbf"))
}

// CheckJSON refuses anything but one JSON value in UTF-8, nested within the limit.
func CheckJSON(body []byte) error {
	switch {
	case !utf8.Valid(body):
		return finding.BodyMalformed.Refuse("JSON in UTF-8", "another encoding")
	case JSONDepth(body) > limit.JSONDepth:
		return finding.BodyMalformed.Refuse(fmt.Sprintf("JSON nested at most %d deep", limit.JSONDepth), "deeper nesting")
	case !json.Valid(body):
		return finding.BodyMalformed.Refuse("one JSON value", json.Unmarshal(body, new(json.RawMessage)).Error())
	}
	return nil
}

// JSONDepth returns how deeply a text's objects and arrays are nested. It need not be valid JSON.
func JSONDepth(body []byte) int {
	deepest, open, quoted := 0, 0, false
	for i := 0; i < len(body); i++ {
		switch c := body[i]; {
		case quoted && c == '\\':
			i++
		case c == '"':
			quoted = !quoted
		case quoted:
		case c == '{' || c == '[':
			open++
			deepest = max(deepest, open)
		case c == '}' || c == ']':
			open--
		}
	}
	return deepest
}

// JSON writes value as the whole reply.
func JSON[T any](w http.ResponseWriter, status int, value T) {
	body, err := json.Marshal(value)
	if err != nil {
		status, body = http.StatusInternalServerError, []byte(`{"error":"server_error"}`)
	}
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_, _ = w.Write(body) // a failed write means that the caller has gone
}

// ErrorBody is an error in the form of RFC 6749 §5.2.
type ErrorBody struct {
	Error       string `json:"error"`
	Description string `json:"error_description"`
}

// Refuse reports err as a finding and writes it as an OAuth error.
func Refuse(w http.ResponseWriter, r *http.Request, err error) {
	refusal := finding.During(r.Context(), err).Report(r.Context())
	w.Header().Set("Cache-Control", "no-store")
	if refusal.Status == http.StatusServiceUnavailable {
		w.Header().Set("Retry-After", "1")
	}
	JSON(w, refusal.Status, ErrorBody{Error: refusal.OAuth, Description: refusal.Description()})
}

// NotFound refuses an unknown path. Clients are meant to try several well-known URLs, so a miss there is only a note.
// known are the endpoints that the server knows of, from which the one that was meant may be worked out.
func NotFound(w http.ResponseWriter, r *http.Request, expected string, known ...string) {
	refusal := finding.PathUnknown.Refuse(expected, r.URL.Path).About("", known...)
	switch {
	case r.URL.Path == "/favicon.ico":
		refusal.Level, refusal.Fix = finding.LevelNote, "Nothing is needed: browsers ask for it by themselves."
	case strings.Contains(r.URL.Path, "/.well-known/"):
		refusal.Level, refusal.Fix = finding.LevelNote, "Go on to the next well-known URL, if there is one."
	}
	Refuse(w, r, refusal)
}

// RequireMethod refuses a request whose method is not listed. GET includes HEAD.
func RequireMethod(w http.ResponseWriter, r *http.Request, methods ...string) error {
	if slices.Contains(methods, r.Method) || r.Method == http.MethodHead && slices.Contains(methods, http.MethodGet) {
		return nil
	}
	w.Header().Set("Allow", strings.Join(methods, ", "))
	return finding.MethodRefused.Refuse(strings.Join(methods, " or "), r.Method)
}

// MediaType returns a Content-Type without its parameters, in lower case.
func MediaType(header http.Header) string {
	mediaType, _, _ := strings.Cut(header.Get("Content-Type"), ";")
	return strings.ToLower(strings.TrimSpace(mediaType))
}
