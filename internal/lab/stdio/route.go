package stdio

import (
	"fmt"
	"slices"

	"github.com/modelcontextprotocol/go-sdk/jsonrpc"
	"github.com/modelcontextprotocol/go-sdk/mcp"

	"authlab/internal/finding"
	"authlab/internal/limit"
)

// route finds the stream for a message from the process. Stdio has only the one, so the message must say, or we guess.
func (p *process) route(m message) {
	if m.isRequest() {
		p.question(m.ID, true)
	} else if m.Method == methodCancelled {
		p.question(m.Params.at("requestId"), false)
	}
	if m.isResponse() {
		p.routeResponse(m)
		return
	}
	if m.Method == "notifications/progress" {
		token := m.Params.at("progressToken")
		if c := p.find(func(c *call) bool { return c.streams && !c.abandoned && same(c.token, token) }); c != nil {
			m.Params = m.Params.with("progressToken", c.request.Params.at("_meta", "progressToken"))
			p.deliver(c.inbox, m)
			return
		}
	}
	subscription := m.Params.at("_meta", mcp.MetaKeySubscriptionID)
	switch {
	case subscription != nil && p.tenant.modern:
		if c := p.find(func(c *call) bool { return same(c.id, subscription) }); c != nil {
			p.deliver(c.inbox, c.asSubscribed(m))
		}
	case m.Method == methodAgreed: // to a subscription that stands in for an older client's
	case m.isRequest() && m.Method == "ping":
		p.answer(m, message{Result: value(emptyObject)})
	case p.tenant.hasSession():
		p.deliver(p.streamFor(m), m)
	case m.isRequest():
		p.routeQuestion(m)
	default:
		p.mu.Lock()
		calls := slices.Clone(p.calls)
		p.mu.Unlock()
		for _, c := range calls {
			if c.streams && c.wants(m) {
				p.deliver(c.inbox, c.asSubscribed(m))
			}
		}
	}
}

func (p *process) routeResponse(m message) {
	c := p.find(func(c *call) bool {
		first := same(c.id, m.ID) && !c.answered
		c.answered = c.answered || first
		return first
	})
	if c == nil {
		if m.Error != nil && m.ID == nil {
			p.note(finding.ChildOutputStray.At(finding.LevelNote, "a response with its request's ID", string(m.Error)))
		}
		return
	}
	if m.Error != nil {
		m.Result = nil
	} else if m.Result == nil {
		m.Result = value(emptyObject)
	}
	c.inbox.put(m)
}

// streamFor chooses among a session's streams. Requests and logs most likely belong to the call in progress.
func (p *process) streamFor(m message) *queue {
	aboutACall := m.isRequest() || m.Method == methodLog
	if c := p.find(func(c *call) bool { return c.streams && !c.answered && !c.abandoned && (aboutACall || p.streams == 0) }); c != nil {
		return c.inbox
	}
	return p.unasked
}

func (p *process) deliver(to *queue, m message) {
	if to.offer(m, limit.ClientBacklog) {
		return
	}
	p.note(finding.MessagesDropped.At(finding.LevelNote, fmt.Sprintf("at most %d bytes waiting for the client", limit.ClientBacklog), "more"))
	if m.isRequest() {
		p.answer(m, failure(jsonrpc.CodeInternalError, "the client is not reading"))
	}
}

// answer responds to a request from the process.
func (p *process) answer(request, response message) {
	response.ID = request.ID
	p.question(request.ID, false)
	_ = p.send(response) // a process that does not read cannot be told
}

// accept takes a notification or a response from a session's client.
func (p *process) accept(m message) error {
	switch {
	case m.Method == "notifications/initialized": // the handshake has sent it
	case m.Method == methodCancelled:
		id := m.Params.at("requestId")
		if c := p.find(func(c *call) bool { return same(c.request.ID, id) }); c != nil {
			p.cancel(c, m.Params)
		}
	case !p.modern.Load():
		if m.isResponse() {
			p.question(m.ID, false)
		}
		return p.send(m)
	case m.isResponse():
		if p.find(func(c *call) bool { return c.request.Method == "" && same(c.id, m.ID) }) != nil { // from askClient
			p.routeResponse(m)
		}
	}
	return nil
}
