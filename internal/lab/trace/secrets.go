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

// clientName returns the client ID of a request to the issuer, and whether it may really be a secret.
// That is so of one that no client is known to have: people swap the two, or send a key alone.
func (e *exchange) clientName(params url.Values) (name string, mayBeSecret bool) {
	name, password, basic := e.basic()
	if !basic {
		name, password = params.Get("client_id"), params.Get("client_secret")
	}
	if e.status < http.StatusBadRequest || !basic && password == "" {
		return name, false
	}
	return name, password == "" || e.found(finding.ClientUnknown) != nil || e.foreign && (basic || e.status == http.StatusUnauthorized)
}

// secrets returns the values that the exchange shows to be secret, by where they stand.
func (e *exchange) secrets() []string {
	var secrets []string
	for _, text := range []string{e.query, e.request.body, e.response.header.Get("Location"), e.response.body} {
		secrets = append(secrets, redact.Find(text)...)
	}
	if _, password, ok := e.basic(); ok {
		secrets = append(secrets, password)
	}
	if name, mayBeSecret := e.clientName(e.params()); mayBeSecret {
		secrets = append(secrets, name, finding.ASCII(name))
	}
	if token := tokenIn(e.request.header); redact.LooksRandom(token) {
		secrets = append(secrets, token)
	}
	return secrets
}

func hideIn(f *finding.Finding, hide func(string) string) {
	f.Summary, f.Expected, f.Got, f.Fix = hide(f.Summary), hide(f.Expected), hide(f.Got), hide(f.Fix)
}
