// Package stdio serves someone else's stdio MCP server over Streamable HTTP, with processes of their own for each user.
//
// It passes messages on itself. The SDK's transports end at the first line that is not JSON, refuse methods that
// the SDK does not know, and cannot put a relayed notification on the stream of the request that it is about.
package stdio

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"sync/atomic"
	"time"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"authlab/internal/finding"
	"authlab/internal/httpio"
	"authlab/internal/lab/proxy"
	"authlab/internal/limit"
	"authlab/resource"
)

// Config says what to run, and for whom.
type Config struct {
	Command []string
	Gate    *proxy.Gate
	// Stderr gets what the processes write to theirs, a line at a time.
	Stderr io.Writer
	// Secrets are kept out of their environment.
	Secrets []string
	// Strict refuses a request that is incomplete.
	Strict bool

	// Zero means the bound in package limit.
	Most, MostPerUser    int
	Start, Silence, Idle time.Duration
}

// Bridge serves the requests that its gate admits. Put it inside the guard, and Close it to end its processes.
type Bridge struct {
	pool
	// exitsOnDiscover says that the server has exited on server/discover, as some older ones do.
	exitsOnDiscover atomic.Bool
}

// New returns a bridge. It starts no process until a request needs one.
func New(config Config) *Bridge {
	config.Most, config.MostPerUser = cmp.Or(config.Most, limit.Children), cmp.Or(config.MostPerUser, limit.ChildrenPerUser)
	config.Start, config.Silence, config.Idle = cmp.Or(config.Start, limit.ChildStart), cmp.Or(config.Silence, limit.ChildSilence), cmp.Or(config.Idle, limit.ChildIdle)
	return &Bridge{pool: pool{config: &config}}
}

func (b *Bridge) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	to := newReply(w, r)
	body, err := b.completeBody(w, r)
	if err != nil {
		to.fail(err)
		return
	}
	if !b.config.Gate.Admit(w, r) {
		return
	}
	_ = http.NewResponseController(w).SetWriteDeadline(time.Time{}) // each write sets its own
	t := tenant{Owner: proxy.OwnerOf(r.Context()), session: r.Header.Get(proxy.SessionHeader)}
	switch {
	case r.Method == http.MethodPost:
		b.post(to, t, body)
	case !t.hasSession() || r.Method == http.MethodHead || r.Method == http.MethodGet && !to.streams:
		proxy.NoStream(w)
	case r.Method == http.MethodGet:
		to.fail(b.using(to, t, nil, func(p *process) error { return p.stream(to) }))
	default:
		b.endSession(to, t)
	}
}

// completeBody lets a hand-typed request through, as the built-in server does.
func (b *Bridge) completeBody(w http.ResponseWriter, r *http.Request) (body []byte, err error) {
	if r.Method != http.MethodPost {
		return nil, nil
	}
	if body, err = httpio.ReadBody(w, r, limit.UpstreamBody); err == nil {
		body, _, err = httpio.CompleteRequest(r.Context(), body, b.config.Strict)
		httpio.SetBody(r, body)
	}
	if err == nil {
		err = httpio.CompleteAccept(r, b.config.Strict)
	}
	return body, err
}

func (b *Bridge) post(to *reply, t tenant, body []byte) {
	messages, batch, err := readAll(body)
	if err != nil || slices.ContainsFunc(messages, func(m message) bool { return !m.isWellFormed() || batch && m.Method == methodInitialize }) {
		to.fail(finding.RPCRefused.Refuse("JSON-RPC requests, notifications or responses, and initialize by itself", "something else"))
		return
	}
	requests := slices.DeleteFunc(slices.Clone(messages), func(m message) bool { return !m.isRequest() })
	var ids []value
	for _, m := range requests {
		ids = append(ids, m.ID)
	}
	if err := checkRevision(to.r, requests, b.config.Strict); err != nil {
		to.fail(err, ids...)
		return
	}
	if len(requests) == 0 && !t.hasSession() {
		// Nothing says whose request it is about: two clients may use one ID. They cancel by hanging up.
		to.finish(nil, batch)
		return
	}
	var hello value
	if len(requests) > 0 {
		t, hello = tenantOf(to.r.Context(), t, requests[0])
	}
	var responses []message
	err = b.using(to, t, hello, func(p *process) (err error) {
		if responses, err = p.serveAll(to, messages); err != nil || hello == nil || !t.hasSession() {
			return err
		}
		if responses[0].Error != nil {
			p.end(ended("initialize failed"))
			return nil
		}
		to.w.Header().Set(proxy.SessionHeader, t.session)
		return b.config.Gate.Claim(to.ctx, t.session)
	})
	if err == nil {
		to.finish(responses, batch)
		return
	}
	to.fail(err, ids...)
}

// tenantOf says which process a request is for, and what to open it with unless it must be running already.
func tenantOf(ctx context.Context, t tenant, request message) (_ tenant, hello value) {
	switch modern := request.isModern(); {
	case request.Method == methodInitialize && !modern:
		return tenant{Owner: t.Owner, session: rand.Text()}, encode(request.Params.members())
	case t.hasSession() && !modern:
		return t, nil
	}
	caller, _ := resource.CallerFrom(ctx)
	abilities := request.Params.at("_meta", mcp.MetaKeyClientCapabilities).only("roots", "sampling", "elicitation", "extensions", "experimental")
	return tenant{Owner: t.Owner, client: caller.Client, modern: request.isModern(), abilities: string(abilities)}, helloFor(request, abilities)
}

// using runs work with the tenant's process, once that has done its handshake.
func (b *Bridge) using(to *reply, t tenant, hello value, work func(*process) error) error {
	probe, began := t.modern && !b.exitsOnDiscover.Load(), time.Now()
	l, err := b.acquire(to.r.Context(), t, hello, probe)
	if err != nil {
		return err
	}
	defer b.release(l)
	if t.hasSession() && hello == nil && l.life.Err() != nil {
		return l.sessionOver()
	}
	ctx, stop := context.WithCancelCause(to.r.Context())
	defer stop(nil)
	defer context.AfterFunc(l.life, func() { stop(context.Cause(l.life)) })()
	defer l.reportNotes(ctx)
	to.process, to.ctx = l.process, ctx
	select {
	case <-l.ready:
		return work(l.process)
	case <-ctx.Done():
	}
	switch err = context.Cause(ctx); {
	case probe && finding.ChildExited.Is(err):
		b.exitsOnDiscover.Store(true)
		return b.using(to, t, hello, work)
	case l.life.Err() == nil:
		finding.ChildSlow.Note(ctx, "an answer to initialize", fmt.Sprintf("none in %s, when the client hung up", time.Since(began).Round(time.Second/10)))
		if t.hasSession() && hello != nil {
			l.end(ended("its client has gone"))
		}
	}
	return err
}

// serveAll takes a body's messages in their order, and returns the responses.
func (p *process) serveAll(to *reply, messages []message) (responses []message, err error) {
	for _, m := range messages {
		switch {
		case m.isRequest():
			var response message
			if response, err = p.serve(to, m); err == nil {
				response.ID = m.ID
				responses = append(responses, response)
			} else if errors.Is(err, errCancelled) {
				err = to.event(": cancelled\n") // a cancelled request gets no response
			}
		case p.tenant.hasSession():
			err = p.accept(m)
		}
		if err != nil {
			return nil, err
		}
	}
	return responses, nil
}

// stream is a session's GET: it carries what belongs to no request, until the client or the process goes.
func (p *process) stream(to *reply) error {
	count := func(change int) {
		p.mu.Lock()
		defer p.mu.Unlock()
		p.streams += change
	}
	count(1)
	defer count(-1)
	err := to.event(": open\n")
	for err == nil {
		var m message
		if m, err = to.await(p.unasked, nil); err == nil {
			err = to.send(m)
		}
	}
	return err
}

func (b *Bridge) endSession(to *reply, t tenant) {
	if l, err := b.acquire(to.r.Context(), t, nil, false); err == nil {
		l.end(ended("its client deleted it"))
		b.release(l)
		<-l.gone
	}
	b.config.Gate.End(t.session, nil)
	to.w.WriteHeader(http.StatusNoContent)
}
