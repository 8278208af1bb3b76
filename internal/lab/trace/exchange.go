package trace

import (
	"cmp"
	"encoding/json"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"authlab/internal/finding"
	"authlab/internal/httpio"
	"authlab/internal/oauth/bearer"
	"authlab/internal/oauth/dpop"
	"authlab/internal/oauth/jwtutil"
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
	// reported is how many findings there were when it was added. A stream may gain more.
	reported int
	// remarks are the trace's own findings. Each takes the place of a server's finding with the same code.
	remarks []finding.Finding
	// foreign says that the server is not authlab's. page and leadsTo then link its pages.
	foreign       bool
	page, leadsTo []string
	// size is about how many bytes it keeps alive.
	size int
}

type message struct {
	header http.Header
	body   string
	// length is the size of the whole body, of which body may be only the start.
	length int64
	// inflated is the size of a compressed body once it is unpacked.
	inflated  int64
	truncated bool
}

func (b *bodyCopy) message(header http.Header, declared int64) message {
	b.mu.Lock()
	defer b.mu.Unlock()
	length := max(b.length, declared)
	return message{header: header, body: string(b.data), length: length, truncated: length > int64(len(b.data))}
}

// snapshot is the only way into the trace, so passwords and cookies are dropped here.
func (c *capture) snapshot() *exchange {
	r := c.request
	e := &exchange{
		started: c.started, duration: time.Since(c.started), server: c.server, connection: r.RemoteAddr,
		method: strings.Clone(r.Method), scheme: "http", host: r.Host,
		path: strings.Clone(r.URL.EscapedPath()), query: r.URL.RawQuery,
		status: cmp.Or(c.status, http.StatusOK), findings: c.findings,
		request: c.requestBody.message(r.Header, r.ContentLength), response: c.responseBody.message(c.Header().Clone(), 0),
	}
	if r.TLS != nil {
		e.scheme = "https"
	}
	if c.status == 0 && e.response.header.Get("Upgrade") != "" {
		e.status = http.StatusSwitchingProtocols // written past the capture, on the bare connection
	}
	if observer := c.recorder.setup.Observer; observer != nil {
		e.overhear(observer)
	} else {
		e.identify(c.recorder.setup)
	}
	// Cloned so that it does not keep the request line, and a password in it, alive.
	e.query, e.request.body = strings.Clone(withoutPasswords(e.query)), withoutPasswords(e.request.body)
	if strings.HasPrefix(httpio.MediaType(r.Header), "multipart/") {
		e.request.body, e.request.truncated = "", true
	}
	if len(r.Header["Cookie"]) > 0 {
		e.request.header = e.request.header.Clone()
		e.request.header.Set("Cookie", redact.Mark)
	}
	if len(e.response.header["Set-Cookie"]) > 0 {
		e.response.header.Set("Set-Cookie", redact.Mark)
	}
	e.size = e.measure()
	return e
}

// identify classifies an exchange with one of authlab's own servers.
func (e *exchange) identify(setup Setup) {
	if idp := setup.IdentityProviderPath; idp != "" && e.server == AuthServer && (strings.HasPrefix(e.path, idp+"/") || strings.HasSuffix(e.path, idp)) {
		e.server = IdentityProvider
	}
	if e.step = classify(e); e.step == StepChallenge {
		e.noteHostMismatch(setup.ResourceID)
	}
}

func withoutPasswords(text string) string {
	if !mayEscapeLetters(text) && !strings.Contains(strings.ToLower(text), "password") {
		return text
	}
	return redact.Passwords(text)
}

// mayEscapeLetters is false if the only escapes are of punctuation, as in a form's URLs and scopes. %25 may begin a second one.
func mayEscapeLetters(text string) bool {
	for {
		var found bool
		if _, text, found = strings.Cut(text, "%"); !found {
			return false
		}
		if !strings.HasPrefix(text, "2") && !strings.HasPrefix(text, "3") || strings.HasPrefix(text, "25") {
			return true
		}
	}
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
	return size + len(tokenIn(e.request.header))
}

// endpoint returns the URL that was called, without its query.
func (e *exchange) endpoint() string { return e.scheme + "://" + e.host + e.path }

func (e *exchange) url() string {
	if e.query == "" {
		return e.endpoint()
	}
	return e.endpoint() + "?" + e.query
}

// allFindings returns what the server reported and what the trace adds, never nil.
func (e *exchange) allFindings() []finding.Finding {
	return append(slices.DeleteFunc(e.findings.Findings(), func(f finding.Finding) bool {
		return slices.ContainsFunc(e.remarks, func(remark finding.Finding) bool { return remark.Code == f.Code })
	}), e.remarks...)
}

// found returns the exchange's finding of a kind, or nil.
func (e *exchange) found(kind finding.Kind) *finding.Finding {
	all := e.allFindings()
	if i := slices.IndexFunc(all, func(f finding.Finding) bool { return f.Code == kind.Code }); i >= 0 {
		return &all[i]
	}
	return nil
}

// tokenIn returns the access token of a request, under either scheme that carries one.
func tokenIn(header http.Header) string {
	return cmp.Or(bearer.Token(header), dpop.Token(header))
}

// params returns the parameters of the query and of a form body.
func (e *exchange) params() url.Values {
	encoded := e.query
	if httpio.MediaType(e.request.header) == "application/x-www-form-urlencoded" && e.step != StepCall && e.step != StepChallenge {
		encoded += "&" + e.request.body
	}
	params, _ := url.ParseQuery(encoded) // what does parse is kept
	return params
}

// members returns the members of a JSON reply, or the fields of one that is form-encoded.
func (e *exchange) members() jwtutil.Object {
	members := jwtutil.Object{}
	if json.Unmarshal([]byte(e.response.body), &members) != nil {
		fields, _ := url.ParseQuery(e.response.body) // what does parse is kept
		for name := range fields {
			members.SetText(name, fields.Get(name))
		}
	}
	return members
}

// answer returns the parameters that a redirect carries.
func (e *exchange) answer() url.Values {
	_, query, _ := strings.Cut(e.response.header.Get("Location"), "?")
	params, _ := url.ParseQuery(query) // what does parse is kept
	return params
}
