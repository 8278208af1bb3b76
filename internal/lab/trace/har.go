package trace

import (
	"net/http"
	"net/url"
	"strings"
	"time"

	"authlab/internal/finding"
	"authlab/internal/httpio"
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
	BodySize    int     `json:"bodySize"`
}

type harRequest struct {
	harMessage
	Method   string   `json:"method"`
	URL      string   `json:"url"`
	Query    []Field  `json:"queryString"`
	PostData *harBody `json:"postData,omitempty"`
}

type harResponse struct {
	harMessage
	Status      int     `json:"status"`
	StatusText  string  `json:"statusText"`
	Content     harBody `json:"content"`
	RedirectURL string  `json:"redirectURL"`
}

type harBody struct {
	Size     int    `json:"size"`
	MimeType string `json:"mimeType"`
	Text     string `json:"text"`
}

// HAR exports the trace with every token, code and secret redacted, so that it can be shared.
func (r *Recorder) HAR() HAR {
	var har HAR
	har.Log.Version, har.Log.Creator.Name, har.Log.Creator.Version = "1.2", "authlab", labconfig.Version()
	exchanges, stalls := r.after(0)
	har.Log.Entries = make([]harEntry, len(exchanges))
	for i, e := range exchanges {
		event, address := e.event(stalls), redact.Secrets(e.url())
		_, query, _ := strings.Cut(address, "?")
		params, _ := url.ParseQuery(query) // what does parse is kept
		entry := harEntry{
			Started: e.started, Time: event.Duration, Timings: harTimings{Wait: event.Duration}, Flow: event.Flow, Findings: event.Findings,
			Request: harRequest{harMessage: e.request.har(), Method: e.method, URL: address, Query: sortedFields(params)},
			Response: harResponse{
				harMessage: e.response.har(), Status: e.status, StatusText: http.StatusText(e.status),
				Content: e.response.harBody(), RedirectURL: redact.Secrets(e.response.header.Get("Location")),
			},
		}
		if e.request.body != "" {
			entry.Request.PostData = new(e.request.harBody())
		}
		har.Log.Entries[i] = entry
	}
	return har
}

func (m message) har() harMessage {
	headers := sortedFields(m.header)
	for i, header := range headers {
		headers[i].Value = redact.Header(header.Name, header.Value)
	}
	return harMessage{HTTPVersion: "HTTP/1.1", Cookies: []Field{}, Headers: headers, HeadersSize: -1, BodySize: -1}
}

func (m message) harBody() harBody {
	body := harBody{Size: len(m.body), MimeType: m.header.Get("Content-Type")}
	// A page is left out: its form holds the CSRF token.
	if httpio.MediaType(m.header) != "text/html" {
		body.Text = redact.Secrets(m.body)
	}
	return body
}
