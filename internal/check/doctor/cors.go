package doctor

import (
	"context"
	"net/http"
	"strings"

	"authlab/internal/check/report"
	"authlab/internal/check/rules"
	"authlab/internal/traffic"
)

// browserOrigin is where MCPJam and MCP Inspector serve their pages.
const browserOrigin = "http://localhost:6274"

// cors makes a preflight, and repeats earlier requests as a page would. Only some clients are pages, so it warns at most.
func (e *examination) cors(ctx context.Context) outcome {
	if e.challenged == nil {
		return e.because("unauthorized")
	}
	wanted := "authorization,content-type,mcp-protocol-version,mcp-session-id,mcp-method,mcp-name"
	if e.bound {
		wanted += ",dpop"
	}
	type step struct {
		name    string
		earlier *traffic.Exchange
	}
	steps := []step{
		{"OPTIONS", preflight(e.MCPURL, wanted)}, {"The 401", e.challenged}, {"initialize", e.sessionOpened},
		{"The resource metadata", e.resourceReply}, {"The issuer's metadata", e.serverReply},
	}
	if e.options.Login && e.issued != nil {
		// A form needs no preflight, and an empty one asks for nothing.
		form := http.Header{"Content-Type": {"application/x-www-form-urlencoded"}}
		steps = append(steps, step{"The token endpoint", &traffic.Exchange{Method: http.MethodPost, URL: e.Server.TokenEndpoint, RequestHeader: form}})
	}
	var registration *traffic.Exchange
	if e.results["registration"].status == report.Pass {
		registration = preflight(e.Server.RegistrationEndpoint, "content-type")
	}
	var problems []string
	for _, step := range append(steps, step{"The registration endpoint", registration}) {
		if step.earlier == nil {
			continue
		}
		header := step.earlier.RequestHeader.Clone()
		header.Set("Origin", browserOrigin)
		reply, err := e.repeat(ctx, step.earlier, header, e.token)
		if err != nil {
			problems = append(problems, err.Error()+".")
			continue
		}
		if reply.Status == http.StatusTooManyRequests {
			return limited(reply)
		}
		seen := reply.Clone()
		// The 401 may have been in a session that has ended since, but it is the challenge that a page must read, and no other.
		if seen.Header = reply.Header.Clone(); step.earlier == e.challenged {
			seen.Header.Set("WWW-Authenticate", e.challenged.Header.Get("WWW-Authenticate"))
		} else {
			seen.Header.Del("WWW-Authenticate")
		}
		if problem := rules.CORS(seen, server); problem != nil {
			e.noCORSAtRegistration = step.earlier == registration
			problems = append(problems, step.name+": "+problem.Summary)
		}
	}
	if len(problems) > 0 {
		return warn(strings.Join(problems, " "))
	}
	return pass("from " + browserOrigin)
}

func preflight(address, headers string) *traffic.Exchange {
	return &traffic.Exchange{Method: http.MethodOptions, URL: address, RequestHeader: http.Header{
		"Access-Control-Request-Method": {http.MethodPost}, "Access-Control-Request-Headers": {headers},
	}}
}
