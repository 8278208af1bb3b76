package proxy

import (
	"bytes"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"authlab/internal/finding"
	"authlab/internal/httpio"
	"authlab/internal/limit"
	"authlab/internal/oauth/jwtutil"
)

const (
	methodCall   = "tools/call"
	methodListen = "subscriptions/listen"
)

// message is what decides the scopes of one JSON-RPC message. A response has no method.
type message struct {
	method, tool string
	params       jwtutil.Object
	inBatch      bool
}

// requestID returns the ID that a refusal of body should carry, however faulty the rest is.
func requestID(body []byte) json.RawMessage {
	var members jwtutil.Object
	if json.Unmarshal(body, &members) != nil || members["method"] == nil {
		return nil
	}
	if id := members["id"]; id != nil && utf8.Valid(id) && strings.ContainsRune(`"-0123456789`, rune(id[0])) {
		return id
	}
	return nil
}

// readMessages reads a body that every JSON parser reads alike, and refuses any other.
// The scope check is made on our reading but the call is made on the upstream's.
func readMessages(body []byte) ([]message, error) {
	if err := httpio.CheckJSON(body); err != nil {
		return nil, err
	}
	decoder := json.NewDecoder(bytes.NewReader(body))
	decoder.UseNumber()
	if err := checkKeys(decoder); err != nil {
		return nil, err
	}
	var batch []json.RawMessage
	inBatch := bytes.TrimSpace(body)[0] == '['
	if !inBatch {
		batch = []json.RawMessage{body}
	} else if json.Unmarshal(body, &batch) != nil || len(batch) == 0 || len(batch) > limit.Batch {
		return nil, finding.RPCRefused.Refuse(fmt.Sprintf("a batch of 1 to %d messages", limit.Batch), fmt.Sprint(len(batch)))
	}
	messages := make([]message, len(batch))
	for i, raw := range batch {
		m, err := readMessage(raw)
		if err != nil {
			return nil, err
		}
		m.inBatch = inBatch
		messages[i] = m
	}
	return messages, nil
}

func readMessage(raw json.RawMessage) (m message, err error) {
	members, err := readObject(raw, "method", "params")
	if err != nil || members["method"] == nil {
		return m, err
	}
	if m.method, err = readName(members, "method"); err != nil {
		return m, err
	}
	if misspelt(m.method, methodCall) || httpio.IsNotification(m.method) && strings.Contains(m.method, "..") {
		return m, finding.BodyAmbiguous.Refuse("a method spelt as MCP spells it", m.method)
	}
	switch params := members["params"]; {
	case m.method == methodCall:
		if m.params, err = readObject(params, "name"); err == nil {
			m.tool, err = readName(m.params, "name")
		}
	case m.method == methodListen:
		m.params, err = readObject(params, "notifications")
	case bytes.HasPrefix(params, []byte("{")):
		m.params, err = readObject(params)
	}
	return m, err
}

func misspelt(text, proper string) bool {
	return text != proper && fold(strings.TrimSpace(text)) == fold(proper)
}

// readObject reads an envelope or its params, where a lenient parser takes other spellings of a key for the same one.
// Deeper down the keys are the user's data, in which http_proxy and HTTP_PROXY are two.
func readObject(raw json.RawMessage, keysThatMatter ...string) (jwtutil.Object, error) {
	var members jwtutil.Object
	if json.Unmarshal(raw, &members) != nil || members == nil {
		return nil, finding.RPCRefused.Refuse("a JSON object with "+strings.Join(keysThatMatter, " and "), "another JSON value, or none")
	}
	seen := map[string]string{}
	for _, key := range slices.Backward(slices.Sorted(maps.Keys(members))) {
		if other, repeated := seen[fold(key)]; repeated {
			return nil, finding.BodyAmbiguous.Refuse("each key once, whatever its case", fmt.Sprintf("%q and %q", other, key))
		}
		seen[fold(key)] = key
		if strings.ContainsAny(key, "\x00\ufffd") {
			return nil, finding.BodyAmbiguous.Refuse("keys with no NUL and no lone surrogate", fmt.Sprintf("%q", key))
		}
	}
	for key := range members {
		for _, proper := range keysThatMatter {
			if key != proper && fold(strings.NewReplacer("_", "", "-", "").Replace(key)) == fold(proper) {
				return nil, finding.BodyAmbiguous.Refuse("the key "+proper, key)
			}
		}
	}
	return members, nil
}

func readName(members jwtutil.Object, key string) (string, error) {
	name := members.Text(key)
	if name == "" || strings.ContainsFunc(name, isUnreliable) {
		return "", finding.BodyAmbiguous.Refuse(key+" as a string of printable characters", string(members[key]))
	}
	return name, nil
}

// isUnreliable is true of a character that some parser drops, stops at or replaces.
func isUnreliable(r rune) bool { return unicode.IsControl(r) || r == unicode.ReplacementChar }

// checkKeys walks one value, and refuses an object with a key twice: some parsers keep the first, and some the last.
func checkKeys(decoder *json.Decoder) error {
	open, err := decoder.Token()
	if _, nested := open.(json.Delim); err != nil || !nested {
		return err
	}
	seen := map[string]bool{}
	for decoder.More() {
		if open == json.Delim('{') {
			token, err := decoder.Token()
			if err != nil {
				return err
			}
			key, _ := token.(string)
			if seen[key] {
				return finding.BodyAmbiguous.Refuse("each key once", fmt.Sprintf("%q twice", key))
			}
			seen[key] = true
		}
		if err := checkKeys(decoder); err != nil {
			return err
		}
	}
	_, err = decoder.Token()
	return err
}

// fold goes both ways because Unicode has letters, such as the long s and the Kelvin sign, that meet ASCII in only one.
func fold(text string) string { return strings.ToLower(strings.ToUpper(text)) }
