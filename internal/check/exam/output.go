package exam

import (
	"strings"

	"authlab/internal/lab/labapi"
	"authlab/internal/limit"
	"authlab/internal/oauth/jwtutil"
	"authlab/internal/text/pattern"
	"authlab/internal/text/redact"
	"authlab/internal/traffic"
)

// tail keeps the end of what is written to it, by one writer at a time.
type tail struct{ kept []byte }

func (t *tail) Write(data []byte) (int, error) {
	t.kept = append(t.kept, data...)
	if extra := len(t.kept) - 4*limit.ExamOutput; extra > 0 {
		t.kept = append(t.kept[:0], t.kept[extra:]...)
	}
	return len(data), nil
}

var verifierShape = pattern.Lazy(`[\w.~-]{43,128}`)

// redacted takes out secrets before it cuts, since half of one would not be recognised.
func (t *tail) redacted(seen transcript, configured []labapi.Login) string {
	text, secrets := string(t.kept), traffic.SecretsOf(seen)
	for _, client := range configured {
		secrets = append(secrets, client.Secret)
	}
	// A client that stopped before the token request has shown only its verifier's digest.
	for _, word := range verifierShape().FindAllString(text, -1) {
		digest := jwtutil.Digest(word)
		if seen.has(func(x *traffic.Exchange) bool { return x.Query().Get("code_challenge") == digest }) {
			secrets = append(secrets, word)
		}
	}
	text = strings.TrimSpace(redact.New(secrets...).Output(text))
	return strings.ToValidUTF8(text[max(0, len(text)-limit.ExamOutput):], "")
}
