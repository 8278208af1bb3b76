package stdio

import (
	"maps"
	"slices"

	"github.com/modelcontextprotocol/go-sdk/jsonrpc"
	"github.com/modelcontextprotocol/go-sdk/mcp"
)

// maxRounds bounds how often one call may ask for input.
const maxRounds = 16

// serveOlderClient gives a client that begins with initialize what it expects from a process that speaks only 2026-07-28.
func (p *process) serveOlderClient(to *reply, request message) (message, error) {
	done := message{Result: value(emptyObject)}
	resource := value(nil).with("resourceSubscriptions", encode([]value{request.Params.at("uri")}))
	switch request.Method {
	case methodInitialize:
		version, server := request.Params.at("protocolVersion").text(), p.handshakeReply.Result.at("_meta", mcp.MetaKeyServerInfo)
		if !slices.Contains(olderVersions(), version) {
			version = lastOlder
		}
		if server == nil {
			server = encode(mcp.Implementation{Name: "stdio server", Version: "unknown"})
		}
		return message{Result: p.handshakeReply.Result.only("capabilities", "instructions").with("protocolVersion", encode(version)).with("serverInfo", server)}, nil
	case "ping":
		return done, nil
	case "logging/setLevel":
		p.mu.Lock()
		defer p.mu.Unlock()
		p.logLevel = request.Params.at("level")
		return done, nil
	case "resources/subscribe", "resources/unsubscribe":
		if c := p.find(func(c *call) bool { return c.request.ID == nil && same(c.request.Params, resource) }); c != nil {
			p.cancel(c, nil)
		}
		if request.Method == "resources/unsubscribe" {
			return done, nil
		}
		return done, p.subscribe(resource)
	}
	response, err := p.callModern(to, request)
	response.Result = objectsOnly(request.Method, response.Result)
	return response, err
}

// objectsOnly leaves out structured results that are not objects, for which an older client would refuse the whole reply.
// The text content is still there.
func objectsOnly(method string, result value) value {
	if content := result.at("structuredContent"); method == "tools/call" && content != nil && content[0] != '{' {
		return result.with("structuredContent", nil)
	}
	tools := result.at("tools").items()
	if method != "tools/list" || len(tools) == 0 {
		return result
	}
	for i, tool := range tools {
		if tool.at("outputSchema", "type").text() != "object" {
			tools[i] = tool.with("outputSchema", nil)
		}
	}
	return result.with("tools", encode(tools))
}

// followLists subscribes to what an older client is told without asking.
func (p *process) followLists() {
	wanted := value(emptyObject)
	for _, l := range lists() {
		wanted = wanted.with(l.option, encode(true))
	}
	_ = p.subscribe(wanted) // nothing else is open yet
}

func (p *process) subscribe(wanted value) error {
	_, err := p.begin(message{Method: methodListen, Params: wanted}, p.withOwnMeta(value(nil).with("notifications", wanted)), false)
	return err
}

// callModern turns an input_required result into requests to the client, and calls again with the answers.
func (p *process) callModern(to *reply, request message) (message, error) {
	params := request.Params
	for range maxRounds {
		c, err := p.begin(request, p.withOwnMeta(params), to.streams)
		if err != nil {
			return message{}, err
		}
		response, err := p.relay(to, c, nil)
		if err != nil || response.Result.at("resultType").text() != "input_required" {
			return response, err
		}
		questions, answers := response.Result.at("inputRequests").members(), value(emptyObject)
		for _, name := range slices.Sorted(maps.Keys(questions)) {
			answer, err := p.askClient(to, value(questions[name]))
			if err != nil || answer.Error != nil {
				return answer, err
			}
			answers = answers.with(name, answer.Result)
		}
		params = request.Params.with("inputResponses", answers).with("requestState", response.Result.at("requestState"))
	}
	return failure(jsonrpc.CodeInternalError, "the server keeps asking for input"), nil
}

func (p *process) askClient(to *reply, question value) (message, error) {
	if !to.streams || !p.tenant.hasSession() {
		return failure(jsonrpc.CodeInternalError, "the server has a question, which takes a session and an event stream"), nil
	}
	method, params := question.at("method").text(), question.at("params")
	if needed := p.undeclared(method, params); needed != nil {
		return failure(jsonrpc.CodeInternalError, "the server has a question that takes the capability "+string(needed)), nil
	}
	c, err := p.register(message{}, false)
	if err != nil {
		return message{}, err
	}
	defer p.forget(c)
	if err := to.send(message{ID: c.id, Method: method, Params: withElicitationID(method, params)}); err != nil {
		return message{}, err
	}
	return to.await(c.inbox, nil)
}
