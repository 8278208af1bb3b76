// Package labtest adds to stacktest the raw requests that authlab's own tests make.
package labtest

import (
	"bytes"
	"crypto/tls"
	"encoding/json"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"testing"

	"authlab/internal/lab/labapi"
	"authlab/stack"
	"authlab/stack/stacktest"
)

// Lab is a private stack with a client of it.
type Lab struct {
	*stacktest.Lab
	*Client
}

// Start starts a stack for one test.
func Start(t testing.TB, config stack.Config) *Lab {
	t.Helper()
	lab := stacktest.Start(t, &config)
	return &Lab{Lab: lab, Client: Attach(t, labapi.Client{URL: lab.ConsoleURL(), ConsoleToken: config.ConsoleToken})}
}

// Approving starts a stack that approves every request as alice.
func Approving(t testing.TB, config stack.Config) *Lab {
	t.Helper()
	config.AutoApprove = "alice"
	return Start(t, config)
}

// Client makes requests over real HTTP, follows no redirect, and fails the test if one gets no reply.
type Client struct {
	Info labapi.Info
	// Auth and Base are the local URLs of the two servers.
	Auth, Base string
	HTTP       *http.Client
	t          testing.TB
}

// Attach returns a client of a running stack.
func Attach(t testing.TB, control labapi.Client) *Client {
	t.Helper()
	info, err := control.Info(t.Context())
	Must(t, err)
	c := NewClient(t)
	c.Info, c.Auth, c.Base = info, info.LocalAuthURL, info.LocalMCPURL
	return c
}

// NewClient returns a client of no stack in particular.
func NewClient(t testing.TB) *Client {
	transport := &http.Transport{TLSClientConfig: &tls.Config{}, MaxIdleConnsPerHost: 16}
	t.Cleanup(transport.CloseIdleConnections)
	return &Client{t: t, HTTP: &http.Client{
		Transport: transport, CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}
}

// Try makes a request. headers are pairs of name and value.
func (c *Client) Try(method, address, body string, headers ...string) (Reply, error) {
	request, err := http.NewRequestWithContext(c.t.Context(), method, address, strings.NewReader(body))
	if err != nil {
		return Reply{}, err
	}
	for i := 0; i < len(headers); i += 2 {
		if request.Header.Add(headers[i], headers[i+1]); headers[i] == "Host" {
			request.Host = headers[i+1]
		}
	}
	response, err := c.HTTP.Do(request)
	if err != nil {
		return Reply{}, err
	}
	defer func() { _ = response.Body.Close() }()
	text, err := io.ReadAll(response.Body)
	return Reply{t: c.t, Status: response.StatusCode, Header: response.Header, Body: string(text)}, err
}

// Do is Try for a request that must get a reply.
func (c *Client) Do(method, address, body string, headers ...string) Reply {
	c.t.Helper()
	reply, err := c.Try(method, address, body, headers...)
	Must(c.t, err)
	return reply
}

// Get makes a GET request.
func (c *Client) Get(address string, headers ...string) Reply {
	c.t.Helper()
	return c.Do(http.MethodGet, address, "", headers...)
}

// Form posts a form to a path of the authorization server.
func (c *Client) Form(path string, form url.Values, headers ...string) Reply {
	c.t.Helper()
	return c.Do(http.MethodPost, c.Auth+path, form.Encode(), append(headers, "Content-Type", "application/x-www-form-urlencoded")...)
}

// Control calls the control API.
func (c *Client) Control(method, path, body string) Reply {
	c.t.Helper()
	return c.Do(method, c.Info.ConsoleURL+"/api/v1"+path, body)
}

// Port returns the port of a URL that names one.
func Port(address string) int {
	u, _ := url.Parse(address) // it is a stack's own URL
	port, _ := strconv.Atoi(u.Port())
	return port
}

// MCPHeaders returns the headers of a well-formed MCP request with token, which may be empty.
func MCPHeaders(token string) []string {
	headers := []string{"Content-Type", "application/json", "Accept", "application/json, text/event-stream"}
	if token == "" {
		return headers
	}
	return append(headers, "Authorization", "Bearer "+token)
}

// RPC posts a body to the MCP endpoint.
func (c *Client) RPC(token, body string, headers ...string) Reply {
	c.t.Helper()
	return c.Do(http.MethodPost, c.Base+"/api/mcp", body, append(headers, MCPHeaders(token)...)...)
}

// CallBody returns the JSON-RPC request that calls a tool.
func CallBody(tool, arguments string) string {
	return `{"jsonrpc":"2.0","id":1,"method":"tools/call","params":{"name":"` + tool + `","arguments":` + arguments + `}}`
}

// Call calls a tool.
func (c *Client) Call(token, tool, arguments string) Reply {
	c.t.Helper()
	return c.RPC(token, CallBody(tool, arguments))
}

// Gifts returns the text of list_my_gifts.
func (c *Client) Gifts(token string) string {
	c.t.Helper()
	return c.Call(token, "list_my_gifts", "{}").Want(http.StatusOK).At("result.content.0.text")
}

// Reply is a whole HTTP reply.
type Reply struct {
	Status int
	Header http.Header
	Body   string
	t      testing.TB
}

// Want fails the test unless the reply has the status, and a body with each of the fragments.
func (r Reply) Want(status int, fragments ...string) Reply {
	r.t.Helper()
	if r.Status != status {
		r.t.Fatalf("status %d, want %d: %s %.600s", r.Status, status, r.Header.Get("Location"), r.Body)
	}
	Contains(r.t, r.Body, fragments...)
	return r
}

// WantError fails the test unless the reply is this OAuth error.
func (r Reply) WantError(status int, code string) {
	r.t.Helper()
	Equal(r.t, r.Want(status).At("error"), code)
}

// At returns the JSON value at a dotted path: a string as its text, anything else as JSON, and "" if absent.
func (r Reply) At(path string) string { return At(r.Body, path) }

// At is [Reply.At] for any JSON text.
func At(document, path string) string {
	value := json.RawMessage(document)
	for name := range strings.SplitSeq(path, ".") {
		var members map[string]json.RawMessage
		var items []json.RawMessage
		if i, err := strconv.Atoi(name); err == nil && json.Unmarshal(value, &items) == nil && i < len(items) {
			value = items[i]
		} else if json.Unmarshal(value, &members) == nil && members[name] != nil {
			value = members[name]
		} else {
			return ""
		}
	}
	var text string
	if value[0] == '"' && json.Unmarshal(value, &text) == nil {
		return text
	}
	var tight bytes.Buffer
	_ = json.Compact(&tight, value) // it has just been decoded
	return tight.String()
}

// Answer returns the parameters of a redirect.
func (r Reply) Answer() url.Values {
	r.t.Helper()
	location, err := url.Parse(r.Want(http.StatusSeeOther).Header.Get("Location"))
	Must(r.t, err)
	return location.Query()
}
