package stdio

import (
	"bytes"
	"encoding/json"
	"strings"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"authlab/internal/httpio"
	"authlab/internal/oauth/jwtutil"
)

// MCP has two kinds of handshake. Up to lastOlder a client begins with initialize; from modernVersion each request says all about itself.
const (
	lastOlder     = "2025-11-25"
	modernVersion = "2026-07-28"
)

const (
	methodInitialize = "initialize"
	methodDiscover   = "server/discover"
	methodListen     = "subscriptions/listen"
	methodCancelled  = "notifications/cancelled"
	methodLog        = "notifications/message"
	methodAgreed     = "notifications/subscriptions/acknowledged"
)

func olderVersions() []string { return []string{lastOlder, "2025-06-18", "2025-03-26", "2024-11-05"} }

// message is any JSON-RPC message. What the bridge has no reason to read stays as it came.
type message struct {
	Version string `json:"jsonrpc"`
	ID      value  `json:"id,omitempty"`
	Method  string `json:"method,omitempty"`
	Params  value  `json:"params,omitempty"`
	Result  value  `json:"result,omitempty"`
	Error   value  `json:"error,omitempty"`
	// unreadable is set on a stand-in for a response that could not be read.
	unreadable error
}

func (m message) isResponse() bool { return m.Method == "" }
func (m message) isRequest() bool  { return m.Method != "" && m.ID != nil }

// isWellFormed refuses, among others, a call with no ID, which a server might carry out and never answer.
func (m message) isWellFormed() bool {
	if m.isResponse() {
		return m.ID != nil && (m.Result != nil) != (m.Error != nil)
	}
	return m.ID != nil || httpio.IsNotification(m.Method)
}

// version is the revision that a request names for itself, which only modern ones do.
func (m message) version() string { return m.Params.at("_meta", mcp.MetaKeyProtocolVersion).text() }
func (m message) isModern() bool  { return m.version() >= modernVersion }

// line is the message on one line, whatever white space it came with.
func (m message) line() []byte {
	if m.Version = "2.0"; !m.isResponse() {
		m.Result, m.Error = nil, nil
	}
	return append(encode(m), '\n')
}

func failure(code int64, text string) message {
	return message{Error: encode(httpio.RPCError{Code: code, Message: text})}
}

// readAll returns the message in text, or those of a batch.
func readAll(text []byte) (messages []message, batch bool, err error) {
	if bytes.HasPrefix(bytes.TrimSpace(text), []byte("[")) {
		err = json.Unmarshal(text, &messages)
		return messages, true, err
	}
	messages = make([]message, 1)
	err = json.Unmarshal(text, &messages[0])
	return messages, false, err
}

// value is JSON text, or nil for a member that is absent. Its methods leave it as it is.
type value []byte

const emptyObject = "{}"

func (v value) MarshalJSON() ([]byte, error) { return json.RawMessage(v).MarshalJSON() }

func (v *value) UnmarshalJSON(text []byte) error {
	if string(text) != "null" {
		*v = bytes.Clone(text)
	}
	return nil
}

func encode[T any](from T) value {
	var text bytes.Buffer
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false)
	_ = encoder.Encode(from) // it is text, numbers and JSON that has been read
	return bytes.TrimSpace(text.Bytes())
}

// members are none for anything but an object.
func (v value) members() jwtutil.Object {
	var members jwtutil.Object
	if json.Unmarshal(v, &members) != nil || members == nil {
		return jwtutil.Object{}
	}
	return members
}

func (v value) at(path ...string) value {
	for _, name := range path {
		if v = value(v.members()[name]); string(v) == "null" {
			return nil
		}
	}
	return v
}

func (v value) items() (items []value) {
	_ = json.Unmarshal(v, &items) // anything but an array has none
	return items
}

func (v value) isTrue() bool { return string(v) == "true" }

func (v value) text() (text string) {
	_ = json.Unmarshal(v, &text) // any other type leaves it empty
	return text
}

// with returns the object with a member set, or removed if to is nil.
func (v value) with(name string, to value) value {
	members := v.members()
	if members[name] = json.RawMessage(to); to == nil {
		delete(members, name)
	}
	return encode(members)
}

func (v value) withMeta(name string, to value) value {
	return v.with("_meta", v.at("_meta").with(name, to))
}

// only returns the object with no members but these.
func (v value) only(names ...string) value {
	kept := value(emptyObject)
	for _, name := range names {
		kept = kept.with(name, v.at(name))
	}
	return kept
}

// same compares two IDs or tokens, which two parties may have escaped differently.
func same(a, b value) bool {
	return a != nil && (bytes.Equal(a, b) || strings.HasPrefix(string(a), `"`) && a.text() != "" && a.text() == b.text())
}
