package httpio

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strings"

	fastjson "github.com/segmentio/encoding/json"

	"authlab/internal/finding"
	"authlab/internal/limit"
)

// CompleteRequest adds the jsonrpc and id members that hand-typed requests leave out, and returns the id.
// It makes no access decision, so it does not matter whether it reads the body as the SDK will.
func CompleteRequest(ctx context.Context, body []byte, strict bool) (completed []byte, id json.RawMessage, err error) {
	if trimmed := TrimBOM(body); len(trimmed) < len(body) {
		if err := finding.RPCIncomplete.Tolerate(ctx, strict, "JSON with nothing before it", "a byte-order mark"); err != nil {
			return nil, nil, err
		}
		body = trimmed
	}
	if err := CheckJSON(body); err != nil {
		return nil, nil, err
	}
	body = bytes.TrimSpace(body)
	if body[0] == '[' {
		return body, nil, checkBatchSize(body)
	}
	message := readEnvelope(body)
	if message.Method == nil {
		return body, message.ID, nil // not a request: the SDK says what is wrong with it
	}
	var added, missing []string
	if message.Version == nil {
		added, missing = append(added, `"jsonrpc":"2.0",`), append(missing, "no jsonrpc")
	}
	id = message.ID
	if id == nil && !message.isNotification() {
		added, missing = append(added, `"id":1,`), append(missing, "no id")
	}
	if len(added) == 0 {
		return body, id, nil
	}
	if err := finding.RPCIncomplete.Tolerate(ctx, strict, "jsonrpc and id", strings.Join(missing, " and ")); err != nil {
		return nil, id, err
	}
	if slices.Contains(missing, "no id") {
		id = json.RawMessage("1")
	}
	return slices.Concat([]byte("{"+strings.Join(added, "")), body[1:]), id, nil
}

type envelope struct {
	Version json.RawMessage `json:"jsonrpc"`
	ID      json.RawMessage `json:"id"`
	Method  json.RawMessage `json:"method"`
}

// readEnvelope uses the SDK's JSON library, which can match names exactly and is several times faster.
func readEnvelope(body []byte) (message envelope) {
	_, _ = fastjson.Parse(body, &message, fastjson.DontMatchCaseInsensitiveStructFields) // any other value has no members
	return message
}

func (e envelope) isNotification() bool {
	var method string
	return json.Unmarshal(e.Method, &method) == nil && IsNotification(method)
}

func checkBatchSize(body []byte) error {
	var batch []json.RawMessage
	if json.Unmarshal(body, &batch) == nil && len(batch) > limit.Batch {
		return finding.RPCRefused.Refuse(fmt.Sprintf("a batch of at most %d messages", limit.Batch), fmt.Sprint(len(batch)))
	}
	return nil
}

// CompleteAccept lets through a client that lists fewer reply formats than MCP asks for. The reply is JSON anyway.
func CompleteAccept(r *http.Request, strict bool) error {
	accept := strings.ToLower(strings.Join(r.Header.Values("Accept"), ", "))
	const both = "application/json, text/event-stream"
	r.Header.Set("Accept", both)
	if strings.Contains(accept, "application/json") && strings.Contains(accept, "text/event-stream") {
		return nil
	}
	return finding.AcceptIncomplete.Tolerate(r.Context(), strict, both, accept)
}
