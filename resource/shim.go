package resource

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"authlab/internal/compact"
	"authlab/internal/finding"
	"authlab/internal/limit"
	"authlab/internal/wire"
)

// completeRequest adds the jsonrpc and id members that hand-typed requests leave out, and returns the id.
// It makes no access decision, so it does not matter whether it reads the body as the SDK will.
func completeRequest(ctx context.Context, body []byte, strict bool) (completed []byte, id json.RawMessage, err error) {
	if trimmed := wire.TrimBOM(body); len(trimmed) < len(body) {
		if err := finding.RPCIncomplete.Tolerate(ctx, strict, "JSON with nothing before it", "a byte-order mark"); err != nil {
			return nil, nil, err
		}
		body = trimmed
	}
	if err := wire.CheckJSON(body); err != nil {
		return nil, nil, err
	}
	body = bytes.TrimSpace(body)
	if body[0] == '[' {
		return body, nil, checkBatchSize(body)
	}
	var message compact.Object
	_ = json.Unmarshal(body, &message) // any other value has no members
	if message["method"] == nil {
		return body, message["id"], nil // not a request: the SDK says what is wrong with it
	}
	var added, missing []string
	if message["jsonrpc"] == nil {
		added, missing = append(added, `"jsonrpc":"2.0",`), append(missing, "no jsonrpc")
	}
	id = message["id"]
	if id == nil && !wire.IsNotification(message.Text("method")) {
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

func checkBatchSize(body []byte) error {
	var batch []json.RawMessage
	if json.Unmarshal(body, &batch) == nil && len(batch) > limit.Batch {
		return finding.RPCRefused.Refuse(fmt.Sprintf("a batch of at most %d messages", limit.Batch), fmt.Sprint(len(batch)))
	}
	return nil
}

// completeAccept lets through a client that lists fewer reply formats than MCP asks for. The reply is JSON anyway.
func completeAccept(r *http.Request, strict bool) error {
	accept := strings.ToLower(strings.Join(r.Header.Values("Accept"), ", "))
	const both = "application/json, text/event-stream"
	r.Header.Set("Accept", both)
	if strings.Contains(accept, "application/json") && strings.Contains(accept, "text/event-stream") {
		return nil
	}
	return finding.AcceptIncomplete.Tolerate(r.Context(), strict, both, accept)
}
