package stdio

import (
	"crypto/rand"
	"fmt"

	"github.com/modelcontextprotocol/go-sdk/jsonrpc"
	"github.com/modelcontextprotocol/go-sdk/mcp"
)

const methodElicit = "elicitation/create"

// The error codes of older revisions that a modern client must not be sent.
const (
	olderResourceNotFound = "-32002"
	olderURLRequired      = "-32042"
)

// undeclared returns the capability that a question needs, if the client has not declared it.
func (p *process) undeclared(method string, params value) value {
	declared := p.hello.at("capabilities")
	name := map[string]string{methodElicit: "elicitation", "sampling/createMessage": "sampling", "roots/list": "roots"}[method]
	switch modes, byURL := declared.at("elicitation"), params.at("mode").text() == "url"; {
	case method == methodElicit && byURL && modes.at("url") == nil:
		return value(`{"elicitation":{"url":{}}}`)
	case method == methodElicit && !byURL && modes.at("url") != nil && modes.at("form") == nil: // naming no mode means forms
		return value(`{"elicitation":{"form":{}}}`)
	case name != "" && declared.at(name) == nil:
		return value(nil).with(name, value(emptyObject))
	}
	return nil
}

// withElicitationID adds what an older client requires of a URL elicitation, and a modern server does not send.
func withElicitationID(method string, params value) value {
	if method != methodElicit || params.at("mode").text() != "url" || params.at("elicitationId") != nil {
		return params
	}
	return params.with("elicitationId", encode(rand.Text()))
}

// inputRequest is an older server's question as a modern client gets it.
func inputRequest(method string, params value) value {
	if params.at("elicitationId") != nil {
		params = params.with("elicitationId", nil)
	}
	return value(nil).with("method", encode(method)).with("params", params)
}

// modernError returns an older server's response with any error as 2026-07-28 has it.
func (p *process) modernError(request, response message) message {
	switch string(response.Error.at("code")) {
	case olderResourceNotFound:
		response.Error = response.Error.with("code", encode(jsonrpc.CodeInvalidParams))
	case olderURLRequired:
		return p.askToVisit(request, response)
	}
	return response
}

// askToVisit turns the error that lists URLs into a question for each. The call is over, so the client's retry begins it again.
func (p *process) askToVisit(request, response message) message {
	var questions value
	for i, params := range response.Error.at("data", "elicitations").items() {
		questions = questions.with(fmt.Sprint("url", i+1), inputRequest(methodElicit, params.with("mode", encode("url"))))
	}
	declined := false
	for _, answer := range request.Params.at("inputResponses").members() {
		action := value(answer).at("action").text()
		declined = declined || action == "decline" || action == "cancel"
	}
	switch needed := p.undeclared(methodElicit, value(`{"mode":"url"}`)); {
	case questions == nil || !carriesQuestions(request) || declined:
		response.Error = response.Error.with("code", encode(jsonrpc.CodeInternalError))
	case needed != nil:
		response.Error = response.Error.with("code", encode(mcp.CodeMissingRequiredClientCapabilities)).
			with("data", value(nil).with("requiredCapabilities", needed))
	default:
		return message{Result: value(`{"resultType":"input_required"}`).with("inputRequests", questions)}
	}
	return response
}
