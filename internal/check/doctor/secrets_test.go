package doctor_test

import (
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"authlab/internal/check/doctor"
	"authlab/internal/check/report"
	lt "authlab/internal/testkit/labtest"
)

func everyForm(t *testing.T, result *report.Report) string {
	t.Helper()
	var all strings.Builder
	lt.Must(t, json.NewEncoder(&all).Encode(result))
	lt.Must(t, result.WriteJUnit(&all))
	return all.String()
}

func TestCredentialsThatAnIssuerEchoesAreNotReported(t *testing.T) {
	t.Parallel()
	address := site{replace: map[string]http.HandlerFunc{"/token": func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		w.WriteHeader(http.StatusUnauthorized)
		_, _ = fmt.Fprintf(w, `{"error":"invalid_client","error_description":"refused %s"}`, r.Header.Get("Authorization"))
	}}}.start(t)
	shown := everyForm(t, examine(t, address, doctor.Options{ClientID: "app", ClientSecret: "hunter2", Evidence: true}))
	lt.Contains(t, shown, "refused Basic REDACTED")
	lt.Lacks(t, shown, "hunter2", base64.RawStdEncoding.EncodeToString([]byte("app:hunter2")))
}

func TestAnEchoedTokenIsRedactedBeforeItIsCut(t *testing.T) {
	t.Parallel()
	const token = "opaque-0123456789-abcdefghijklmnopqrstuvwxyz"
	for _, padding := range []int{340, 360, 380, 392} {
		address := site{replace: map[string]http.HandlerFunc{"/{$}": func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("WWW-Authenticate", "Bearer")
			http.Error(w, strings.Repeat("x", padding)+" "+strings.TrimPrefix(r.Header.Get("Authorization"), "Bearer "), http.StatusUnauthorized)
		}}}.start(t)
		shown := everyForm(t, examine(t, address, doctor.Options{Token: token, Evidence: true}))
		lt.Contains(t, shown, "xxx REDACTED")
		lt.Lacks(t, shown, token[:7])
	}
}

func TestAnErrorThatAsksToSignInIsOneFindingWithItsCode(t *testing.T) {
	t.Parallel()
	address := site{replace: map[string]http.HandlerFunc{"/{$}": func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		_, _ = fmt.Fprint(w, `{"jsonrpc":"2.0","id":1,"error":{"code":1,"message":"Please sign in first"}}`)
	}}}.start(t)
	first := examine(t, address, doctor.Options{}).Checks[0]
	lt.Equal(t, string(first.Status)+" "+first.Code, "fail challenge_missing")
}
