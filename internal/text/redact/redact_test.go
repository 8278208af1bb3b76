package redact_test

import (
	"encoding/base64"
	"net/http"
	"strings"
	"testing"

	"authlab/internal/text/redact"
)

const (
	secret = "s3cr+t/value-0123456789"
	jwt    = "eyJhbGciOiJFUzI1NiJ9.eyJzdWIiOiJhIn0.c2lnbmF0dXJl"
)

func check(t *testing.T, redacted func(string) string, cases map[string]string) {
	t.Helper()
	for text, want := range cases {
		if want == "" {
			want = text
		}
		if got := redacted(text); got != want {
			t.Errorf("%s\n got %s\nwant %s", text, got, want)
		}
	}
}

func TestTextLosesKnownSecretsAndWhatLooksLikeOne(t *testing.T) {
	check(t, redact.New(secret, "demo", "secret", "").Text, map[string]string{
		"bad " + secret + ".":                     "bad REDACTED.",
		"bad s3cr%2Bt%2Fvalue-0123456789":         "bad REDACTED",
		"cut: " + secret[:8] + "...":              "cut: REDACTED...",
		"half: " + secret[:17]:                    "half: REDACTED",
		"got " + jwt:                              "got REDACTED",
		"demo, but not demonstration or a secret": "REDACTED, but not demonstration or a secret",
		"refused Basic " + base64.StdEncoding.EncodeToString([]byte("id:hunter2")): "refused Basic REDACTED",
		"Basic authentication is required":                                         "",
	})
}

func TestMessageLosesFieldsThatAreNamedLikeASecret(t *testing.T) {
	check(t, redact.New().Message, map[string]string{
		"grant_type=authorization_code&code=abc&code_verifier=v": "grant_type=authorization_code&code=REDACTED&code_verifier=REDACTED",
		`{"accessToken":"abc","token_type":"Bearer"}`:            `{"accessToken":"REDACTED","token_type":"Bearer"}`,
		`{"refresh_token":"cut sho`:                              `{"refresh_token":"REDACTED"`,
		`{"kty":"EC","x":"public","d":"private"}`:                `{"kty":"EC","x":"public","d":"REDACTED"}`,
		"https://id:pw@example.com/?state=s":                     "https://id:REDACTED@example.com/?state=s",
		"scope=read&client_id=app":                               "",
	})
}

func TestOutputKeepsAnErrorCodeAndLosesSecrets(t *testing.T) {
	check(t, redact.New().Output, map[string]string{
		`Error { code: 'ECONNREFUSED' }`:                  "",
		`{"code":"invalid_client"}`:                       "",
		"token: expired":                                  "",
		`{ client_secret: 'abc', codeVerifier: "def" }`:   `{ client_secret: 'REDACTED', codeVerifier: "REDACTED" }`,
		"GET http://localhost/cb?code=abc&state=s failed": "GET http://localhost/cb?code=REDACTED&state=s failed",
	})
}

func TestHeadersKeepOnlyTheScheme(t *testing.T) {
	sent := http.Header{"Authorization": {"DPoP abc"}, "X-Api-Key": {"abc"}, "Www-Authenticate": {`Bearer scope="read"`}}
	clean := redact.New().Headers(sent)
	got := strings.Join([]string{clean.Get("Authorization"), clean.Get("X-Api-Key"), clean.Get("Www-Authenticate"), sent.Get("X-Api-Key")}, "|")
	if want := `DPoP REDACTED|REDACTED|Bearer scope="read"|abc`; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestPasswordsAreFoundHoweverTheNameIsEncoded(t *testing.T) {
	check(t, redact.Passwords, map[string]string{
		"username=alice&password=pw":   "username=alice&password=REDACTED",
		"%70assword=pw":                "%70assword=REDACTED",
		`{"Password":"pw","code":"c"}`: `{"Password":"REDACTED","code":"c"}`,
	})
}
