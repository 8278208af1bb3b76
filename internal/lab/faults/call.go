package faults

import (
	"cmp"
	"encoding/json"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"net/url"
	"slices"
	"strings"

	"authlab/internal/finding"
	"authlab/internal/httpio"
	"authlab/internal/limit"
	"authlab/internal/oauth/bearer"
	"authlab/internal/oauth/discovery"
	"authlab/internal/oauth/jwtutil"
	"authlab/internal/oauth/protected"
)

// call is one request passing one fault.
type call struct {
	Env
	Servers
	injector *Injector
	name     string
	// scripted says that a script, not a switch, put the fault in this request's way.
	scripted     bool
	atAuthServer bool
	w            http.ResponseWriter
	r            *http.Request
	// next is what the fault wraps, and original is what the listener serves with no fault on.
	next, original http.Handler
}

// fire must be true before a fault changes anything. It counts the change and marks it in the trace.
func (c *call) fire() bool {
	if !c.scripted && !c.injector.take(c.name) {
		return false
	}
	mark := finding.FaultInjected.At(finding.LevelNote, "the server's normal reply", c.name)
	if c.scripted {
		mark.Fix = "It is part of an exam's scenario, which the console's Exam page can end."
	}
	finding.Report(c.r.Context(), mark)
	return true
}

// at reports whether the request is for an endpoint of the issuer, whatever path the issuer has.
func (c *call) at(endpoint string) bool {
	return c.atAuthServer && discovery.Endpoint(c.Issuer.Path, c.r.URL.Path) == endpoint
}

func (c *call) atMCP() bool { return !c.atAuthServer && c.isEndpoint(c.r) }

func (c *call) atResourceMetadata() bool {
	return strings.HasPrefix(c.r.URL.Path, protected.MetadataPath)
}

// atServerMetadata includes the copy on the MCP host.
func (c *call) atServerMetadata() bool {
	return strings.Contains(c.r.URL.Path, discovery.OAuthPath) || strings.Contains(c.r.URL.Path, discovery.OpenIDPath)
}

// token returns the access token that the request carries, under any scheme and unchecked.
func (c *call) token() string {
	_, token, _ := strings.Cut(c.r.Header.Get("Authorization"), " ")
	return strings.TrimSpace(token)
}

// message returns the JSON-RPC message of an MCP request, or nil.
func (c *call) message() (message jwtutil.Object) {
	if c.atMCP() {
		_ = json.Unmarshal(c.body(), &message) // any other body is the server's to refuse
	}
	return message
}

// clientID returns the client that a request to the issuer names.
func (c *call) clientID() string {
	basic, _, _ := c.r.BasicAuth()
	return cmp.Or(basic, c.r.URL.Query().Get("client_id"), c.form().Get("client_id"))
}

// rewrite changes the URL that the server sees. The trace keeps the one that came.
func (c *call) rewrite(edit func(*url.URL)) {
	c.r = c.r.Clone(c.r.Context())
	edit(c.r.URL)
}

// scopes returns what an authorization request asks for.
func (c *call) scopes() []string { return strings.Fields(c.r.URL.Query().Get("scope")) }

// replaceParameter changes a value in an authorization or token request, and leaves all else as it came.
func (c *call) replaceParameter(name, from, to string) {
	replace := func(encoded string) string {
		fields := strings.Split(encoded, "&")
		for i, field := range fields {
			if text, _ := url.QueryUnescape(field); text == name+"="+from {
				fields[i] = name + "=" + url.QueryEscape(to)
			}
		}
		return strings.Join(fields, "&")
	}
	switch {
	case c.at("/authorize") && c.r.Method == http.MethodGet:
		c.rewrite(func(u *url.URL) { u.RawQuery = replace(u.RawQuery) })
	case c.at("/token") || c.at("/authorize"):
		if body := c.body(); len(body) > 0 && len(body) <= limit.OAuthBody {
			httpio.SetBody(c.r, []byte(replace(string(body))))
		}
	}
}

// setScope changes what an authorization request asks for.
func (c *call) setScope(scopes []string) {
	c.rewrite(func(u *url.URL) {
		query := u.Query()
		query.Set("scope", strings.Join(scopes, " "))
		u.RawQuery = query.Encode()
	})
}

// body reads the request's body and puts it back. One that cannot be read is left for the server to refuse.
func (c *call) body() []byte {
	body, err := httpio.PeekBody(c.r, limit.UpstreamBody)
	if err != nil {
		return nil
	}
	return body
}

func (c *call) form() url.Values {
	form, _ := url.ParseQuery(string(c.body())) // what does parse is kept
	return form
}

// refuse answers in the server's place.
func (c *call) refuse(refusal *finding.Refusal) bool {
	if !c.fire() {
		return false
	}
	httpio.Refuse(c.w, c.r, refusal)
	return true
}

// hide answers as if nothing were served at the request's path.
func (c *call) hide(expected string) bool {
	if !c.fire() {
		return false
	}
	httpio.NotFound(c.w, c.r, expected)
	return true
}

// editReply runs the server and lets edit replace a successful JSON reply. An empty body leaves it as it is.
func (c *call) editReply(edit func(jwtutil.Object) (mediaType, body string)) bool {
	original := httptest.NewRecorder()
	c.next.ServeHTTP(original, c.r)
	maps.Copy(c.w.Header(), original.Header())
	sent := original.Body.String()
	var reply jwtutil.Object
	if original.Code < http.StatusMultipleChoices && json.Unmarshal(original.Body.Bytes(), &reply) == nil {
		if mediaType, body := edit(reply); body != "" && c.fire() {
			c.w.Header().Set("Content-Type", mediaType)
			sent = body
		}
	}
	c.w.WriteHeader(original.Code)
	_, _ = io.WriteString(c.w, sent) // a failed write means that the caller has gone
	return true
}

// editJSON runs the server and lets edit change a successful JSON reply. edit reports whether it did.
func (c *call) editJSON(edit func(jwtutil.Object) bool) bool {
	return c.editReply(func(reply jwtutil.Object) (string, string) {
		if !edit(reply) {
			return "", ""
		}
		body, _ := json.Marshal(reply) // it has just been decoded
		return "application/json", string(body)
	})
}

// editHeader runs the server and lets edit see the headers before they go. The body is not held back.
func (c *call) editHeader(edit func(status int, header http.Header)) bool {
	c.next.ServeHTTP(headerEditor{ResponseWriter: c.w, edit: edit}, c.r)
	return true
}

type headerEditor struct {
	http.ResponseWriter
	edit func(status int, header http.Header)
}

func (h headerEditor) Unwrap() http.ResponseWriter { return h.ResponseWriter }

func (h headerEditor) WriteHeader(status int) {
	h.edit(status, h.Header())
	h.ResponseWriter.WriteHeader(status)
}

// editAnswer lets edit change the parameters of a redirect to a client. edit reports whether it did.
func (c *call) editAnswer(edit func(url.Values) bool) bool {
	return c.atAuthServer && c.editHeader(func(_ int, header http.Header) {
		address, query, _ := strings.Cut(header.Get("Location"), "?")
		answer, _ := url.ParseQuery(query) // what does parse is kept
		if (answer.Has("code") || answer.Has("error")) && edit(answer) && c.fire() {
			header.Set("Location", address+"?"+answer.Encode())
		}
	})
}

// editChallenge lets edit change the MCP server's challenges, when it refuses with one of statuses.
func (c *call) editChallenge(edit func(string) string, statuses ...int) bool {
	return c.atMCP() && c.editHeader(func(status int, header http.Header) {
		if slices.Contains(statuses, status) && c.fire() {
			for i, challenge := range header[bearer.HeaderName] { //nolint:staticcheck // our replies keep the RFC's spelling
				header[bearer.HeaderName][i] = edit(challenge) //nolint:staticcheck // the same
			}
		}
	})
}
