package doctor

import (
	"context"
	"encoding/json"
	"slices"

	"authlab/internal/client/mcpclient"
	"authlab/internal/limit"
	"authlab/internal/oauth/jwtutil"
	"authlab/internal/oauth/protected"
	"authlab/internal/traffic"
)

// toolList is the server's tools.
type toolList struct {
	tools []tool
	pages []*traffic.Exchange
	// cutShort says why tools may not be all of them.
	cutShort string
	// stepUp is the refusal of a tool call that lacked a scope.
	stepUp *traffic.Exchange
}

type schemes struct {
	Schemes []scheme `json:"securitySchemes"`
}

type scheme struct {
	Type   string   `json:"type"`
	Scopes []string `json:"scopes"`
}

type tool struct {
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
}

func (t tool) public() bool {
	return slices.ContainsFunc(slices.Concat(t.Schemes, t.Meta.Schemes), func(s scheme) bool { return s.Type == "noauth" })
}

// scopes returns what the tool declares that it needs.
func (t tool) scopes() (scopes []string) {
	for _, scheme := range slices.Concat(t.Schemes, t.Meta.Schemes) {
		if !t.public() {
			scopes = append(scopes, protected.Missing(scopes, scheme.Scopes)...)
		}
	}
	return scopes
}

func toolsIn(reply *traffic.Exchange) (tools []tool, readable bool) {
	readable = json.Unmarshal(reply.Result()["tools"], &tools) == nil
	return tools, readable
}

// listTools reads every page of tools/list, and returns the last reply.
func (e *examination) listTools(ctx context.Context, session *mcpclient.Session) (reply *traffic.Exchange, err error) {
	e.toolList = toolList{}
	for params, size := "{}", 0; len(e.pages) < limit.DoctorToolPages && size < limit.DoctorToolBytes; size += len(reply.Body) {
		if reply, err = session.Request(ctx, "tools/list", params); err != nil {
			e.cutShort = err.Error()
			return nil, err
		}
		tools, readable := toolsIn(reply)
		if e.pages = append(e.pages, reply); !readable {
			e.cutShort = "tools/list gave no list that can be read: " + reply.Outcome()
			return reply, nil
		}
		e.tools = append(e.tools, tools...)
		if reply.Result().Text("nextCursor") == "" {
			return reply, nil
		}
		next := `{"cursor":` + string(reply.Result()["nextCursor"]) + `}`
		if next == params {
			break
		}
		params = next
	}
	e.cutShort = "the pages of tools/list did not come to an end"
	return reply, nil
}

// callable lists the tools by which the guard may be looked for: a few that are safe to call, those with a scope first, and then the user's.
func (e *examination) callable() []tool {
	const most = 5
	safe := slices.DeleteFunc(slices.Clone(e.tools), func(t tool) bool {
		return !t.Annotations.ReadOnly || len(t.Input.Properties)+len(t.Input.Required) > 0 || t.public()
	})
	slices.SortStableFunc(safe, func(a, b tool) int { return min(len(b.scopes()), 1) - min(len(a.scopes()), 1) })
	safe = safe[:min(len(safe), most)]
	if named, listed := e.namedTool(); listed {
		safe = append(safe, named)
	}
	return safe
}

// namedTool returns the tool that --call names.
func (e *examination) namedTool() (tool, bool) {
	if i := slices.IndexFunc(e.tools, func(t tool) bool { return t.Name == e.options.Call }); i >= 0 && e.options.Call != "" {
		return e.tools[i], true
	}
	return tool{}, false
}

// unlisted says why a check of the tools cannot pass, if they were not all seen.
func (e *examination) unlisted() (outcome, bool) {
	switch {
	case e.pages == nil || e.welcomed == nil && e.cutShort != "":
		return e.because("good-token"), true
	case e.cutShort != "":
		return skip(e.cutShort).from(e.pages[len(e.pages)-1]), true
	}
	return outcome{}, false
}
