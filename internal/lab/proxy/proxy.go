// Package proxy stands between the guard and someone else's Streamable HTTP MCP server.
package proxy

import (
	"errors"
	"fmt"
	"io"
	"log"
	"maps"
	"net"
	"net/http"
	"net/http/httputil"
	"net/url"
	"strings"
	"time"

	"authlab/internal/finding"
	"authlab/internal/httpio"
	"authlab/internal/limit"
	"authlab/internal/oauth/bearer"
	"authlab/internal/oauth/protected"
	"authlab/resource"
)

// Config says where requests go and which scopes they need.
type Config struct {
	Upstream       *url.URL
	Scopes         ScopeRules
	MetadataURL    string
	ScopeChallenge string
}

// Proxy forwards requests that the guard has verified. Put it inside Guard.Wrap.
type Proxy struct {
	config    Config
	sessions  *sessions
	transport *http.Transport
	forward   *httputil.ReverseProxy
}

// New returns a proxy. Close it to drop its connections.
func New(config Config) *Proxy {
	p := &Proxy{config: config, sessions: newSessions(), transport: &http.Transport{
		DialContext:         (&net.Dialer{Timeout: limit.Fetch}).DialContext,
		TLSHandshakeTimeout: limit.Fetch, IdleConnTimeout: 4 * time.Second, // Node closes an idle connection at 5
		MaxIdleConnsPerHost: 32, DisableCompression: true,
	}}
	p.forward = &httputil.ReverseProxy{
		Transport: p.transport, FlushInterval: -1, ErrorLog: log.New(io.Discard, "", 0),
		Rewrite: p.rewrite, ModifyResponse: p.inspectReply, ErrorHandler: p.explainFailure,
	}
	return p
}

// Close drops the idle connections to the upstream.
func (p *Proxy) Close() { p.transport.CloseIdleConnections() }

func (p *Proxy) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	caller, _ := resource.CallerFrom(r.Context())
	messages, err := p.admit(w, r, caller)
	if err != nil {
		httpio.RefuseRPC(w, r, nil, err)
		return
	}
	// A batch is forwarded whole or not at all.
	needed := p.config.Scopes.neededBy(messages)
	finding.ReportScopesNeeded(r.Context(), needed)
	if len(protected.Missing(caller.Scopes, needed)) > 0 {
		stepUp := bearer.NewStepUp(p.config.MetadataURL, p.config.ScopeChallenge, needed, caller.Scopes)
		if len(messages) == 1 && messages[0].method == methodCall && !messages[0].inBatch {
			stepUp.AnswerCall(w, r, messages[0].id)
		} else {
			stepUp.ServeHTTP(w, r)
		}
		return
	}
	// A stream or a long tool call may outlast the listener's write timeout.
	_ = http.NewResponseController(w).SetWriteDeadline(time.Time{})
	p.forward.ServeHTTP(w, r)
}

// admit returns the messages of a request that may go on, and leaves it with exactly the body that was checked.
func (p *Proxy) admit(w http.ResponseWriter, r *http.Request, caller resource.Caller) ([]message, error) {
	if err := httpio.RequireMethod(w, r, http.MethodGet, http.MethodPost, http.MethodDelete); err != nil {
		return nil, err
	}
	if err := p.sessions.check(r.Header.Values(sessionHeader), caller); err != nil {
		return nil, err
	}
	if r.Method != http.MethodPost {
		httpio.SetBody(r, nil)
		return nil, nil
	}
	body, err := httpio.ReadBody(w, r, limit.UpstreamBody)
	if err != nil {
		return nil, err
	}
	httpio.SetBody(r, body)
	messages, err := readMessages(body)
	if err != nil {
		return nil, err
	}
	return messages, checkHeaders(r.Header, messages)
}

func (p *Proxy) rewrite(request *httputil.ProxyRequest) {
	out := request.Out
	// The client's path and query are not passed on: the query may hold a token.
	out.URL, out.Host, out.Trailer = new(*p.config.Upstream), "", nil
	maps.DeleteFunc(out.Header, func(name string, _ []string) bool { return staysHere(name) })
	if out.Method == http.MethodPost {
		out.Header.Set("Content-Type", "application/json") // a charset could make the same bytes other text
	}
	if user := out.URL.User; user != nil {
		password, _ := user.Password()
		out.SetBasicAuth(user.Username(), password)
	}
	caller, _ := resource.CallerFrom(request.In.Context())
	out.Header.Set("X-Authlab-User", headerText(caller.User))
	out.Header.Set("X-Authlab-Client", headerText(caller.Client))
	out.Header.Set("X-Authlab-Scope", headerText(strings.Join(caller.Scopes, " ")))
}

// staysHere lists the client's headers that the upstream never sees. The guard has already removed Authorization.
// CGI-style servers read an underscore as a hyphen, so X_Authlab_User would pass for the real one.
func staysHere(name string) bool {
	switch name = strings.ToLower(name); name {
	case "cookie", "origin", "upgrade", "connection", "expect", "accept-encoding", "x-http-method-override":
		return true
	}
	return strings.HasPrefix(name, "x-authlab-") || strings.ContainsAny(name, "_.")
}

// headerText percent-encodes what a header cannot carry, and the spaces that it would lose at either end.
func headerText(text string) string {
	var encoded strings.Builder
	for i, b := range []byte(text) {
		if b < ' ' || b > '~' || b == '%' || b == ' ' && (i == 0 || i == len(text)-1) {
			fmt.Fprintf(&encoded, "%%%02X", b)
		} else {
			encoded.WriteByte(b)
		}
	}
	return encoded.String()
}

func (p *Proxy) inspectReply(reply *http.Response) error {
	switch location := reply.Header.Get("Location"); {
	case reply.StatusCode == http.StatusUnauthorized:
		return errors.New("a 401: it wants authorization of its own") // passed on, it would send the client round in circles
	case reply.StatusCode/100 == 3 && location != "":
		return errors.New("a redirect to " + location) // passed on, it would lead the client and its token round the guard
	}
	maps.DeleteFunc(reply.Header, func(name string, _ []string) bool { return strings.HasPrefix(name, "Access-Control-") })
	request := reply.Request
	if used := request.Header.Get(sessionHeader); used != "" && request.Method == http.MethodDelete && reply.StatusCode/100 == 2 {
		p.sessions.end(used)
		return nil
	}
	caller, _ := resource.CallerFrom(request.Context())
	return p.sessions.claim(reply.Header.Get(sessionHeader), caller)
}

func (p *Proxy) explainFailure(w http.ResponseWriter, r *http.Request, err error) {
	if r.Context().Err() != nil {
		const clientClosedRequest = 499 // for the trace only: nobody is left to read it
		w.WriteHeader(clientClosedRequest)
		return
	}
	httpio.Refuse(w, r, finding.UpstreamFailed.Refuse("an MCP reply from "+Name(p.config.Upstream), err.Error()))
}

// Name returns an upstream's URL without the parts that may hold its credentials.
func Name(upstream *url.URL) string {
	return upstream.Scheme + "://" + upstream.Host + upstream.EscapedPath()
}
