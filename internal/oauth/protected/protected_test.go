package protected

import (
	"regexp"
	"testing"
)

// The pattern is a second statement of the rule, which shares no code with Match.
func FuzzSpellings(f *testing.F) {
	resource := Resource{ID: "http://localhost:3000", Endpoints: []string{"http://localhost:3000/api/mcp", "http://localhost:3000/mcp"}}
	spellings := regexp.MustCompile(`^[Hh][Tt][Tt][Pp]://([Ll][Oo][Cc][Aa][Ll][Hh][Oo][Ss][Tt]|127\.0\.0\.1|\[::1\]):3000(/api/mcp|/mcp)?/?$`)
	for _, seed := range []string{
		"http://localhost:3000", "HTTP://LOCALHOST:3000/", "http://127.0.0.1:3000/api/mcp", "http://[::1]:3000/mcp/", "https://localhost:3000",
		"http://localhost:30000", "http://localhost:3000.evil.example", "http://localhost:3000@evil.example", "http://localhost:3000/api/mcp/..",
		"http://localhost:3000#", "http://localhost:3000?", "http://localhost:3000//", "http://localhost:3000/%6dcp", "http://localhoſt:3000",
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, name string) {
		if got := resource.Match(name); (got != Unrelated) != spellings.MatchString(name) {
			t.Fatalf("%q is spelling %d", name, got)
		}
	})
}
