package doctor

import (
	"context"
	"net/http"
	"net/url"
	"strings"

	"authlab/internal/httpio"
	"authlab/internal/oauth/bearer"
	"authlab/internal/oauth/discovery"
	"authlab/internal/oauth/protected"
)

const (
	needs401      = "there was no 401 to go on from"
	needsResource = "the resource metadata could not be read"
	needsServer   = "the authorization server's metadata could not be read"
)

func (e *examination) challenged() bool {
	return e.first != nil && e.first.Status == http.StatusUnauthorized
}

func (e *examination) unauthorized(ctx context.Context) outcome {
	session := e.Session("")
	defer session.Close(ctx)
	first, err := session.Initialize(ctx)
	if first == nil {
		return fail("no usable reply: " + err.Error())
	}
	e.first = first
	switch {
	case e.challenged():
		return pass(first.Outcome())
	case first.RPC().Result != nil:
		return fail("the server has no authorization: initialize succeeded with no token")
	}
	return fail("expected 401, got " + first.Outcome())
}

func (e *examination) challenge(context.Context) outcome {
	if !e.challenged() {
		return skip(needs401)
	}
	header := strings.Join(e.first.Header.Values("WWW-Authenticate"), ", ")
	switch challenge, ok := bearer.Parse(e.first.Header); {
	case header == "":
		return fail("the 401 has no WWW-Authenticate header")
	case !ok:
		return fail("WWW-Authenticate is not a Bearer challenge: " + header)
	case challenge.ResourceMetadata == "":
		return warn("the challenge has no resource_metadata, so clients must guess the well-known URL: " + header)
	}
	return pass(header)
}

func (e *examination) resourceMetadata(ctx context.Context) outcome {
	if e.first == nil {
		return skip("the server did not answer")
	}
	reply, err := e.FetchResourceMetadata(ctx)
	switch {
	case err != nil:
		return fail(err.Error())
	case e.Resource.Resource == "" || len(e.Resource.AuthorizationServers) == 0:
		return fail(reply.URL + " lacks resource or authorization_servers")
	}
	e.resourceReply = reply
	return pass(reply.URL)
}

func (e *examination) resourceMatch(context.Context) outcome {
	if e.resourceReply == nil {
		return skip(needsResource)
	}
	exact, err := e.CheckResource()
	if err != nil {
		return fail("resource mismatch: " + err.Error())
	}
	e.resourceMatches = true
	// Agreeing with the URL does not yet show that tokens' aud agrees, so only a failure here bears on the mistake.
	if !exact {
		return warn("strict clients, such as VS Code, need the URL to equal resource, which is " + e.Resource.Resource).aside()
	}
	return pass(e.Resource.Resource).aside()
}

func (e *examination) serverMetadata(ctx context.Context) outcome {
	if e.resourceReply == nil {
		return skip(needsResource)
	}
	reply, err := e.FetchServerMetadata(ctx)
	switch {
	case err != nil:
		return fail(err.Error())
	case e.Server.AuthorizationEndpoint == "" || e.Server.TokenEndpoint == "":
		return fail(reply.URL + " lacks authorization_endpoint or token_endpoint")
	}
	e.serverReply = reply
	if !strings.Contains(reply.URL, discovery.OAuthPath) {
		return warn("OIDC discovery only, at " + reply.URL + "; clients from before 2025-11-25 look only for oauth-authorization-server")
	}
	return pass(reply.URL)
}

func (e *examination) issuerMatch(context.Context) outcome {
	if e.serverReply == nil {
		return skip(needsServer)
	}
	if err := e.CheckIssuer(); err != nil {
		return fail("issuer mismatch: " + err.Error())
	}
	return pass(e.Server.Issuer)
}

func (e *examination) https(context.Context) outcome {
	if e.serverReply == nil {
		return skip(needsServer)
	}
	for _, address := range []string{e.MCPURL, e.serverReply.URL, e.Server.AuthorizationEndpoint, e.Server.TokenEndpoint, e.Server.RegistrationEndpoint} {
		u, err := url.Parse(address)
		if address != "" && (err != nil || u.Scheme != "https" && (u.Scheme != "http" || !httpio.IsLoopback(u.Hostname()))) {
			return fail(address + " is neither")
		}
	}
	return pass("tokens and codes stay off the open network")
}

func (e *examination) pkce(context.Context) outcome {
	if e.serverReply == nil {
		return skip(needsServer)
	}
	if err := e.CheckPKCE(); err != nil {
		return fail(err.Error() + ", so a correct client refuses to go on")
	}
	return pass(strings.Join(e.Server.ChallengeMethods, " "))
}

func (e *examination) registration(context.Context) outcome {
	if e.serverReply == nil {
		return skip(needsServer)
	}
	var ways []string
	if e.Server.RegistrationEndpoint != "" {
		ways = append(ways, "dynamic registration at "+e.Server.RegistrationEndpoint)
	}
	if e.Server.ClientDocuments {
		ways = append(ways, "client ID metadata documents")
	}
	if len(ways) == 0 {
		return warn("no registration endpoint and no client ID metadata documents: only clients that were set up by hand can connect")
	}
	return pass(strings.Join(ways, "; "))
}

func (e *examination) scopes(context.Context) outcome {
	if e.resourceReply == nil {
		return skip(needsResource)
	}
	published, challenged := e.Resource.Scopes, strings.Fields(e.Challenge.Scope)
	if len(published) == 0 {
		if len(challenged) == 0 {
			return warn("neither the challenge nor scopes_supported tells a client which scope to ask for").aside()
		}
		return pass("the challenge asks for " + e.Challenge.Scope).aside()
	}
	// Neither list has to be complete, so one disagreement is a warning; two leave no doubt.
	var problems []string
	if unpublished := protected.Missing(published, challenged); len(unpublished) > 0 {
		problems = append(problems, "the challenge asks for "+strings.Join(unpublished, " ")+", which scopes_supported does not list")
	}
	if unknown := protected.Missing(e.Server.Scopes, published); len(e.Server.Scopes) > 0 && len(unknown) > 0 {
		problems = append(problems, "the authorization server does not list "+strings.Join(unknown, " "))
	}
	switch len(problems) {
	case 0:
		return pass(strings.Join(published, " "))
	case 1:
		return warn("possible scope mismatch: " + problems[0])
	}
	return fail("scope mismatch: " + strings.Join(problems, ", and "))
}
