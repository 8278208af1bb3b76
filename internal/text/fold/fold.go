// Package fold compares names that differ only in their letter case and separators.
package fold

import (
	"strings"
	"unicode"
)

// Name makes one name of access_token, accessToken and Access-Token.
func Name(name string) string {
	return strings.Map(func(r rune) rune {
		if r == '_' || r == '-' || r == ' ' {
			return -1
		}
		return unicode.ToLower(r)
	}, name)
}
