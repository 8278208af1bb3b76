package stack

import (
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strconv"

	"authlab/internal/httpio"
	"authlab/internal/lab/proxy"
	"authlab/internal/labconfig"
	"authlab/internal/oauth/protected"
)

func (s *settings) checkUpstream() error {
	if s.Upstream == "" {
		if len(s.ToolScopes) > 0 {
			return labconfig.Errorf("tool-scopes", "it applies only with --upstream")
		}
		return nil
	}
	u, err := url.Parse(s.Upstream)
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "" {
		return labconfig.Errorf("upstream", "give the server's MCP URL, such as http://localhost:8080/mcp")
	}
	if s.MCPPort != 0 && httpio.IsLoopback(u.Hostname()) && protected.Port(u) == strconv.Itoa(s.MCPPort) {
		return labconfig.Errorf("upstream", "port %d is authlab's own; move your server, or change --mcp-port", s.MCPPort)
	}
	s.upstream = u
	for _, tool := range slices.Sorted(maps.Keys(s.ToolScopes)) {
		for _, scope := range s.ToolScopes[tool] {
			if err := checkOwnScope(scope); err != nil {
				return labconfig.Wrap("tool-scopes."+tool, err)
			}
		}
	}
	return nil
}

// guardsOthers says that the user's own server takes GiftGenius's place.
func (s *settings) guardsOthers() bool { return s.upstream != nil }

func (s *settings) upstreamName() string { return proxy.Name(s.upstream) }

func (s *Stack) guardedUpstream(settings *settings, where layout) (http.Handler, error) {
	upstream := proxy.New(proxy.Config{
		Upstream: settings.upstream, Scopes: settings.ToolScopes,
		MetadataURL: protected.MetadataURL(where.id), ScopeChallenge: settings.ScopeChallenge,
	})
	s.closeIdle = append(s.closeIdle, upstream.Close)
	return s.lab.Guard.Wrap(upstream), nil
}
