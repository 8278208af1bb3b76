package proxy

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"unicode"

	"authlab/internal/finding"
	"authlab/internal/httpio"
	"authlab/internal/limit"
	"authlab/internal/oauth/jwtutil"
)

const methodCall = "tools/call"

// message is what decides the scopes of one JSON-RPC message. A response has no method.
type message struct {
	id           json.RawMessage
	method, tool string
	inBatch      bool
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
	if err != nil {
		return m, err
	}
	m.id = members["id"]
	if members["method"] == nil {
		return m, nil
	}
	if m.method, err = readName(members, "method"); err != nil {
		return m, err
	}
	if m.method != methodCall {
		if fold(strings.TrimSpace(m.method)) == fold(methodCall) || httpio.IsNotification(m.method) && strings.Contains(m.method, "..") {
			err = finding.BodyAmbiguous.Refuse("a method spelt as MCP spells it", m.method)
		}
		return m, err
	}
	params, err := readObject(members["params"], "name")
	if err != nil {
		return m, err
	}
	m.tool, err = readName(params, "name")
	return m, err
}

// readObject refuses another spelling of a key that matters: we would miss it, and a lenient parser would not.
func readObject(raw json.RawMessage, keysThatMatter ...string) (jwtutil.Object, error) {
	var members jwtutil.Object
	if json.Unmarshal(raw, &members) != nil || members == nil {
		return nil, finding.RPCRefused.Refuse("a JSON object with "+strings.Join(keysThatMatter, " and "), "another JSON value, or none")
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

// checkKeys walks one value, and refuses an object with two keys that some parser would take for one.
func checkKeys(decoder *json.Decoder) error {
	open, err := decoder.Token()
	if _, nested := open.(json.Delim); err != nil || !nested {
		return err
	}
	seen := map[string]string{}
	for decoder.More() {
		if open == json.Delim('{') {
			token, err := decoder.Token()
			if err != nil {
				return err
			}
			key, _ := token.(string)
			if earlier, repeated := seen[fold(key)]; repeated {
				return finding.BodyAmbiguous.Refuse("each key once, whatever its case", fmt.Sprintf("%q and %q", earlier, key))
			}
			if strings.ContainsAny(key, "\x00\ufffd") {
				return finding.BodyAmbiguous.Refuse("keys with no NUL and no lone surrogate", fmt.Sprintf("%q", key))
			}
			seen[fold(key)] = key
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

// checkHeaders refuses headers that would have the upstream read or route the body in another way.
func checkHeaders(header http.Header, messages []message) error {
	if encoding := strings.Join(header.Values("Content-Encoding"), ", "); encoding != "" && encoding != "identity" {
		return finding.BodyAmbiguous.Refuse("no Content-Encoding", encoding)
	}
	if mediaType := httpio.MediaType(header); mediaType != "application/json" {
		return finding.RPCRefused.Refuse("Content-Type: application/json", mediaType).As(http.StatusUnsupportedMediaType, "")
	}
	for _, m := range messages {
		for _, method := range header.Values("Mcp-Method") {
			if method != m.method {
				return finding.BodyAmbiguous.Refuse("Mcp-Method: "+m.method, method)
			}
		}
		for _, name := range header.Values("Mcp-Name") {
			encoded := "=?base64?" + base64.StdEncoding.EncodeToString([]byte(m.tool)) + "?="
			if m.method == methodCall && name != m.tool && name != encoded {
				return finding.BodyAmbiguous.Refuse("Mcp-Name: "+m.tool, name)
			}
		}
	}
	return nil
}
