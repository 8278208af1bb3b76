package proxy

import (
	"bytes"
	"encoding/json"
	"testing"
)

// Go's own decoder ignores case, keeps the last of two keys and stops after one value: a lenient upstream.
// Whatever is let through, it must read as we did.
func FuzzReadMessages(f *testing.F) {
	for _, seed := range []string{
		`{"id":1,"method":"tools/call","params":{"name":"a","arguments":{"name":"b"}}}`,
		`[{"method":"ping"},{"method":"tools/call","params":{"name":"a"}},{"id":2,"result":{}}]`,
		`{"method":"tools/call","params":{"name":"a","Name":"b"}}`, `{"method":"ping","METHOD":"tools/call"}`,
		`{"method":"tools/call","params":{"name":"a"},"paramſ":{"name":"b"}}`, `{} {}`, ` [ ] `, `null`,
	} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		ours, err := readMessages(body)
		if err != nil {
			return
		}
		if !ours[0].inBatch {
			body = bytes.Join([][]byte{[]byte("["), body, []byte("]")}, nil)
		}
		var theirs []struct {
			Method string
			Params json.RawMessage
		}
		if err := json.Unmarshal(body, &theirs); err != nil || len(theirs) != len(ours) {
			t.Fatalf("%d messages against %d: %v", len(ours), len(theirs), err)
		}
		for i, m := range theirs {
			var params struct{ Name string }
			if m.Method == methodCall {
				_ = json.Unmarshal(m.Params, &params)
			}
			if m.Method != ours[i].method || params.Name != ours[i].tool {
				t.Fatalf("we read %q %q, and they read %q %q", ours[i].method, ours[i].tool, m.Method, params.Name)
			}
		}
	})
}
