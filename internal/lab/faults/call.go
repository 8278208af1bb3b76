package faults

import (
	"encoding/json"
	"maps"
	"net/http"
	"net/http/httptest"
	"net/url"
	"slices"
	"strings"

	"authlab/internal/finding"
	"authlab/internal/httpio"
	"authlab/internal/limit"
	"authlab/internal/oauth/discovery"
	"authlab/internal/oauth/jwtutil"
	"authlab/internal/oauth/protected"
)

// call is one request passing one fault.
type call struct {
	Env
	board        *Board
	name         string
	atAuthServer bool
	w            http.ResponseWriter
	r            *http.Request
	next         http.Handler
}

// fire must be true before a fault changes anything. It counts the change and marks it in the trace.
func (c *call) fire() bool {
	if !c.board.take(c.name) {
		return false
	}
	finding.FaultInjected.Note(c.r.Context(), "the honest server's reply", c.name)
	return true
}

func (c *call) at(path string) bool { return c.atAuthServer && c.r.URL.Path == path }

func (c *call) atMCP() bool {
	return !c.atAuthServer && slices.Contains(c.EndpointPaths, strings.TrimSuffix(c.r.URL.EscapedPath(), "/"))
}

func (c *call) atResourceMetadata() bool {
	return strings.HasPrefix(c.r.URL.Path, protected.MetadataPath)
}

// atServerMetadata includes the copy on the MCP host.
func (c *call) atServerMetadata() bool {
	return c.r.URL.Path == discovery.OAuthPath || c.r.URL.Path == discovery.OpenIDPath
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

// editJSON runs the server and lets edit change a successful JSON reply. edit reports whether it did.
func (c *call) editJSON(edit func(jwtutil.Object) bool) bool { //nolint:unparam // true means answered, as for every fault
	honest := httptest.NewRecorder()
	c.next.ServeHTTP(honest, c.r)
	maps.Copy(c.w.Header(), honest.Header())
	var reply jwtutil.Object
	if honest.Code == http.StatusOK && json.Unmarshal(honest.Body.Bytes(), &reply) == nil && edit(reply) && c.fire() {
		httpio.JSON(c.w, honest.Code, reply)
		return true
	}
	c.w.WriteHeader(honest.Code)
	_, _ = c.w.Write(honest.Body.Bytes()) // a failed write means that the caller has gone
	return true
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
