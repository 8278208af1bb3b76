// Package redact removes secrets from recorded text. It works on the text, not on a parse of it,
// because a body that is cut short or malformed holds secrets too.
package redact

import (
	"cmp"
	"net/url"
	"slices"
	"strings"

	"authlab/internal/text/fold"
	"authlab/internal/text/pattern"
)

// Mark stands where a secret was.
const Mark = "REDACTED"

var (
	formField = pattern.Lazy(`([^=&?#\s]+)(=|%3[Dd])([^&]*)`)
	jsonField = pattern.Lazy(`"([\w-]+)"\s*:\s*"((?:[^"\\]|\\.)*)"?`)
	// A member of JSON that is itself inside a JSON string.
	nestedField = pattern.Lazy(`\\"([\w-]+)\\"\s*:\s*\\"([^"\\]*)(?:\\")?`)
	quotedField = pattern.Lazy(`'([\w-]+)'\s*:\s*'([^']*)'?`)
	// A field inside another's value, or in a form that was joined or encoded wrongly.
	innerField  = pattern.Lazy(`([\w-]+)=([^&;,\s"']+)`)
	bearerValue = pattern.Lazy(`(?i)^Bearer +[^\s=]+=*$`) // which a challenge is not
	userInfo    = pattern.Lazy(`(://[^/:@\s"]*:)[^/@\s"]+@`)
	random      = pattern.Lazy(`^[\w.~+/=|:-]{16,}$`)

	secretName = pattern.Lazy(`(?i)^(code|(code_?)?verifier|(device|auth|authorization)_?code|id_token_hint)$|(token|secret|assertion|passw(or)?d|(api|private)[_-]?key)$`)
)

// Passwords removes passwords from a query, a form or JSON.
func Passwords(text string) string {
	if !mayEscapeLetters(text) && !strings.Contains(strings.ToLower(text), "password") {
		return text // spares most requests the search
	}
	return fields(text, func(name, _ string) bool { return strings.EqualFold(name, "password") })
}

// mayEscapeLetters is false if the only escapes are of punctuation, as in a form's URLs and scopes. %25 may begin a second one.
func mayEscapeLetters(text string) bool {
	for {
		var found bool
		if _, text, found = strings.Cut(text, "%"); !found {
			return false
		}
		if !strings.HasPrefix(text, "2") && !strings.HasPrefix(text, "3") || strings.HasPrefix(text, "25") {
			return true
		}
	}
}

// Find returns the values that [Redactor.Message] would remove because of their names, if they are too long to be ordinary words.
func Find(text string) []string {
	var found []string
	secret := isSecret(text)
	fields(text, func(name, value string) bool {
		if secret(name, value) && (LooksRandom(value) || strings.HasSuffix(name, "secret")) {
			found = append(found, value)
		}
		return false
	})
	return found
}

func isSecret(text string) func(name, value string) bool {
	hasKey := strings.Contains(text, "kty")
	return func(name, value string) bool {
		switch name {
		case "d", "p", "q", "dp", "dq", "qi", "k", "r", "t", "priv": // a JWK's private members (RFC 7518 §6)
			return hasKey || LooksRandom(value)
		}
		return secretName.MatchString(name) || NamesToken(name)
	}
}

var tokenName = pattern.Lazy(`^(?:x|http|xforwarded)?(?:mcp)?(?:(?:access|auth|oauth|api|bearer|id|jwt)?token|apikey|bearer|jwt|auth|authori[sz]ation|authentication)$`)

// NamesToken reports whether the name of a header, a cookie or a field promises a credential, however it is spelt.
func NamesToken(name string) bool { return tokenName.MatchString(fold.Name(name)) }

// LooksRandom reports whether a value could be a generated secret.
func LooksRandom(value string) bool { return random.MatchString(value) }

// IsSecretHeader reports whether a header's name says that it carries a credential.
func IsSecretHeader(name string) bool {
	name = strings.ToLower(name)
	has := func(word string) bool { return strings.Contains(name, word) }
	ends := func(word string) bool { return strings.HasSuffix(name, word) }
	return !strings.HasPrefix(name, "access-control-") && (name == "dpop" || NamesToken(name) ||
		slices.ContainsFunc([]string{"token", "secret", "passw", "cookie", "credential", "signature", "assertion"}, has) ||
		slices.ContainsFunc([]string{"key", "authorization", "-auth"}, ends))
}

// fields replaces the value of each JSON member or form field that is secret.
func fields(text string, secret func(name, value string) bool) string {
	text = members(text, secret)
	if trimmed := strings.TrimSpace(text); strings.HasPrefix(trimmed, "{") || strings.HasPrefix(trimmed, "[") {
		return text
	}
	return formField().ReplaceAllStringFunc(text, func(field string) string {
		encoded, _, paired := strings.Cut(field, "=")
		whole, _ := url.QueryUnescape(field) // one that does not decode is judged as it is
		name, value, _ := strings.Cut(cmp.Or(whole, field), "=")
		// A value can be JSON or another form, with fields of its own.
		hides := paired && secret(strings.TrimPrefix(name, "\ufeff"), value) || strings.ContainsAny(value, `"'`) && members(value, secret) != value
		if !paired {
			encoded, value = "", whole
		}
		for _, inner := range innerField().FindAllStringSubmatch(value, -1) {
			hides = secret(inner[1], inner[2]) || hides
		}
		if !hides {
			return field
		}
		return strings.TrimPrefix(encoded+"="+Mark, "=")
	})
}

func members(text string, secret func(name, value string) bool) string {
	for quote, pattern := range map[string]pattern.Pattern{`"`: jsonField, `'`: quotedField, `\"`: nestedField} {
		text = pattern().ReplaceAllStringFunc(text, func(field string) string {
			if match := pattern.FindStringSubmatch(field); secret(match[1], match[2]) {
				return quote + match[1] + quote + ":" + quote + Mark + quote
			}
			return field
		})
	}
	return text
}
