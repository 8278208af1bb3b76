// Package pattern holds regular expressions that are compiled when first used.
// Advice has dozens, which a run with no mistake in it would otherwise pay for in memory and start-up time.
package pattern

import (
	"regexp"
	"sync"
)

// Pattern returns its compiled expression.
type Pattern func() *regexp.Regexp

// all is complete once the program's packages are initialised.
var all []Pattern

// Lazy is regexp.MustCompile, put off until the pattern is used. Call it only to initialise a package-level variable.
func Lazy(expression string) Pattern {
	pattern := sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(expression) })
	all = append(all, pattern)
	return pattern
}

// CompileAll panics if any pattern in the program is invalid. It is for a test.
func CompileAll() {
	for _, compile := range all {
		compile()
	}
}

// MatchString reports whether text holds a match.
func (p Pattern) MatchString(text string) bool { return p().MatchString(text) }

// FindStringSubmatch returns the first match with its groups, or nil.
func (p Pattern) FindStringSubmatch(text string) []string { return p().FindStringSubmatch(text) }
