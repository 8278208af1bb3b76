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
	if !e.challenged() {
		return skip(needs401)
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
	wanted := []string{"authorization", "content-type", "mcp-protocol-version"}
	preflight := ask("the preflight", http.MethodOptions, e.MCPURL, http.Header{
		"Access-Control-Request-Method": {http.MethodPost}, "Access-Control-Request-Headers": {strings.Join(wanted, ",")},
	}, "")
	for _, name := range wanted {
		if preflight != nil && !lists(preflight, "Access-Control-Allow-Headers", name) {
			problems = append(problems, "the preflight does not allow the header "+name)
		}
	}
	refusal := ask("the 401", http.MethodPost, e.MCPURL, e.first.RequestHeader.Clone(), e.first.RequestBody)
	if refusal != nil && !lists(refusal, "Access-Control-Expose-Headers", "www-authenticate") {
		problems = append(problems, "the 401 does not expose WWW-Authenticate")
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
