package doctor

import (
	"context"
	"net/http"
	"slices"
	"strings"
)

// browserOrigin is where MCPJam and MCP Inspector serve their pages.
const browserOrigin = "http://localhost:6274"

func (e *examination) cors(ctx context.Context) outcome {
	if e.challenged == nil {
		return e.because("unauthorized")
	}
	var problems []string
	ask := func(what, method, address string, header http.Header, body string) http.Header {
		header.Set("Origin", browserOrigin)
		reply, err := e.Send(ctx, method, address, header, body)
		if err != nil {
			problems = append(problems, err.Error())
			return nil
		}
		allowed := reply.Header.Get("Access-Control-Allow-Origin")
		if allowed != "*" && allowed != browserOrigin || method == http.MethodOptions && reply.Status/100 != 2 {
			problems = append(problems, what+" does not allow "+browserOrigin)
			return nil
		}
		return reply.Header
	}
	wanted := []string{"authorization", "content-type", "mcp-protocol-version", "mcp-session-id", "mcp-method", "mcp-name"}
	if e.bound {
		wanted = append(wanted, "dpop")
	}
	preflight := ask("the preflight", http.MethodOptions, e.MCPURL, http.Header{
		"Access-Control-Request-Method": {http.MethodPost}, "Access-Control-Request-Headers": {strings.Join(wanted, ",")},
	}, "")
	refused := slices.DeleteFunc(wanted, func(name string) bool { return lists(preflight, "Access-Control-Allow-Headers", name) })
	if preflight != nil && len(refused) > 0 {
		problems = append(problems, "the preflight does not allow the header "+strings.Join(refused, ", "))
	}
	refusal := ask("the 401", e.challenged.Method, e.MCPURL, e.challenged.RequestHeader.Clone(), e.challenged.RequestBody)
	if refusal != nil && !lists(refusal, "Access-Control-Expose-Headers", "www-authenticate") {
		problems = append(problems, "the 401 does not expose WWW-Authenticate")
	}
	if opened := e.sessionOpened; opened != nil && refusal != nil {
		header, session := ask("initialize", http.MethodPost, e.MCPURL, opened.RequestHeader.Clone(), opened.RequestBody), e.Session(e.token)
		if session.ID = header.Get("Mcp-Session-Id"); session.ID != "" && !lists(header, "Access-Control-Expose-Headers", "mcp-session-id") {
			problems = append(problems, "the reply to initialize does not expose Mcp-Session-Id")
		}
		session.Close(ctx)
	}
	if e.resourceReply != nil {
		ask("the resource metadata", http.MethodGet, e.resourceReply.URL, http.Header{}, "")
	}
	if e.serverReply != nil {
		ask("the server metadata", http.MethodGet, e.serverReply.URL, http.Header{}, "")
	}
	if len(problems) > 0 {
		return warn(strings.Join(problems, "; "))
	}
	return pass("from " + browserOrigin)
}

func lists(header http.Header, field, name string) bool {
	names := strings.Fields(strings.ReplaceAll(strings.ToLower(strings.Join(header.Values(field), ",")), ",", " "))
	return slices.Contains(names, name) || slices.Contains(names, "*") && name != "authorization" // the one that * does not cover
}
