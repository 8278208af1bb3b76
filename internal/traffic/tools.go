package traffic

import (
	"encoding/json"
	"slices"

	"authlab/internal/oauth/jwtutil"
	"authlab/internal/oauth/protected"
)

// Tools is what is known of the server's tools. Lists can be long, so only a caller of [Tools.AddTools] keeps them.
type Tools struct {
	Listed []*Tool
	// Incomplete says why Listed may not be all of them.
	Incomplete string
}

// Tool is an entry of tools/list.
type Tool struct {
	Name  string `json:"name"`
	Input struct {
		Properties jwtutil.Object `json:"properties"`
		Required   []string       `json:"required"`
	} `json:"inputSchema"`
	Annotations struct {
		ReadOnly bool `json:"readOnlyHint"`
	} `json:"annotations"`
	schemes
	Meta schemes `json:"_meta"`

	// Chosen says that the user named it as one that needs a token, and Open that it has run with none.
	Chosen, Open bool `json:"-"`
}

type schemes struct {
	Schemes []scheme `json:"securitySchemes"`
}

type scheme struct {
	Type   string   `json:"type"`
	Scopes []string `json:"scopes"`
}

// AddTools keeps the tools in a page of tools/list, and reports whether it could be read.
func (t *Tools) AddTools(x *Exchange) bool {
	var page []*Tool
	if json.Unmarshal(x.Result()["tools"], &page) != nil || slices.Contains(page, nil) {
		return false
	}
	t.Listed = append(t.Listed, page...)
	return true
}

// Tool returns the listed tool with a name, or nil.
func (t *Tools) Tool(name string) *Tool {
	if i := slices.IndexFunc(t.Listed, func(tool *Tool) bool { return tool.Name == name }); i >= 0 && name != "" {
		return t.Listed[i]
	}
	return nil
}

// DeclaredScopes returns every scope that a listed tool declares.
func (t *Tools) DeclaredScopes() (scopes []string) {
	for _, tool := range t.Listed {
		scopes = append(scopes, tool.Scopes()...)
	}
	return protected.Unique(scopes)
}

// Public reports whether the tool declares that it needs no token.
func (t *Tool) Public() bool {
	return slices.ContainsFunc(slices.Concat(t.Schemes, t.Meta.Schemes), func(s scheme) bool { return s.Type == "noauth" })
}

// Scopes returns what the tool declares that it needs. A nil tool declares nothing.
func (t *Tool) Scopes() (scopes []string) {
	if t == nil || t.Public() {
		return nil
	}
	for _, scheme := range slices.Concat(t.Schemes, t.Meta.Schemes) {
		scopes = append(scopes, scheme.Scopes...)
	}
	return protected.Unique(scopes)
}
