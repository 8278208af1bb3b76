package doctor

import (
	"context"

	"authlab/internal/traffic"
)

// profile is what a well-known client sends, and what it rejects. Wherever a choice is left at its zero value,
// the client's behaviour is not known, and a server that depends on it gets the verdict unknown.
type profile struct {
	id, name, basis string
	// userAgent is "" if it is not known. cloud says that the client calls from its vendor's servers.
	userAgent string
	cloud     bool

	// firstSchemes is for a client that reads the challenge with a pattern, and only if it begins with one of these.
	firstSchemes                      []string
	ignoresChallenge, readsToolResult bool
	// triesEveryURL says that it goes on to the next URL whatever is wrong with the resource metadata at one.
	triesEveryURL, stopsAtNetworkError bool
	// With no resource metadata a client stops, or else takes the server for the issuer and may name the URL as the resource.
	needsResourceMetadata, sendsURLAsResource bool
	parser                                    func(context.Context, *traffic.Exchange) string
	resourceRule                              resourceRule
	issuerRule                                issuerRule
	withoutPKCEList                           does
	needsCodeListed                           bool

	// A client registers redirectURIs, or else a loopbackHost, or else what its application chooses.
	redirectURIs                                         []string
	loopbackHost, applicationType                        string
	registersScope, choosesAuthMethod, registersFromPage bool
	omitsGrantTypes                                      bool
	// usesDocument says that it prefers a client ID metadata document to registering.
	usesDocument, documentNeedsNone bool
	authenticates                   func(registered *traffic.Exchange, listed []string) string

	asksForNoScope, asksForIssuersScopes, addsOfflineAccess bool
	// addsSlash says that it sends a resource that has no path with a slash, as JavaScript's URL writes it.
	addsSlash, sendsState, cannotStepUp bool
	iss                                 issCheck
	dpop, sessionless                   does
}

// How a client's behaviour is known.
const (
	// tested clients are run against each mutation of a healthy server, and must do as doctor says.
	tested = "tested"
	// recorded clients were run against authlab and its faults.
	recorded   = "recorded"
	documented = "documented"
)

// does says whether a client does something. Zero is not known.
type does int

const (
	always does = iota + 1
	never
)

// resourceRule is what a client asks of the metadata's resource and the URL that it calls.
type resourceRule int

const (
	sameString resourceRule = iota + 1
	sameURL
	urlUnder
)

// issuerRule is what a client asks of the metadata's issuer and the one in authorization_servers.
type issuerRule int

const (
	// exactly allows only that authorization_servers has a slash more.
	exactly issuerRule = iota + 1
	butForSlash
	anyIssuer
)

// issCheck is what a client asks of the redirect's iss.
type issCheck int

const (
	ignoresIss issCheck = iota + 1
	checksIss
	needsIssPromised
)

func profiles() []profile {
	return []profile{
		{
			id: "typescript-sdk-1", name: "TypeScript SDK 1.32", basis: tested, userAgent: "node",
			firstSchemes: []string{"bearer"}, parser: typeScriptParser, resourceRule: urlUnder, issuerRule: anyIssuer, withoutPKCEList: always, needsCodeListed: true,
			registersScope: true, authenticates: asTypeScriptDoes, iss: ignoresIss, cannotStepUp: true, dpop: never, sessionless: never,
		},
		{
			id: "typescript-client-2", name: "TypeScript client 2.6", basis: tested, userAgent: "node",
			firstSchemes: []string{"bearer", "dpop"}, stopsAtNetworkError: true, parser: typeScriptParser, resourceRule: urlUnder, issuerRule: exactly,
			withoutPKCEList: always, needsCodeListed: true,
			applicationType: "native", registersScope: true, authenticates: asTypeScriptDoes, addsOfflineAccess: true, iss: checksIss, sessionless: never,
		},
		{
			id: "go-sdk", name: "Go SDK 1.9", basis: tested, userAgent: "Go-http-client/1.1",
			triesEveryURL: true, sendsURLAsResource: true, parser: goParser, resourceRule: sameString, issuerRule: butForSlash, withoutPKCEList: never,
			applicationType: "native", omitsGrantTypes: true, authenticates: asGoDoes, sendsState: true, iss: needsIssPromised, dpop: never, sessionless: always,
		},
		{
			// This is the app's Add Server, with no scope typed in.
			id: "mcpjam", name: "MCPJam 1.0.24", basis: recorded, userAgent: "MCP-Inspector/1.0",
			ignoresChallenge: true, resourceRule: urlUnder, issuerRule: anyIssuer, withoutPKCEList: always,
			loopbackHost: "127.0.0.1", registersFromPage: true,
			asksForNoScope: true, addsSlash: true, iss: ignoresIss, cannotStepUp: true, dpop: never, sessionless: never,
		},
		{
			// This is "claude mcp login", which signs in before it has seen a 401.
			id: "claude-code", name: "Claude Code 2.1", basis: recorded, userAgent: "Bun/1.5.0",
			ignoresChallenge: true, resourceRule: urlUnder, issuerRule: anyIssuer, withoutPKCEList: always,
			loopbackHost: "localhost", applicationType: "native", registersScope: true, usesDocument: true,
			addsOfflineAccess: true, addsSlash: true, sendsState: true, iss: checksIss, dpop: never, sessionless: always,
		},
		{
			id: "codex", name: "Codex 0.169", basis: recorded, userAgent: "codex-mcp-client/0.169.1",
			sendsURLAsResource: true, resourceRule: urlUnder, issuerRule: butForSlash, withoutPKCEList: always,
			loopbackHost: "127.0.0.1", applicationType: "native", registersScope: true, usesDocument: true,
			addsOfflineAccess: true, sendsState: true, iss: checksIss, dpop: never,
		},
		{
			id: "gemini-cli", name: "Gemini CLI 0.72", basis: recorded, userAgent: "node",
			resourceRule: sameURL, issuerRule: butForSlash, withoutPKCEList: always, loopbackHost: "localhost", registersScope: true,
			asksForIssuersScopes: true, addsSlash: true, sendsState: true, iss: checksIss, dpop: never, sessionless: never,
		},
		{
			// Source: github.com/microsoft/vscode, src/vs/base/common/oauth.ts, and vscode.dev/oauth/client-metadata.json.
			id: "vscode", name: "VS Code", basis: documented,
			resourceRule: sameURL, withoutPKCEList: always,
			redirectURIs:    []string{"https://insiders.vscode.dev/redirect", "https://vscode.dev/redirect", "http://127.0.0.1/", "http://127.0.0.1:33418/"},
			applicationType: "native", registersScope: true, usesDocument: true, sendsState: true,
		},
		{
			// Source: claude.com/docs/connectors/building/authentication. The User-Agent is from users' reports at github.com/anthropics/claude-ai-mcp.
			id: "claude-ai", name: "claude.ai", basis: documented, userAgent: "python-httpx/0.28.1", cloud: true,
			redirectURIs: []string{"https://claude.ai/api/mcp/auth_callback"}, registersScope: true, choosesAuthMethod: true,
			usesDocument: true, documentNeedsNone: true, sendsState: true,
		},
		{
			// Source: developers.openai.com/apps-sdk/build/auth.
			id: "chatgpt", name: "ChatGPT", basis: documented, cloud: true,
			readsToolResult: true, needsResourceMetadata: true, withoutPKCEList: never,
			redirectURIs: []string{"https://chatgpt.com/connector_platform_oauth_redirect"}, choosesAuthMethod: true, usesDocument: true, sendsState: true,
		},
	}
}
