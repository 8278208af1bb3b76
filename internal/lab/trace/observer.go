package trace

import (
	"crypto/sha256"
	"encoding/hex"
	"net/http"
	"net/url"
	"strings"

	"authlab/internal/finding"
	"authlab/internal/httpio"
	"authlab/internal/traffic"
)

// Observer speaks for servers that are not authlab's, and so report nothing about themselves.
type Observer interface {
	// Identify says which server an exchange is with, and which step it is. It must keep nothing: passwords are still there.
	Identify(seen *traffic.Exchange) (server, step string)
	// Follow returns the judge of a new flow.
	Follow() Judge
}

// Judge is shown one flow's exchanges in order. No two judges of a recorder run at once.
type Judge interface {
	// Judge returns what is wrong with an exchange, given those before it.
	Judge(seen Seen) []finding.Finding
	// Parties returns what the flow has shown of its servers.
	Parties() Parties
	// Obstacle returns what the client has met that would explain its stopping, or nil.
	Obstacle() *finding.Finding
}

// Seen is an exchange as the trace keeps it.
type Seen struct {
	*traffic.Exchange
	Server, Step string
	// Whole says that the reply's body is all there.
	Whole bool
}

func (e *exchange) seen() *traffic.Exchange {
	return &traffic.Exchange{
		Method: e.method, URL: e.url(), RequestHeader: e.request.header, RequestBody: e.request.body,
		Status: e.status, Header: e.response.header, Body: e.response.body,
	}
}

// overhear classifies an exchange with someone else's server, and drops what may be a password or a cookie.
func (e *exchange) overhear(observer Observer) {
	e.foreign = true
	e.request.decompress()
	e.response.decompress()
	e.server, e.step = observer.Identify(e.seen())
	if e.step == StepAuthorize || e.step == StepSignIn {
		e.followLinks()
	}
	e.keepOnlyProtocol()
}

// followLinks notes where a page is and where it leads, since nothing else ties a stranger's pages together.
func (e *exchange) followLinks() {
	here, err := url.Parse(e.url())
	if err != nil {
		return
	}
	names := func(u *url.URL) []string { return []string{digest(u.RequestURI()), digest(u.Path)} }
	e.page = names(here)
	next := e.response.header.Get("Location")
	if next == "" && e.status < http.StatusInternalServerError && httpio.MediaType(e.response.header) == "text/html" {
		next, _ = traffic.ReadForm(e.response.body)
	}
	if there, err := here.Parse(strings.TrimSpace(next)); err == nil {
		e.leadsTo = names(there)
	}
}

func digest(text string) string {
	sum := sha256.Sum256([]byte(text))
	return hex.EncodeToString(sum[:12])
}

// judge has the flow's judge add its findings. An exchange that has some already never reached the server.
func (f *flow) judge(e *exchange) {
	if f.observed == nil || len(e.findings.Findings()) > 0 {
		return
	}
	for _, found := range f.observed.Judge(Seen{Exchange: e.seen(), Server: e.server, Step: e.step, Whole: !e.response.truncated}) {
		e.findings.Add(found)
	}
}
