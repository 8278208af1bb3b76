package stdio

import (
	"crypto/rand"
	"slices"
	"strings"
	"time"

	"github.com/modelcontextprotocol/go-sdk/jsonrpc"
	"github.com/modelcontextprotocol/go-sdk/mcp"
)

// list is one of the lists whose changes a client can follow.
type list struct{ capability, option string }

func lists() []list {
	return []list{{"tools", "toolsListChanged"}, {"prompts", "promptsListChanged"}, {"resources", "resourcesListChanged"}}
}

// serveModernClient gives a client of 2026-07-28 what it expects from a process that knows only initialize.
func (p *process) serveModernClient(to *reply, request message) (response message, err error) {
	versions := encode(append([]string{modernVersion}, olderVersions()...))
	if request.version() != modernVersion {
		response = failure(mcp.CodeUnsupportedProtocolVersion, "unsupported protocol version")
		response.Error = response.Error.with("data", value(nil).with("supported", versions).with("requested", encode(request.version())))
		return response, nil
	}
	switch request.Method {
	case methodInitialize, "logging/setLevel", "resources/subscribe", "resources/unsubscribe":
		return failure(jsonrpc.CodeMethodNotFound, "MCP "+modernVersion+" has no "+request.Method), nil
	case methodDiscover:
		abilities := p.handshakeReply.Result.at("capabilities").with("tasks", nil) // the older form of tasks is gone
		response.Result = p.handshakeReply.Result.only("instructions").with("capabilities", abilities).with("supportedVersions", versions)
	case methodListen:
		response, err = p.listen(to, request)
	default:
		response, err = p.callOlder(to, request)
	}
	if response = p.modernError(request, response); response.Result == nil || response.Result.at("resultType") != nil {
		return response, err
	}
	response.Result = response.Result.with("resultType", encode("complete")).withMeta(mcp.MetaKeyServerInfo, p.handshakeReply.Result.at("serverInfo"))
	if request.Method == methodDiscover || request.Method == "resources/read" || strings.HasSuffix(request.Method, "/list") {
		response.Result = response.Result.with("ttlMs", encode(0)).with("cacheScope", encode("private"))
	}
	return response, nil
}

// callOlder turns a request that the process makes during a call into an input_required result.
// The call stays open meanwhile, and goes on when the client sends it again with the answer.
func (p *process) callOlder(to *reply, request message) (message, error) {
	c, err := p.beginOrResume(to, request)
	if err != nil {
		return message{}, err
	}
	if c == nil {
		return failure(jsonrpc.CodeInvalidParams, "no such call waits for this requestState; send it with the call that got it, or begin again"), nil
	}
	m, err := p.relay(to, c, message.isRequest)
	if err != nil || m.isResponse() {
		return m, err
	}
	state := rand.Text()
	p.mu.Lock()
	c.parked, c.question = state, m
	p.mu.Unlock()
	time.AfterFunc(p.Idle, func() {
		if p.unpark(state, c.request) != nil {
			p.answer(m, failure(jsonrpc.CodeInternalError, "the client did not answer"))
			p.cancel(c, nil)
		}
	})
	return message{Result: value(`{"resultType":"input_required"}`).
		with("inputRequests", value(nil).with("input", inputRequest(m.Method, m.Params))).with("requestState", encode(state))}, nil
}

func (p *process) beginOrResume(to *reply, request message) (*call, error) {
	state := request.Params.at("requestState").text()
	if state == "" {
		meta := request.Params.at("_meta")
		for _, key := range []string{mcp.MetaKeyProtocolVersion, mcp.MetaKeyClientInfo, mcp.MetaKeyClientCapabilities, metaKeyLogLevel} {
			meta = meta.with(key, nil)
		}
		c, err := p.begin(request, request.Params.with("_meta", meta).with("inputResponses", nil), to.streams)
		if err == nil && carriesQuestions(request) {
			if waiting := p.rootsWanted.Swap(nil); waiting != nil {
				p.route(*waiting)
			}
		}
		return c, err
	}
	c := p.unpark(state, request)
	if c == nil {
		return nil, nil
	}
	if result := request.Params.at("inputResponses", "input"); result != nil {
		p.answer(c.question, message{Result: result})
	} else {
		p.answer(c.question, failure(jsonrpc.CodeInternalError, "the client did not answer"))
	}
	to.progressToken = request.Params.at("_meta", "progressToken")
	return c, nil
}

// unpark finds the call that a retry goes on with. The gate checked the scopes of the retry, so it must be the same call.
func (p *process) unpark(state string, retry message) *call {
	target := func(m message) [3]string {
		return [3]string{m.Method, m.Params.at("name").text(), m.Params.at("uri").text()}
	}
	return p.find(func(c *call) bool {
		if c.parked != state || target(c.request) != target(retry) {
			return false
		}
		c.parked = ""
		return true
	})
}

// routeQuestion gives a request from the process to a call that can carry it. With no session there is no other way.
func (p *process) routeQuestion(m message) {
	carries := func(c *call) bool {
		return p.tenant.modern && !p.modern.Load() && !c.answered && carriesQuestions(c.request)
	}
	c := p.find(func(c *call) bool { return carries(c) && c.parked == "" })
	if c == nil {
		c = p.find(carries)
	}
	switch needed := p.undeclared(m.Method, m.Params); {
	case needed != nil:
		p.answer(m, failure(jsonrpc.CodeMethodNotFound, "the client has not declared the capability "+string(needed)))
		return
	case c != nil:
		p.deliver(c.inbox, m)
		return
	case m.Method == "roots/list" && p.tenant.modern:
		// Servers ask for these once, as soon as they are initialized, so the question waits for a call.
		earlier := p.rootsWanted.Swap(&m)
		if earlier == nil {
			return
		}
		m = *earlier
	}
	p.answer(m, failure(jsonrpc.CodeMethodNotFound, "this client has no session, and can be asked nothing now"))
}

func carriesQuestions(request message) bool {
	return slices.Contains([]string{"tools/call", "prompts/get", "resources/read"}, request.Method)
}

// listen serves a subscription from the notifications that an older process sends to all.
func (p *process) listen(to *reply, request message) (message, error) {
	offered, wanted, agreed := p.handshakeReply.Result.at("capabilities"), request.Params.at("notifications"), value(emptyObject)
	for _, l := range lists() {
		if wanted.at(l.option).isTrue() && offered.at(l.capability, "listChanged").isTrue() {
			agreed = agreed.with(l.option, encode(true))
		}
	}
	c, err := p.register(request, true)
	if err != nil {
		return message{}, err
	}
	defer p.forget(c)
	var uris []value
	for _, uri := range wanted.at("resourceSubscriptions").items() {
		if m, err := p.ask("resources/subscribe", value(nil).with("uri", uri), p.Silence); err == nil && m.Error == nil {
			uris = append(uris, uri)
		}
	}
	if uris != nil {
		agreed = agreed.with("resourceSubscriptions", encode(uris))
	}
	m := c.asSubscribed(message{Method: methodAgreed, Params: value(nil).with("notifications", agreed)})
	for err = to.send(m); err == nil && string(agreed) != emptyObject; {
		if m, err = to.await(c.inbox, nil); err == nil {
			err = to.send(m)
		}
	}
	return message{Result: value(nil).withMeta(mcp.MetaKeySubscriptionID, request.ID)}, err
}

// wants reports whether a notification that names no request is for this call's client, which has no session.
func (c *call) wants(m message) bool {
	params := c.request.Params
	if c.request.Method != methodListen {
		levels := []string{"debug", "info", "notice", "warning", "error", "critical", "alert", "emergency"}
		least := slices.Index(levels, params.at("_meta", metaKeyLogLevel).text())
		return m.Method == methodLog && (!c.request.isModern() || least >= 0 && slices.Index(levels, m.Params.at("level").text()) >= least)
	}
	if m.Method == "notifications/resources/updated" {
		return slices.ContainsFunc(params.at("notifications", "resourceSubscriptions").items(), func(uri value) bool {
			return strings.HasPrefix(m.Params.at("uri").text()+"/", strings.TrimSuffix(uri.text(), "/")+"/") // or a part of it
		})
	}
	return slices.ContainsFunc(lists(), func(l list) bool {
		return m.Method == "notifications/"+l.capability+"/list_changed" && params.at("notifications", l.option).isTrue()
	})
}

// asSubscribed marks a notification with its subscription's ID as the client knows it.
func (c *call) asSubscribed(m message) message {
	if c.request.Method == methodListen {
		m.Params = m.Params.withMeta(mcp.MetaKeySubscriptionID, c.request.ID)
	}
	return m
}
