package watch

import (
	"cmp"
	"encoding/json"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"authlab/internal/check/rules"
	"authlab/internal/finding"
	"authlab/internal/httpio"
	"authlab/internal/lab/trace"
	"authlab/internal/oauth/discovery"
)

// issuer is an authorization server whose metadata has passed.
type issuer struct {
	discovery.Server
	// aside says that the resource names another, so this one is, say, an identity provider.
	aside bool
}

// metadata returns the resource metadata that this flow read, or else that which another read for the URL called.
func (j *judge) metadata() *discovery.Resource {
	if j.resource == nil && j.called != "" {
		return j.site.resources.find(func(r *discovery.Resource) bool { return rules.Covers(r.Resource, j.called) })
	}
	return j.resource
}

func (j *judge) resourceID() string {
	if metadata := j.metadata(); metadata != nil {
		return metadata.Resource
	}
	return ""
}

func (j *judge) resourceMetadata(x trace.Seen) {
	if x.Status/100 == 3 || x.Method != http.MethodGet {
		return
	}
	if x.Status != http.StatusOK {
		j.miss(x, finding.Server)
		return
	}
	if !j.readable(x) {
		return
	}
	var document discovery.Resource
	_ = json.Unmarshal(httpio.TrimBOM([]byte(x.Body)), &document) // the rule says what is wrong with it
	j.gotPastDiscovery()
	if j.report(rules.ResourceMetadata(x.Exchange)); document.Resource == "" || len(document.AuthorizationServers) == 0 {
		return
	}
	j.resource = &document
	j.site.resources.add(j.resource)
	j.site.learn(x.URL, trace.StepResourceMetadata)
	if !j.leadsPast("The metadata's resource", document.Resource) && j.called != "" {
		j.suspect = rules.ResourceMatch(document.Resource, j.called)
		j.report(j.suspect)
	}
	j.report(rules.ScopeAudience(document.Scopes, document.Resource))
	named := document.AuthorizationServers[0]
	for _, address := range metadataURLs(named) {
		j.site.learn(address, trace.StepServerMetadata)
	}
	if !j.leadsPast("The metadata's authorization_servers", named) && !j.report(rules.Secure(named, finding.Issuer)) {
		j.noteIfAway(named)
	}
}

func metadataURLs(issuerID string) []string {
	id, err := url.Parse(issuerID)
	if err != nil || id.Host == "" {
		return nil
	}
	return discovery.ServerURLs(id)
}

// named returns the issuer, of those in the resource metadata, whose metadata belongs at address.
func (j *judge) named(address string) string {
	if metadata := j.metadata(); metadata != nil {
		for _, id := range metadata.AuthorizationServers {
			if slices.ContainsFunc(metadataURLs(id), func(other string) bool { return placeOf(other) == placeOf(address) }) {
				return id
			}
		}
	}
	return ""
}

func (j *judge) serverMetadata(x trace.Seen) {
	if x.Status/100 == 3 || x.Method != http.MethodGet {
		return
	}
	if x.Status != http.StatusOK {
		party := finding.Issuer
		if j.metadata() == nil && len(j.missed[finding.Server]) > 0 {
			party = finding.Server // with no resource metadata, clients try the MCP host as the issuer
		}
		j.miss(x, party)
		return
	}
	if !j.readable(x) {
		return
	}
	named := j.named(x.URL)
	server := &issuer{aside: named == "" && j.metadata() != nil && placeOf(x.URL).host != placeOf(j.called).host}
	_ = json.Unmarshal(httpio.TrimBOM([]byte(x.Body)), &server.Server) // the rule says what is wrong with it
	clear(j.missed)
	j.site.issuers.add(server)
	for address, step := range map[string]string{
		server.AuthorizationEndpoint: trace.StepAuthorize, server.TokenEndpoint: trace.StepToken, server.RegistrationEndpoint: trace.StepRegister,
		server.IntrospectionEndpoint: trace.StepIntrospect, server.RevocationEndpoint: trace.StepRevoke, server.JWKSURI: trace.StepKeys,
		x.Object().Text("userinfo_endpoint"): trace.StepUserinfo,
	} {
		j.site.learn(address, step)
	}
	malformed := j.report(rules.ServerMetadata(x.Exchange))
	if server.Issuer == "" || server.aside {
		return
	}
	past := j.leadsPast("The metadata's issuer", server.Issuer) || j.leadsPast("The metadata's authorization_endpoint", server.AuthorizationEndpoint) ||
		j.leadsPast("The metadata's token_endpoint", server.TokenEndpoint) || j.leadsPast("The metadata's registration_endpoint", server.RegistrationEndpoint)
	if !past && named != "" && j.report(rules.IssuerMatch(named, server.Issuer)) {
		server.Issuer = "" // so that iss is not held to it
	}
	if !past && !malformed && !j.report(cmp.Or(rules.Secure(server.AuthorizationEndpoint, finding.Issuer), rules.Secure(server.TokenEndpoint, finding.Issuer))) {
		j.noteIfAway(server.TokenEndpoint)
	}
	// No fault, unless this client turns out to need the code flow.
	if j.suspect = rules.CodeFlow(server.Server); j.suspect != nil {
		j.suspect.Level = finding.LevelNote
		j.report(j.suspect)
		return
	}
	j.suspect = rules.NoRegistration(server.Server)
	j.report(rules.PKCE(server.Server))
	if metadata := j.metadata(); metadata != nil {
		j.report(rules.Scopes(strings.Fields(j.challenge.Scope), metadata.Scopes, server.Server))
	}
}

// miss judges a metadata URL that gave none. Clients try several, so that is an error only at the last,
// or at the one that the challenge named.
func (j *judge) miss(x trace.Seen, party finding.Party) {
	const mostMisses = 8
	address := withoutQuery(x.URL)
	j.lastMiss = x.Exchange
	if tried := j.missed[party]; len(tried) < mostMisses && !slices.Contains(tried, address) {
		j.missed[party] = append(tried, address)
	}
	untried := func(other string) bool {
		return !slices.ContainsFunc(j.missed[party], func(tried string) bool { return placeOf(tried) == placeOf(other) })
	}
	candidates := metadataURLs(j.named(x.URL))
	if party == finding.Server {
		candidates = metadataURLs("http://" + placeOf(x.URL).host)
	}
	if party == finding.Issuer && len(candidates) > 0 {
		j.suspect = nil // the client has accepted the resource metadata
	}
	switch {
	case x.Status >= http.StatusInternalServerError:
		j.report(rules.Endpoint("metadata URL", party, x.Exchange))
	case placeOf(j.challenge.ResourceMetadata) == placeOf(x.URL):
		j.report(rules.MetadataWithheld(x.Exchange))
	case j.flaw == nil && j.suspect == nil && len(candidates) > 0 && !slices.ContainsFunc(candidates, untried):
		j.report(j.Obstacle())
	default:
		note := finding.PathUnknown.At(finding.LevelNote, "metadata", x.Outcome())
		note.Summary, note.Fix, note.Party = "There is no metadata at this URL.", "Go on to the next well-known URL, if there is one.", finding.Client
		j.report(&note)
	}
}

// Obstacle returns what the client has met that would explain its stopping, or nil.
func (j *judge) Obstacle() *finding.Finding {
	if j.flaw != nil {
		return j.flaw
	}
	if j.suspect != nil {
		cause := *j.suspect
		cause.Level = finding.LevelError
		return &cause
	}
	for _, party := range []finding.Party{finding.Server, finding.Issuer} {
		if tried := j.missed[party]; len(tried) > 0 {
			return rules.NoMetadata(party, tried, j.lastMiss)
		}
	}
	return nil
}

// issuerOf returns the issuer whose endpoint an exchange is with. Its fields are empty if no metadata has passed.
func (j *judge) issuerOf(x trace.Seen) *issuer {
	at := placeOf(x.URL)
	return cmp.Or(j.site.issuers.find(func(i *issuer) bool {
		return placeOf(i.AuthorizationEndpoint) == at || placeOf(i.TokenEndpoint) == at
	}), &issuer{})
}

// serverAsks judges the issuer's answer to the MCP server itself.
func (j *judge) serverAsks(x trace.Seen) {
	name := "JWKS URL"
	if x.Step == trace.StepIntrospect {
		name = "introspection endpoint"
	}
	j.report(rules.Endpoint(name, finding.Issuer, x.Exchange))
}
