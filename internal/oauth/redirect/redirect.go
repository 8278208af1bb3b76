// Package redirect compares redirect URIs.
package redirect

import (
	"strconv"
	"strings"

	"authlab/internal/text/pattern"
)

// loopback splits a loopback URI round its port. It works on the text, because everything
// but the port must match byte for byte, and a URL parser forgives too much.
var loopback = pattern.Lazy(`^((?i:https?://(?:localhost|127\.0\.0\.1|\[::1\])))(?::([0-9]{1,5}))?([/?].*)?$`)

// WithoutPort returns a loopback URI with its port removed.
func WithoutPort(uri string) (string, bool) {
	parts := loopback.FindStringSubmatch(uri)
	if parts == nil {
		return "", false
	}
	if _, err := strconv.ParseUint(parts[2], 10, 16); parts[2] != "" && err != nil {
		return "", false
	}
	return parts[1] + parts[3], true
}

// Matches allows any port on loopback, where a native app takes whichever is free (RFC 8252 §7.3).
func Matches(registered, requested string) bool {
	if registered == requested {
		return true
	}
	a, aIsLoopback := WithoutPort(registered)
	b, bIsLoopback := WithoutPort(requested)
	return aIsLoopback && bIsLoopback && a == b
}

// Plain rewrites a loopback URI as URL libraries do: scheme and host in lower case, and / for no path.
func Plain(uri string) string {
	parts := loopback.FindStringSubmatch(uri)
	if parts == nil {
		return uri
	}
	origin, rest := strings.TrimSuffix(uri, parts[3]), parts[3]
	return strings.ToLower(origin) + "/" + strings.TrimPrefix(rest, "/")
}
