package report

import (
	"cmp"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"authlab/internal/text/redact"
	"authlab/internal/traffic"
)

// The most of a check's detail, and of a body or a program's output, that a report keeps.
const (
	longestDetail = 1200
	longestBody   = 16 << 10
)

// scrubber takes secrets out of text, and only then cuts it: half of a secret would no longer be recognised.
type scrubber struct {
	known   *strings.Replacer
	secrets []string
}

func newScrubber(secrets []string) scrubber {
	var pairs []string
	// The longest first, since one secret may begin with another.
	for _, secret := range slices.SortedFunc(slices.Values(secrets), func(a, b string) int { return cmp.Compare(len(b), len(a)) }) {
		// Replacing a letter or two everywhere would hide the report, and show the secret.
		if len(secret) > 3 {
			pairs = append(pairs, secret, redact.Mark, url.QueryEscape(secret), redact.Mark)
		}
	}
	return scrubber{strings.NewReplacer(pairs...), secrets}
}

func (s scrubber) prose(text string) string {
	return cut(s.beginnings(redact.Tokens(s.known.Replace(text))), longestDetail)
}

// beginnings takes out what is left of a secret that a server, or a finding, quoted and cut short.
func (s scrubber) beginnings(text string) string {
	const telling = 12
	for _, secret := range s.secrets {
		if len(secret) <= telling {
			continue
		}
		parts := strings.Split(text, secret[:telling])
		for i, part := range parts[1:] {
			same := 0
			for same < min(len(part), len(secret)-telling) && part[same] == secret[telling+same] {
				same++
			}
			parts[i+1] = part[same:]
		}
		text = strings.Join(parts, redact.Mark)
	}
	return text
}

func (s scrubber) message(text string) string {
	return cut(s.beginnings(redact.Secrets(s.known.Replace(cut(text, 2*longestBody)))), longestBody)
}

// output goes by lines, because a form's field is taken to run to the end of the text. It keeps the end, where errors are.
func (s scrubber) output(text string) string {
	var scrubbed strings.Builder
	for line := range strings.Lines(s.known.Replace(text)) {
		line, ended := strings.CutSuffix(line, "\n")
		if scrubbed.WriteString(redact.Secrets(line)); ended {
			scrubbed.WriteByte('\n')
		}
	}
	return strings.ToValidUTF8(scrubbed.String()[max(0, scrubbed.Len()-longestBody):], "")
}

func (s scrubber) header(header http.Header) http.Header {
	scrubbed := http.Header{}
	for name, values := range header {
		for _, value := range values {
			if strings.HasSuffix(strings.ToLower(name), "cookie") || strings.EqualFold(name, "Mcp-Session-Id") {
				value = redact.Mark
			}
			scrubbed[name] = append(scrubbed[name], cut(redact.New().Header(name, s.known.Replace(value)), longestDetail))
		}
	}
	return scrubbed
}

func (s scrubber) exchange(e *traffic.Exchange) *traffic.Exchange {
	return &traffic.Exchange{
		Method: e.Method, URL: s.message(e.URL), RequestHeader: s.header(e.RequestHeader), RequestBody: s.message(e.RequestBody),
		Status: e.Status, Header: s.header(e.Header), Body: s.message(e.Body),
	}
}

func cut(text string, longest int) string {
	if len(text) <= longest {
		return text
	}
	return strings.ToValidUTF8(text[:longest], "") + "..."
}

func (r *Report) redact(secrets []string) {
	s := newScrubber(secrets)
	r.URL = s.message(r.URL)
	for i, c := range r.Checks {
		c.Detail, c.Fix, c.Output = s.prose(c.Detail), s.prose(c.Fix), s.output(c.Output)
		c.Exchanges = slices.Clone(c.Exchanges)
		for j, e := range c.Exchanges {
			c.Exchanges[j] = s.exchange(e)
		}
		r.Checks[i] = c
	}
	for i := range r.Mistakes {
		r.Mistakes[i].Note = s.prose(r.Mistakes[i].Note)
	}
	for i := range r.Clients {
		r.Clients[i].Why = s.prose(r.Clients[i].Why)
	}
}
