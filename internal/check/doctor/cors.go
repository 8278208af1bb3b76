package doctor

import (
	"context"
	"net/http"
	"strings"

	"authlab/internal/check/rules"
	"authlab/internal/client/stepwise"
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
	preflight := &stepwise.Exchange{Method: http.MethodOptions, URL: e.MCPURL, RequestHeader: http.Header{
		"Access-Control-Request-Method": {http.MethodPost}, "Access-Control-Request-Headers": {wanted},
	}}
	var problems []string
	for _, step := range []struct {
		name    string
		earlier *stepwise.Exchange
	}{{"OPTIONS", preflight}, {"The 401", e.challenged}, {"initialize", e.sessionOpened}, {"The resource metadata", e.resourceReply}, {"The issuer's metadata", e.serverReply}} {
		if step.earlier == nil {
			continue
		}
		reply, err := e.repeatFromPage(ctx, step.earlier)
		if err != nil {
			problems = append(problems, err.Error())
		} else if problem := rules.CORS(reply, server); problem != nil {
			e.originRefused = e.originRefused || reply.Header.Get("Access-Control-Allow-Origin") == ""
			problems = append(problems, step.name+": "+problem.Summary)
		}
	}
	if len(problems) > 0 {
		return warn(strings.Join(problems, " "))
	}
	return pass("from " + browserOrigin)
}

func (e *examination) repeatFromPage(ctx context.Context, earlier *stepwise.Exchange) (*stepwise.Exchange, error) {
	header := earlier.RequestHeader.Clone()
	header.Set("Origin", browserOrigin)
	if earlier == e.resourceReply || earlier == e.serverReply {
		return e.getDocument(ctx, earlier.URL, header)
	}
	reply, err := e.Send(ctx, earlier.Method, earlier.URL, header, earlier.RequestBody)
	if err == nil && earlier == e.challenged && reply.Status != http.StatusUnauthorized {
		// Its session has ended since, but the challenge would have to be exposed all the same.
		refusal := *reply
		refusal.Header = reply.Header.Clone()
		refusal.Header.Set("WWW-Authenticate", earlier.Header.Get("WWW-Authenticate"))
		return &refusal, nil
	}
	if err == nil && earlier == e.sessionOpened {
		session := e.Session(e.token)
		session.ID = reply.Header.Get("Mcp-Session-Id")
		session.Close(ctx)
	}
	return reply, err
}
