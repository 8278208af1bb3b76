package trace

import (
	"net/http"
	"net/url"

	"authlab/internal/finding"
	"authlab/internal/text/redact"
)

// basic returns the client's ID and secret from HTTP Basic, where both are form-encoded (RFC 6749 §2.3.1).
func (e *exchange) basic() (name, password string, ok bool) {
	name, password, ok = (&http.Request{Header: e.request.header}).BasicAuth()
	decode := func(text string) string {
		if decoded, err := url.QueryUnescape(text); err == nil {
			return decoded
		}
		return text
	}
	return decode(name), decode(password), ok
}

// basicNameMayBeSecret is true of a name that no client is known to have: people swap the two, or send a key alone.
func (e *exchange) basicNameMayBeSecret() bool {
	_, password, _ := e.basic()
	return e.status >= http.StatusBadRequest && (password == "" || e.foreign || e.found(finding.ClientUnknown) != nil)
}

// secrets returns the values that the exchange shows to be secret, by where they stand.
func (e *exchange) secrets() []string {
	var secrets []string
	for _, text := range []string{e.query, e.request.body, e.response.header.Get("Location"), e.response.body} {
		secrets = append(secrets, redact.Find(text)...)
	}
	if name, password, ok := e.basic(); ok {
		if secrets = append(secrets, password); e.basicNameMayBeSecret() {
			secrets = append(secrets, name, finding.ASCII(name))
		}
	}
	if token := tokenIn(e.request.header); redact.LooksRandom(token) {
		secrets = append(secrets, token)
	}
	return secrets
}

func hideIn(f *finding.Finding, hide func(string) string) {
	f.Summary, f.Expected, f.Got, f.Fix = hide(f.Summary), hide(f.Expected), hide(f.Got), hide(f.Fix)
}
