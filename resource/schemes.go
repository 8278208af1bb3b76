package resource

import (
	"context"
	"encoding/json"
	"maps"

	"github.com/modelcontextprotocol/go-sdk/mcp"
)

// securityScheme tells a client which scopes to ask for. It is only a hint: authorize does the checking.
type securityScheme struct {
	Type   string   `json:"type"`
	Scopes []string `json:"scopes,omitzero"`
}

// describedTool adds the field that the SDK's Tool lacks.
type describedTool struct {
	mcp.Tool
	SecuritySchemes []securityScheme `json:"securitySchemes"`
}

// describedTools is a tools/list result whose tools have securitySchemes.
type describedTools struct {
	*mcp.ListToolsResult
	described []describedTool
}

func (d *describedTools) MarshalJSON() ([]byte, error) {
	return json.Marshal(struct {
		*mcp.ListToolsResult
		Tools []describedTool `json:"tools"`
	}{d.ListToolsResult, d.described})
}

// describeSecurity publishes each tool's scopes from the rule that enforces them, and leaves out tools with no rule.
func (s *Server) describeSecurity(next mcp.MethodHandler) mcp.MethodHandler {
	return func(ctx context.Context, method string, request mcp.Request) (mcp.Result, error) {
		result, err := next(ctx, method, request)
		list, ok := result.(*mcp.ListToolsResult)
		if !ok || err != nil {
			return result, err
		}
		tools := &describedTools{ListToolsResult: list, described: []describedTool{}}
		for _, tool := range list.Tools {
			rule, ok := s.rule(tool.Name)
			if !ok {
				continue
			}
			schemes := []securityScheme{{Type: "oauth2", Scopes: s.guard.published(rule.scopes)}}
			if rule.public {
				schemes = []securityScheme{{Type: "noauth"}}
			}
			described := describedTool{Tool: *tool, SecuritySchemes: schemes}
			described.Meta = mcp.Meta{}
			maps.Copy(described.Meta, tool.Meta)
			described.Meta["securitySchemes"] = schemes
			tools.described = append(tools.described, described)
		}
		return tools, nil
	}
}
