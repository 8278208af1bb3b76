package trace

import (
	"cmp"
	"net/http"
	"net/url"
	"strings"
	"time"

	"authlab/internal/finding"
	"authlab/internal/httpio"
	"authlab/internal/oauth/bearer"
	"authlab/internal/oauth/protected"
	"authlab/internal/text/redact"
)

// exchange is one request with its reply. It does not change once it is in the trace.
type exchange struct {
	id       int64
	flow     *flow
	started  time.Time
	duration time.Duration

	server, step      string
	connection        string
	method            string
	scheme, host      string
	path, query       string
	status            int
	request, response message
	findings          *finding.Collector
	// size is about how many bytes it keeps alive.
	size int
}

type message struct {
	header    http.Header
	body      string
	truncated bool
}

// snapshot is the only way into the trace, so passwords and cookies are dropped here.
func (c *capture) snapshot() *exchange {
	r := c.request
	e := &exchange{
		started: c.started, duration: time.Since(c.started), server: c.server, connection: r.RemoteAddr,
		method: strings.Clone(r.Method), scheme: "http", host: r.Host,
		// Cloned so that they do not keep the request line, and a password in it, alive.
		path: strings.Clone(r.URL.EscapedPath()), query: strings.Clone(withoutPasswords(r.URL.RawQuery)),
		status: cmp.Or(c.status, http.StatusOK), findings: c.findings,
		request:  message{header: r.Header, body: withoutPasswords(string(c.requestBody.data)), truncated: c.requestBody.truncated},
		response: message{header: c.Header().Clone(), body: string(c.responseBody.data), truncated: c.responseBody.truncated},
	}
	if r.TLS != nil {
		e.scheme = "https"
	}
	if strings.HasPrefix(httpio.MediaType(r.Header), "multipart/") {
		e.request.body, e.request.truncated = "", true
	}
	if len(r.Header["Cookie"]) > 0 {
		e.request.header = r.Header.Clone()
		e.request.header.Set("Cookie", redact.Mark)
	}
	if len(e.response.header["Set-Cookie"]) > 0 {
		e.response.header.Set("Set-Cookie", redact.Mark)
	}
	e.step = classify(e)
	if e.step == stepChallenge {
		e.noteHostMismatch(c.recorder.resourceID)
	}
	e.size = e.measure()
	return e
}

func withoutPasswords(text string) string {
	if !strings.Contains(text, "%") && !strings.Contains(strings.ToLower(text), "password") {
		return text
	}
	return redact.Passwords(text)
}

// noteHostMismatch catches, say, 127.0.0.1 for localhost. A loopback Host with a public
// resource is left alone, because that is also how a tunnel's requests arrive.
func (e *exchange) noteHostMismatch(resourceID string) {
	id, err := protected.Parse(resourceID)
	called := &url.URL{Host: e.host}
	if err == nil && httpio.IsLoopback(id.Hostname()) && !strings.EqualFold(called.Hostname(), id.Hostname()) {
		note := finding.HostMismatch.At(finding.LevelNote, id.Host, e.host)
		note.Summary = "The client called " + finding.Clip(called.Hostname()) + " while the resource is " + id.Hostname() + "."
		e.findings.Add(note)
	}
}

func (e *exchange) measure() int {
	const overhead = 1536 // the maps, the findings and the checklist
	size := overhead + len(e.method) + len(e.host) + len(e.path) + len(e.query)
	for _, m := range [2]message{e.request, e.response} {
		size += len(m.body)
		for name, values := range m.header {
			for _, value := range values {
				size += len(name) + len(value) + 64
			}
		}
	}
	// The checklist holds the token's claims a second time.
	return size + len(bearer.Token(e.request.header))
}

func (e *exchange) url() string {
	if e.query == "" {
		return e.scheme + "://" + e.host + e.path
	}
	return e.scheme + "://" + e.host + e.path + "?" + e.query
}

// params returns the parameters of the query and of a form body.
func (e *exchange) params() url.Values {
	encoded := e.query
	if httpio.MediaType(e.request.header) == "application/x-www-form-urlencoded" && e.server == AuthServer {
		encoded += "&" + e.request.body
	}
	params, _ := url.ParseQuery(encoded) // what does parse is kept
	return params
}

// answer returns the parameters that a redirect carries.
func (e *exchange) answer() url.Values {
	_, query, _ := strings.Cut(e.response.header.Get("Location"), "?")
	params, _ := url.ParseQuery(query) // what does parse is kept
	return params
}
