package exam

import (
	"slices"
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
	const enough = 64 * limit.ExamOutput // most of what a spinner writes is gone once it is plain text
	if t.kept = append(t.kept, data...); len(t.kept) > 2*enough {
		t.kept = append(t.kept[:0], t.kept[len(t.kept)-enough:]...)
	}
	return len(data), nil
}

var (
	toLineStart = pattern.Lazy(`\x1b\[[01]?G|\x1b\[\d+D`)
	toRight     = pattern.Lazy(`\x1b\[\d*[CG]|\t`)
	// These are the control sequences, strings and escapes of ECMA-48, and then any other control character.
	escape = pattern.Lazy(`\x1b\[[0-?]*[ -/]*[@-~]|\x1b[\]PX^_][^\a\x1b\n]*(\a|\x1b\\)?|\x1b[ -/]*[0-~]|[\x00-\x09\x0b\x0c\x0e-\x1f\x7f-\x{9f}]`)
)

// plain returns the text without terminal escapes. Of a line that was drawn several times, the last drawing is kept.
func (t *tail) plain() string {
	text := toLineStart().ReplaceAllString(strings.ToValidUTF8(string(t.kept), ""), "\r")
	text = escape().ReplaceAllString(toRight().ReplaceAllString(text, " "), "")
	var lines []string
	for line := range strings.Lines(text) {
		if line = strings.TrimRight(line, " \r\n"); line != "" {
			lines = append(lines, line[strings.LastIndex(line, "\r")+1:])
		}
	}
	return strings.Join(slices.Compact(lines), "\n")
}

var verifierShape = pattern.Lazy(`[\w.~-]{43,128}`)

// redacted takes out secrets before it cuts, since half of one would not be recognised.
func redacted(text string, seen transcript, configured []labapi.Login) string {
	secrets := traffic.SecretsOf(seen)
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
