package httpio

import (
	"encoding/json"
	"reflect"
	"testing"
)

// The shim may add jsonrpc and id, and must change nothing else.
func FuzzCompleteRequest(f *testing.F) {
	for _, seed := range []string{
		`{"method":"tools/call","params":{"name":"a"}}`, `{"jsonrpc":"2.0","id":null,"method":"ping"}`, `{"method":"notifications/x"}`,
		"\ufeff {\"method\":1} ", `[{"method":"ping"}]`, `{}`, `null`, ``, `{"method":"a","method":"notifications/b"}`,
		`{"method":"ping","ID":1,"JSONRPC":"2.0"}`, `{"m\u0065thod" : "ping", "\u0069d" : null }`, `{"method":null,"id":1e999}`, `{"method":"ping","id\u0000":1}`,
	} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		completed, _, err := CompleteRequest(t.Context(), body, false)
		if err != nil {
			return
		}
		if !json.Valid(completed) {
			t.Fatalf("%q became invalid: %q", body, completed)
		}
		if again, _, err := CompleteRequest(t.Context(), completed, true); err != nil || string(again) != string(completed) {
			t.Fatalf("%q is still incomplete: %q, %v", completed, again, err)
		}
		var before, after map[string]json.RawMessage
		if json.Unmarshal(body, &before) != nil || json.Unmarshal(completed, &after) != nil {
			return
		}
		if got, want := readEnvelope(body), (envelope{before["jsonrpc"], before["id"], before["method"]}); !reflect.DeepEqual(got, want) {
			t.Fatalf("%q was read as %s, but encoding/json reads %s", body, got, want)
		}
		for _, added := range []string{"jsonrpc", "id"} {
			if before[added] == nil {
				delete(after, added)
			}
		}
		if !reflect.DeepEqual(before, after) {
			t.Fatalf("%q became %q", body, completed)
		}
	})
}
