// Package pattern holds regular expressions that are compiled when first used.
// Advice has dozens, which a run with no mistake in it would otherwise pay for in memory and start-up time.
package pattern

import (
	"regexp"
	"sync"
	"testing"
)

// Pattern returns its compiled expression.
type Pattern func() *regexp.Regexp

// Lazy is regexp.MustCompile, put off until the pattern is used. In a test it is not put off, so a bad one is seen.
func Lazy(expression string) Pattern {
	if testing.Testing() {
		regexp.MustCompile(expression)
	}
	return sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(expression) })
}

// MatchString reports whether text holds a match.
func (p Pattern) MatchString(text string) bool { return p().MatchString(text) }

// FindStringSubmatch returns the first match with its groups, or nil.
func (p Pattern) FindStringSubmatch(text string) []string { return p().FindStringSubmatch(text) }
