package trace

import (
	"fmt"
	"net/http"
	"time"

	"authlab/internal/finding"
	"authlab/internal/httpio"
	"authlab/internal/lab/labapi"
	"authlab/internal/labconfig"
	"authlab/internal/text/redact"
	"authlab/internal/traffic"
)

// HAR is an HTTP Archive 1.2. Members that begin with an underscore are extensions.
type HAR struct {
	Log struct {
		Version string `json:"version"`
		Creator struct {
			Name    string `json:"name"`
			Version string `json:"version"`
		} `json:"creator"`
		Entries []harEntry `json:"entries"`
	} `json:"log"`
}

type harEntry struct {
	Started  time.Time         `json:"startedDateTime"`
	Time     float64           `json:"time"`
	Request  harRequest        `json:"request"`
	Response harResponse       `json:"response"`
	Cache    struct{}          `json:"cache"`
	Timings  harTimings        `json:"timings"`
	Flow     int64             `json:"_flow"`
	Findings []finding.Finding `json:"_findings"`
}

type harTimings struct {
	Send    float64 `json:"send"`
	Wait    float64 `json:"wait"`
	Receive float64 `json:"receive"`
}

type harMessage struct {
	HTTPVersion string  `json:"httpVersion"`
	Cookies     []Field `json:"cookies"`
	Headers     []Field `json:"headers"`
	HeadersSize int     `json:"headersSize"`
	BodySize    int64   `json:"bodySize"`
}

type harRequest struct {
	harMessage
	Method   string   `json:"method"`
	URL      string   `json:"url"`
	Query    []Field  `json:"queryString"`
	PostData *harText `json:"postData,omitempty"`
}

type harResponse struct {
	harMessage
	Status      int     `json:"status"`
	StatusText  string  `json:"statusText"`
	Content     harBody `json:"content"`
	RedirectURL string  `json:"redirectURL"`
}

type harText struct {
	MimeType string `json:"mimeType"`
	Text     string `json:"text"`
	// Comment says why Text is not the whole body.
	Comment string `json:"comment,omitempty"`
}

type harBody struct {
	Size int64 `json:"size"`
	harText
}

// HAR exports the trace with every token, code and secret redacted, so that it can be shared.
func (r *Recorder) HAR() HAR {
	var har HAR
	har.Log.Version, har.Log.Creator.Name, har.Log.Creator.Version = "1.2", "authlab", labconfig.Version()
	entries, stalls := r.after(0)
	// A value that is a secret in one exchange is one wherever else it turns up.
	var secrets []string
	for _, e := range entries {
		secrets = append(secrets, e.Secrets()...)
	}
	redactor := redact.New(secrets...)
	har.Log.Entries = make([]harEntry, len(entries))
	for i, e := range entries {
		har.Log.Entries[i] = e.har(e.event(stalls), redactor)
	}
	return har
}

func (e *entry) har(event labapi.Event, redactor *redact.Redactor) harEntry {
	x := e.Redacted(redactor)
	entry := harEntry{
		Started: x.Time, Time: event.Duration, Timings: harTimings{Wait: event.Duration}, Flow: event.Flow, Findings: event.Findings,
		Request: harRequest{harMessage: e.request.har(x.RequestHeader), Method: x.Method, URL: x.URL, Query: sortedFields(x.Query())},
		Response: harResponse{
			harMessage: e.response.har(x.Header), Status: x.Status, StatusText: http.StatusText(x.Status), RedirectURL: x.Location(),
			Content: harBody{Size: max(e.response.length, e.response.inflated), harText: e.response.harText(x.Header, x.Body, len(e.Body))},
		},
	}
	if e.request.length > 0 {
		entry.Request.PostData = new(e.request.harText(x.RequestHeader, x.RequestBody, len(e.RequestBody)))
	}
	for i, f := range entry.Findings {
		entry.Findings[i] = f.Edited(redactor.Text)
	}
	return entry
}

func (m extent) har(header http.Header) harMessage {
	return harMessage{HTTPVersion: "HTTP/1.1", Cookies: []Field{}, Headers: sortedFields(header), HeadersSize: -1, BodySize: m.length}
}

// harText is given the redacted body, and how many bytes were kept before that.
func (m extent) harText(header http.Header, body string, kept int) harText {
	text := harText{MimeType: header.Get("Content-Type"), Text: body}
	switch {
	case httpio.MediaType(header) == "text/html":
		text.Text, text.Comment = "", "The page is left out: its form holds a CSRF token."
	case m.truncated && m.length <= int64(kept) && httpio.MediaType(header) == traffic.StreamType:
		text.Comment = "Truncated: the stream is still open."
	case m.truncated && m.inflated > 0:
		text.Comment = fmt.Sprintf("Truncated: %d bytes of the unpacked body were kept.", kept)
	case m.truncated:
		text.Comment = fmt.Sprintf("Truncated: %d of %d bytes were kept.", kept, m.length)
	}
	return text
}
