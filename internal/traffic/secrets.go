package traffic

import (
	"net/http"
	"slices"
	"strings"

	"authlab/internal/finding"
	"authlab/internal/text/redact"
)

// Secrets returns the values that the exchange shows to be secret, by where they stand.
func (x *Exchange) Secrets() []string {
	var secrets []string
	for _, text := range []string{x.RawQuery(), x.RequestBody, x.Location()} {
		secrets = append(secrets, redact.Find(text)...)
	}
	if !x.AsksForMetadata() { // which is public, and can be very long
		secrets = append(secrets, redact.Find(x.Body)...)
	}
	_, credentials, _ := strings.Cut(x.RequestHeader.Get("Authorization"), " ")
	if id, secret, ok := x.Basic(); ok {
		secrets = append(secrets, credentials, secret, id+":"+secret)
	} else if credentials = strings.TrimSpace(credentials); redact.LooksRandom(credentials) {
		secrets = append(secrets, credentials)
	}
	if x.ClientIDMayBeSecret() {
		secrets = append(secrets, x.ClientID(), finding.ASCII(x.ClientID()))
	}
	return secrets
}

// ClientIDMayBeSecret reports whether the issuer refused credentials whose ID no client is known to have.
// People swap the ID and the secret, or send a key alone.
func (x *Exchange) ClientIDMayBeSecret() bool {
	_, secret, basic := x.Basic()
	if !basic {
		secret = x.Params().Get("client_secret")
	}
	if x.Status < http.StatusBadRequest || !basic && secret == "" {
		return false
	}
	// authlab's issuer says what it knows. Its findings have no party, and each is of one of its kinds.
	if reported := x.FirstError(); reported != nil && reported.Party == "" &&
		slices.ContainsFunc(finding.Kinds(), func(kind finding.Kind) bool { return kind.Code == reported.Code }) {
		return secret == "" || reported.Code == finding.ClientUnknown.Code
	}
	return secret == "" || basic || x.Status == http.StatusUnauthorized
}

// SecretsOf returns the secrets of all the exchanges. A value that is a secret in one is a secret in any other.
func SecretsOf(exchanges []*Exchange) (secrets []string) {
	for _, x := range exchanges {
		secrets = append(secrets, x.Secrets()...)
	}
	return secrets
}

// Redacted returns a copy that can be shared.
func (x *Exchange) Redacted(r *redact.Redactor) *Exchange {
	clean := x.Clone()
	clean.URL, clean.RequestBody, clean.Body = r.Message(x.URL), r.Message(x.RequestBody), r.Message(x.Body)
	clean.RequestHeader, clean.Header = r.Headers(x.RequestHeader), r.Headers(x.Header)
	for i, f := range clean.Findings {
		clean.Findings[i] = f.Edited(r.Text)
	}
	return clean
}
