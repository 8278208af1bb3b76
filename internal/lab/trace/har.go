package trace

import (
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"time"

	"authlab/internal/finding"
	"authlab/internal/httpio"
	"authlab/internal/lab/labapi"
	"authlab/internal/labconfig"
	"authlab/internal/text/redact"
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
	exchanges, stalls := r.after(0)
	// A value that is a secret in one exchange is one wherever else it turns up.
	var secrets []string
	for _, e := range exchanges {
		secrets = append(secrets, e.secrets()...)
	}
	hide := redact.New(secrets...).Text
	har.Log.Entries = make([]harEntry, len(exchanges))
	for i, e := range exchanges {
		har.Log.Entries[i] = e.har(e.event(stalls), hide)
	}
	return har
}

func (e *exchange) har(event labapi.Event, hide func(string) string) harEntry {
	address := hide(redact.Secrets(e.url()))
	_, query, _ := strings.Cut(address, "?")
	params, _ := url.ParseQuery(query) // what does parse is kept
	entry := harEntry{
		Started: e.started, Time: event.Duration, Timings: harTimings{Wait: event.Duration}, Flow: event.Flow, Findings: event.Findings,
		Request: harRequest{harMessage: e.request.har(hide), Method: e.method, URL: address, Query: sortedFields(params)},
		Response: harResponse{
			harMessage: e.response.har(hide), Status: e.status, StatusText: http.StatusText(e.status),
			Content:     harBody{Size: max(e.response.length, e.response.inflated), harText: e.response.harText(hide)},
			RedirectURL: hide(redact.Secrets(e.response.header.Get("Location"))),
		},
	}
	if e.request.length > 0 {
		entry.Request.PostData = new(e.request.harText(hide))
	}
	for i := range entry.Findings {
		hideIn(&entry.Findings[i], hide)
	}
	return entry
}

func (m message) har(hide func(string) string) harMessage {
	headers := sortedFields(m.header)
	for i, header := range headers {
		headers[i].Value = hide(redact.New().Header(header.Name, header.Value))
	}
	return harMessage{HTTPVersion: "HTTP/1.1", Cookies: []Field{}, Headers: headers, HeadersSize: -1, BodySize: m.length}
}

func (m message) harText(hide func(string) string) harText {
	text := harText{MimeType: m.header.Get("Content-Type")}
	if httpio.MediaType(m.header) == "text/html" {
		text.Comment = "The page is left out: its form holds a CSRF token."
		return text
	}
	text.Text = hide(redact.Secrets(m.body))
	switch {
	case m.truncated && m.length == 0:
		text.Comment = "Truncated: the stream is still open."
	case m.truncated && m.inflated > 0:
		text.Comment = fmt.Sprintf("Truncated: %d bytes of the unpacked body were kept.", len(m.body))
	case m.truncated:
		text.Comment = fmt.Sprintf("Truncated: %d of %d bytes were kept.", len(m.body), m.length)
	}
	return text
}
