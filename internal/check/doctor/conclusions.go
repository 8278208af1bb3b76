package doctor

import (
	"cmp"
	"net/http"
	"slices"
	"strings"

	"authlab/internal/check/report"
	"authlab/internal/client/mcpclient"
	"authlab/internal/lab/labapi"
	"authlab/internal/oauth/protected"
	"authlab/internal/rules"
	"authlab/internal/traffic"
)

// mistakes gives each classic mistake the worst verdict among the checks that bear on it.
func (e *examination) mistakes() (mistakes []report.Mistake) {
	order := []report.Status{report.Fail, report.Warn, report.Skipped, report.Pass}
	words := map[report.Status]string{report.Fail: "found", report.Warn: "suspected", report.Skipped: "not tested", report.Pass: "not found", "": "not tested"}
	// These are the halves of a mistake that were not seen.
	unseen := map[int]string{4: "where the checks are in the code cannot be seen from outside"}
	if e.results["token-lifetime"].Status != report.Pass {
		unseen[7] = "how long real tokens live was not tested"
	}
	for i, title := range labapi.MistakeTitles() {
		var worst outcome
		for _, c := range checks() {
			found := e.results[c.id]
			if e.options.Policy.Skips(c.id) {
				found = skip("left out by --skip")
			}
			if cmp.Or(found.mistake, c.mistake) == i+1 && !found.isUnrelated && (worst.Status == "" || slices.Index(order, found.Status) < slices.Index(order, worst.Status)) {
				worst = found
			}
		}
		if worst.Status == report.Pass {
			worst.Detail = unseen[i+1]
		}
		mistakes = append(mistakes, report.Mistake{Number: i + 1, Title: title, Verdict: words[worst.Status], Note: worst.Detail})
	}
	return mistakes
}

const (
	typeScript1, typeScript2 = "TypeScript SDK 1.32", "TypeScript client 2.6"
	bothTypeScript           = typeScript1 + ", " + typeScript2
	goSDK                    = "Go SDK 1.9"
)

// clients says which well-known clients will fail here. Each line is something that the client was seen to do, or that its source says.
func (e *examination) clients() (lines []report.Client) {
	add := func(applies bool, name, why string) {
		if applies {
			lines = append(lines, report.Client{Name: name, Why: why})
		}
	}
	resource, called := e.Resource.Resource, e.endpoint.Scheme+"://"+e.endpoint.Host+e.endpoint.EscapedPath()
	match, iss := e.results["resource-match"], e.results["iss"]
	add(match.isProblem(), "VS Code, Gemini CLI", "they need the URL that they call to equal resource, which is "+resource)
	add(match.Status == report.Fail, bothTypeScript, "they refuse metadata whose resource the URL does not lie under")
	add(e.resourceReply != nil && resource != e.MCPURL && resource != called && resource != e.endpoint.Scheme+"://"+e.endpoint.Host,
		goSDK, "it compares resource, as a string, with the URL and with its origin")
	for _, document := range []struct {
		id    string
		reply *traffic.Exchange
		shape *rules.Group
	}{
		{"resource-metadata", e.fetchedAt(traffic.StepResourceMetadata), rules.ResourceShape},
		{"server-metadata", e.fetchedAt(traffic.StepServerMetadata), rules.ServerShape},
		{"registration", e.registered, rules.RegistrationShape}, {"token-reply", e.issued, rules.TokenShape},
	} {
		x := document.reply
		if !e.failed(document.id) || x == nil || !x.Succeeded() {
			continue
		}
		// The TypeScript clients take a server that has no metadata, or names no issuer, for its own.
		optional := x.Step == traffic.StepResourceMetadata && (x.Object() == nil || x.Field("resource") != "" && x.Object()["authorization_servers"] == nil)
		if wrong := document.shape.Ask(x, e.flow); wrong != nil {
			add(!optional, bothTypeScript, "they reject the reply behind "+document.id+", which has "+wrong.Got)
		} else {
			notJSON := x.AsksForMetadata() && x.MediaType() != "application/json" || x.Step == traffic.StepToken && rules.ReadAsForm(x)
			add(notJSON, goSDK, "it takes the reply behind "+document.id+" only as application/json")
		}
	}
	add(e.metadataElsewhere, bothTypeScript, "they look for the resource metadata only where the challenge says")
	if e.failed("issuer-match") {
		named := e.Resource.AuthorizationServers[0]
		add(strings.TrimSuffix(named, "/") != e.Server.Issuer, typeScript2, "it refuses metadata that names another issuer")
		add(strings.TrimSuffix(named, "/") != strings.TrimSuffix(e.Server.Issuer, "/"), goSDK, "it refuses metadata that names another issuer")
	}
	add(e.failed("pkce"), goSDK, "it stops unless the metadata lists S256")
	add(e.failed("pkce") && e.Server.ChallengeMethods != nil, bothTypeScript, "they stop at a list of PKCE methods that lacks S256")
	add(e.failed("state"), goSDK, "it discards a redirect that does not bring its state back")
	add(e.results["registration"].isProblem() && e.Server.RegistrationEndpoint == "", "MCPJam, and the SDKs' clients", "they cannot register, so each needs a client ID typed in")
	add(e.scopeUnregistrable, bothTypeScript, "they register with their scope, which the issuer refuses")
	add(iss.Status == report.Warn && e.answer.Answer().Has("iss"), goSDK, "it discards a redirect whose iss the metadata does not promise")
	add(e.failed("iss"), goSDK+", "+typeScript2, "they discard a redirect whose iss is not the one that the metadata promises")
	add(slices.Contains(e.blockedAgents, "node"), bothTypeScript, "under Node they send the User-Agent node, which is blocked")
	add(slices.Contains(e.blockedAgents, "Go-http-client/1.1"), goSDK, "it sends the User-Agent Go-http-client, which is blocked")
	add(e.noCORSAtRegistration && !strings.HasSuffix(e.Server.RegistrationEndpoint, "/register"), "MCPJam's app 1.0.24",
		"it registers from the browser unless the endpoint's path ends in /register, and CORS stops that")
	add(e.oldStream != nil, "Clients set to Streamable HTTP", "the server speaks only the old SSE transport")
	add(e.revision == mcpclient.SessionlessRevision, typeScript1, "the server speaks only "+mcpclient.SessionlessRevision+", and it does not")
	add(e.bound, typeScript1+", "+goSDK, "the server requires DPoP, and they send no proofs")
	if named := e.flow.Tool(e.options.Call); e.stepUp != nil && e.stepUp.Status == http.StatusForbidden && len(protected.Missing(e.flow.WantedScopes(), named.Scopes())) > 0 {
		add(true, "MCPJam's app, "+typeScript1, "at "+named.Name+" they would have to step up: the first never does, and the second cannot while it holds a refresh token")
	}
	return lines
}
