package rules

import (
	"maps"
	"net/url"
	"slices"
	"strings"

	"authlab/internal/client/mcpclient"
	"authlab/internal/finding"
	"authlab/internal/httpio"
	"authlab/internal/oauth/discovery"
	"authlab/internal/oauth/protected"
	"authlab/internal/traffic"
)

// Challenge judges the WWW-Authenticate header of a 401 from the MCP server.
func Challenge(reply *traffic.Exchange) *finding.Finding {
	const send = `Send WWW-Authenticate: Bearer resource_metadata="URL" with every 401.`
	header := strings.Join(reply.Header.Values("WWW-Authenticate"), ", ")
	v := verdict{expected: `WWW-Authenticate: Bearer resource_metadata="URL"`, got: "WWW-Authenticate: " + header, fix: send}
	challenge, ok := reply.Challenge()
	if name := RenamedChallenge(reply); name != "" {
		v.got = name + ": " + reply.Header.Get(name)
		v.fix = "Have the gateway pass WWW-Authenticate under its own name, or add it back from " + name + " in the gateway or a proxy before it."
		return v.fails(finding.ChallengeRenamed, finding.Server)
	}
	switch {
	case header == "":
		v.got = answered(reply) + " with no such header"
		return v.fails(finding.ChallengeMissing, finding.Server)
	case !ok:
		v.summary = "WWW-Authenticate is not a Bearer challenge that clients can parse."
		return v.fails(finding.ChallengeMissing, finding.Server)
	case challenge.ResourceMetadata == "":
		return v.notes(finding.ChallengeIncomplete, finding.Server)
	case !isWebURL(challenge.ResourceMetadata):
		v.summary, v.fix = "The challenge's resource_metadata is not an absolute URL.", "Give the whole URL, with its scheme and host, in quotes."
		return v.fails(finding.ChallengeIncomplete, finding.Server)
	}
	return nil
}

// RenamedChallenge returns the header that holds the challenge in place of WWW-Authenticate, or "".
func RenamedChallenge(reply *traffic.Exchange) string {
	if reply.Header.Get("WWW-Authenticate") != "" {
		return ""
	}
	for _, name := range slices.Sorted(maps.Keys(reply.Header)) {
		if strings.Contains(strings.ToLower(name), "www-authenticate") || strings.Contains(reply.Header.Get(name), "resource_metadata=") {
			return name
		}
	}
	return ""
}

func isWebURL(address string) bool {
	u, err := url.Parse(address)
	return err == nil && (u.Scheme == "http" || u.Scheme == "https") && u.Host != ""
}

// metadata judges a metadata document that came with a 200.
func (s shape) metadata(reply *traffic.Exchange) (verdict, bool) {
	v, wrong := s.judge(reply)
	if media := httpio.MediaType(reply.Header); !wrong && media != "application/json" {
		return verdict{expected: "Content-Type: application/json", got: "Content-Type: " + media, fix: "Serve the document as application/json: the Go SDK takes no other type."}, true
	}
	return v, wrong
}

// ResourceMetadata judges the 200 reply that should be the resource metadata.
func ResourceMetadata(reply *traffic.Exchange) *finding.Finding {
	v, wrong := shape{
		required: map[string]form{"resource": aURL, "authorization_servers": aList},
		optional: map[string]form{
			"jwks_uri": aURL, "scopes_supported": aList, "bearer_methods_supported": aList, "resource_signing_alg_values_supported": aList,
			"resource_name": aString, "resource_documentation": aString, "resource_policy_uri": aURL, "resource_tos_uri": aURL,
			"authorization_details_types_supported": aList, "tls_client_certificate_bound_access_tokens": aBoolean,
			"dpop_signing_alg_values_supported": aList, "dpop_bound_access_tokens_required": aBoolean,
		},
	}.metadata(reply)
	document := reply.Object()
	if issuers := Texts(document, "authorization_servers"); !wrong && (len(issuers) == 0 || !isWebURL(issuers[0])) {
		v, wrong = verdict{
			expected: "an issuer's URL in authorization_servers", got: describe("authorization_servers", document["authorization_servers"]),
			fix: "List the issuer there, exactly as its own metadata spells issuer.",
		}, true
	}
	if !wrong {
		return nil
	}
	return v.fails(finding.ResourceMetadataInvalid, finding.Server)
}

// ResourceMatch compares the metadata's resource with the URL that the client called.
// Most clients take a resource that the URL lies under, so that is only a note.
func ResourceMatch(resource, called string) *finding.Finding {
	called, _, _ = strings.Cut(called, "?")
	client := mcpclient.Client{State: mcpclient.State{MCPURL: called, Resource: discovery.Resource{Resource: resource}}}
	v := verdict{expected: "resource " + called, got: "resource " + resource}
	switch exact, err := client.CheckResource(); {
	case exact:
		return nil
	case err == nil:
		v.summary = "Strict clients, such as VS Code, need the URL to equal resource, which is " + resource + "."
		v.fix = "Give clients " + resource + " if MCP is served there too, or publish " + called + " as resource and expect it as aud."
		return v.notes(finding.ResourceMismatch, finding.Server)
	case strings.Replace(resource, "http:", "https:", 1) == called:
		v.fix = "The server does not know that it is behind TLS: set its public URL to " + called + ", or have it trust X-Forwarded-Proto."
	default:
		v.fix = "Set the server's public URL, and so its resource, to " + called + "; or give clients " + resource + " if that reaches it."
	}
	return v.fails(finding.ResourceMismatch, finding.Server)
}

// Secure judges a URL that tokens, codes or the metadata that names them travel to. An empty one is fine.
func Secure(address string, party finding.Party) *finding.Finding {
	u, err := url.Parse(address)
	if address == "" || err == nil && (u.Scheme == "https" || u.Scheme == "http" && httpio.IsLoopback(u.Hostname())) {
		return nil
	}
	address, _, _ = strings.Cut(address, "?")
	return verdict{
		expected: "https, or http on loopback", got: address,
		fix: "Serve it over https. Behind a proxy that ends TLS, set the " + string(party) + "'s public URL to the https one.",
	}.fails(finding.URLInsecure, party)
}

// Scopes compares the scopes that the challenge asks for with those that the resource and the issuer list.
// The specs let either list be partial, and the challenge ask for others, so a difference is at most a note.
// Only authlab's list is known to be whole.
func Scopes(challenged, published []string, server discovery.Server) *finding.Finding {
	own := protected.Missing(protected.UserScopes(), published)
	unknown := protected.Missing(server.Scopes, own)
	apart := len(own) > 0 && len(challenged) > 0 && len(protected.Missing(published, challenged)) == len(challenged)
	v := verdict{got: "scopes_supported: " + strings.Join(published, " "), fix: "Draw the challenge, the metadata and the checks from one list of scopes, and define each at the issuer."}
	switch {
	case apart && server.Console != "" && len(unknown) == len(own):
		v.summary, v.expected = "There is a scope mismatch: the issuer grants none of the published scopes, and the challenge asks for others.", strings.Join(challenged, " ")
		return v.fails(finding.ScopesDisagree, finding.Server)
	case apart:
		v.summary, v.expected = "The challenge asks for no scope that the resource publishes. That is allowed, but is often a slip.", strings.Join(challenged, " ")
	// An issuer that lists only OpenID's scopes, as most do, says nothing about a resource's.
	case len(unknown) > 0 && len(protected.Missing(protected.UserScopes(), server.Scopes)) > 0:
		v.summary = "The issuer does not list " + strings.Join(unknown, " ") + ". It need not, but a scope that it does not know is refused or dropped."
		v.expected = "scopes from among " + strings.Join(server.Scopes, " ")
	default:
		return nil
	}
	return v.notes(finding.ScopesDisagree, finding.Server)
}

// ForeignScope returns the first scope that belongs to another audience than resource, as Entra's api://ID/name does, and that audience.
func ForeignScope(scopes []string, resource string) (scope, audience string) {
	for _, scope := range scopes {
		if end := strings.LastIndex(scope, "/"); strings.HasPrefix(scope, "api://") && end > len("api://") && scope[:end] != resource {
			return scope, scope[:end]
		}
	}
	return "", ""
}

// ScopeAudience judges scopes that name their own audience, which the resource parameter then contradicts.
func ScopeAudience(scopes []string, resource string) *finding.Finding {
	scope, audience := ForeignScope(scopes, resource)
	if scope == "" {
		return nil
	}
	return verdict{
		summary:  "A scope belongs to the audience " + audience + ", but clients send resource=" + resource + ". Entra refuses a request in which the two differ.",
		expected: "scopes under " + resource, got: scope,
		fix: "Add " + resource + " as an Application ID URI of the API, and publish the scope as " + strings.TrimSuffix(resource, "/") + strings.TrimPrefix(scope, audience) + ".",
	}.notes(finding.ScopesDisagree, finding.Server)
}
