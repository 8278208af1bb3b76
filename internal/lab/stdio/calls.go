package stdio

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"authlab/internal/finding"
	"authlab/internal/limit"
)

var (
	errSilence   = errors.New("no message in time")
	errCancelled = errors.New("the client cancelled the request")
)

// call is a request that the process has yet to answer.
type call struct {
	// id is the process's name for it. The client's may be in use by another client, or by the bridge.
	id value
	// request is as the client sent it, and token is its progress token as the process knows it.
	request message
	token   value
	inbox   *queue
	began   time.Time
	// streams says that its client can be sent more than the response.
	streams bool

	// The rest is under the process's lock.
	answered, abandoned bool
	// asked holds the IDs of the requests that the process has made during the call, until they are answered.
	asked []value
	// parked is the requestState with which a modern client will come back, bringing the answer to question.
	parked   string
	question message
}

// register makes a call for a request, without sending anything.
func (p *process) register(request message, streams bool) (*call, error) {
	c := &call{request: request, token: request.Params.at("_meta", "progressToken"), inbox: newQueue(), began: time.Now(), streams: streams}
	p.mu.Lock()
	defer p.mu.Unlock()
	full := len(p.calls) >= limit.ChildCalls
	p.calls = slices.DeleteFunc(p.calls, func(c *call) bool { return c.abandoned && (c.answered || full) })
	if len(p.calls) >= limit.ChildCalls {
		return nil, finding.ChildBusy.Refuse(fmt.Sprintf("at most %d open requests", limit.ChildCalls), "one more")
	}
	p.lastID++
	if c.id = encode(p.lastID); c.token != nil && !p.tenant.hasSession() {
		c.token = c.id
	}
	p.calls = append(p.calls, c)
	return c, nil
}

// begin sends a request with params in place of its own.
func (p *process) begin(request message, params value, streams bool) (*call, error) {
	c, err := p.register(request, streams)
	if err != nil {
		return nil, err
	}
	if c.token != nil {
		params = params.withMeta("progressToken", c.token)
	}
	if err := p.send(message{ID: c.id, Method: request.Method, Params: params}); err != nil {
		p.forget(c)
		return nil, err
	}
	return c, nil
}

// forget reports whether the process may still be working on the call.
func (p *process) forget(c *call) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	i := slices.Index(p.calls, c)
	if i >= 0 {
		p.calls = slices.Delete(p.calls, i, i+1)
	}
	return i >= 0 && !c.answered
}

// cancel tells the process, and whoever waits for the call, that no answer is wanted.
func (p *process) cancel(c *call, params value) {
	if p.forget(c) {
		_ = p.send(message{Method: methodCancelled, Params: params.with("requestId", c.id)}) // it is only a hint
		c.inbox.put(message{Method: methodCancelled})
	}
}

// find returns the newest call that fits, or nil. fits runs under the lock.
func (p *process) find(fits func(*call) bool) *call {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, c := range slices.Backward(p.calls) {
		if fits(c) {
			return c
		}
	}
	return nil
}

// ask makes a request of the bridge's own.
func (p *process) ask(method string, params value, patience time.Duration) (message, error) {
	c, err := p.begin(message{Method: method}, params, false)
	if err != nil {
		return message{}, err
	}
	defer p.forget(c)
	ctx, stop := context.WithTimeoutCause(p.life, patience, errSilence)
	defer stop()
	response, err := c.inbox.take(ctx)
	return response, cmp.Or(err, response.unreadable)
}

// relay passes on what the process sends about a call, up to its response or a message that stopAt picks, which it returns.
func (p *process) relay(to *reply, c *call, stopAt func(message) bool) (message, error) {
	for {
		m, err := to.await(c.inbox, func() { p.stillWaiting(to, c) })
		switch {
		case err == nil && m.isResponse():
			p.forget(c)
			return m, m.unreadable
		case err == nil && m.Method == methodCancelled && m.Params == nil:
			return m, errCancelled
		case err == nil && stopAt != nil && stopAt(m):
			return m, nil
		case err == nil:
			err = to.send(m)
		}
		if err != nil {
			p.abandon(to, c)
			return message{}, err
		}
	}
}

// abandon ends a call whose client has gone. Hanging up is how to cancel, except in a session:
// there the call is kept for the notification, which may come after.
func (p *process) abandon(to *reply, c *call) {
	if waited := time.Since(c.began); waited > time.Second && !to.started && p.life.Err() == nil {
		finding.ChildSlow.Note(to.ctx, "an answer to "+c.request.Method, fmt.Sprintf("none in %s, when the client hung up", waited.Round(time.Second)))
	}
	if !p.tenant.hasSession() {
		p.cancel(c, nil)
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	c.abandoned = true
}

// question records that the process has asked its client something, or with open false that this is over.
// It does not say for which call, so it counts for all that are open now, and ends with them at the latest.
func (p *process) question(id value, open bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, c := range p.calls {
		c.asked = slices.DeleteFunc(c.asked, func(other value) bool { return same(other, id) })
		if open && c.request.Method != methodListen && len(c.asked) < limit.ChildCalls {
			c.asked = append(c.asked, id)
		}
	}
}

func (p *process) waitsForClient() bool {
	return p.find(func(c *call) bool { return len(c.asked) > 0 && !c.answered && !c.abandoned }) != nil
}

// stillWaiting tells a slow call from a process that hangs: that one does not answer a ping either.
func (p *process) stillWaiting(to *reply, c *call) {
	if c.request.Method == methodListen || p.waitsForClient() {
		return
	}
	finding.ChildSlow.Note(to.ctx, "an answer to "+c.request.Method+", or progress", "nothing for "+p.Silence.String())
	if !p.pinging.CompareAndSwap(false, true) {
		return
	}
	go func() {
		defer p.pinging.Store(false)
		heard, method, params := p.heard.Load(), "ping", value(nil)
		if p.modern.Load() {
			method, params = methodDiscover, p.withOwnMeta(nil)
		}
		if _, err := p.ask(method, params, 2*p.Silence); errors.Is(err, errSilence) && p.heard.Load() == heard {
			p.end(finding.ChildHung.Refuse("an answer to "+c.request.Method+" or to "+method, "nothing for "+(3*p.Silence).String()))
		}
	}()
}
