// Package redact removes secrets from recorded text. It works on the text, not on a parse of it,
// because a body that is cut short or malformed holds secrets too.
package redact

import (
	"net/url"
	"regexp"
	"slices"
	"strings"
)

// Mark stands where a secret was.
const Mark = "REDACTED"

var (
	formField = regexp.MustCompile(`([^=&?#\s]+)=[^&]*`)
	jsonField = regexp.MustCompile(`"([A-Za-z_]+)"\s*:\s*"(?:[^"\\]|\\.)*"?`)
	// A JWT, or one of fosite's codes and refresh tokens, under any name.
	token = regexp.MustCompile(`eyJ[\w-]{8,}(?:\.[\w-]*){0,4}|ory_[a-z]{2}_[\w.-]+`)
)

// Passwords removes passwords from a query, a form or JSON.
func Passwords(text string) string { return fields(text, "password") }

// Secrets removes tokens, codes and secrets from a URL, a form, JSON or a message.
func Secrets(text string) string {
	return Tokens(fields(text, "password", "access_token", "refresh_token", "id_token", "id_token_hint", "token",
		"code", "code_verifier", "client_secret", "client_assertion", "assertion", "csrf_token"))
}

// Tokens removes what has the shape of a token or code.
func Tokens(text string) string {
	if !strings.Contains(text, "eyJ") && !strings.Contains(text, "ory_") {
		return text
	}
	return token.ReplaceAllString(text, Mark)
}

// Header removes the secret from a header's value.
func Header(name, value string) string {
	switch strings.ToLower(name) {
	case "authorization", "proxy-authorization":
		if scheme, _, ok := strings.Cut(value, " "); ok && len(scheme) <= len("Bearer") {
			return scheme + " " + Mark
		}
		return Mark
	case "x-api-key", "api-key":
		return Mark
	}
	return Secrets(value)
}

func fields(text string, names ...string) string {
	secret := func(name string) bool { return slices.Contains(names, strings.ToLower(name)) }
	text = jsonField.ReplaceAllStringFunc(text, func(field string) string {
		if name := jsonField.FindStringSubmatch(field)[1]; secret(name) {
			return `"` + name + `":"` + Mark + `"`
		}
		return field
	})
	if trimmed := strings.TrimSpace(text); strings.HasPrefix(trimmed, "{") || strings.HasPrefix(trimmed, "[") {
		return text
	}
	return formField.ReplaceAllStringFunc(text, func(field string) string {
		encoded, _, _ := strings.Cut(field, "=")
		if name, err := url.QueryUnescape(encoded); err == nil && secret(strings.TrimPrefix(name, "\ufeff")) {
			return encoded + "=" + Mark
		}
		return field
	})
}
