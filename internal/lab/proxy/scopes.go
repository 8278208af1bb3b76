package proxy

import (
	"encoding/json"
	"maps"
	"slices"
	"strings"

	"authlab/internal/httpio"
	"authlab/internal/oauth/jwtutil"
	"authlab/internal/oauth/protected"
)

const defaultScope = "mcp:tools"

// ScopeRules gives the scopes that each named tool needs. Any other tool, and any other use of data, needs mcp:tools.
type ScopeRules map[string][]string

// Describe returns the upstream as the resource id, with a scope table drawn from the rules.
func (rules ScopeRules) Describe(id string) protected.Resource {
	described := protected.Resource{ID: id, Name: "your MCP server", Scopes: []protected.Scope{
		{Name: defaultScope, Description: "Use this server's tools"},
	}}
	toolsByScope := map[string][]string{}
	for _, tool := range slices.Sorted(maps.Keys(rules)) {
		for _, scope := range rules[tool] {
			toolsByScope[scope] = append(toolsByScope[scope], tool)
		}
	}
	delete(toolsByScope, defaultScope)
	for _, scope := range slices.Sorted(maps.Keys(toolsByScope)) {
		described.Scopes = append(described.Scopes, protected.Scope{Name: scope, Description: "Use " + strings.Join(toolsByScope[scope], ", ")})
	}
	return described
}

func (rules ScopeRules) neededBy(messages []message) []string {
	var needed []string
	for _, m := range messages {
		needed = append(needed, protected.Missing(needed, rules.neededByOne(m))...)
	}
	return needed
}

func (rules ScopeRules) neededByOne(m message) []string {
	switch {
	case m.method == "" || httpio.NeedsNoScope(m.method) || m.followsListsOnly():
		return nil
	case m.method != methodCall:
		return []string{defaultScope}
	}
	if scopes, ok := rules[m.tool]; ok {
		return scopes
	}
	// The upstream may ignore case or spaces in a name, so a name that differs only in those needs the same scopes.
	needed := []string{defaultScope}
	for _, tool := range slices.Sorted(maps.Keys(rules)) {
		if fold(tool) == fold(strings.TrimSpace(m.tool)) {
			needed = append(needed, protected.Missing(needed, rules[tool])...)
		}
	}
	return needed
}

// followsListsOnly is true of a subscription that tells no more than the lists do. Anything unknown in it may be data.
func (m message) followsListsOnly() bool {
	var wanted jwtutil.Object
	if m.method != methodListen || json.Unmarshal(m.params["notifications"], &wanted) != nil {
		return false
	}
	maps.DeleteFunc(wanted, func(name string, value json.RawMessage) bool {
		return strings.HasSuffix(name, "ListChanged") || string(value) == "[]" || string(value) == "null"
	})
	return len(wanted) == 0
}
