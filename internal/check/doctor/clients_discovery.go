package doctor

import (
	"cmp"
	"context"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/modelcontextprotocol/go-sdk/oauthex"

	"authlab/internal/check/report"
	"authlab/internal/client/mcpclient"
	"authlab/internal/httpio"
	"authlab/internal/oauth/bearer"
	"authlab/internal/oauth/discovery"
	"authlab/internal/oauth/protected"
	"authlab/internal/rules"
	"authlab/internal/text/pattern"
	"authlab/internal/traffic"
)

func (t *trial) meetGuard(ctx context.Context) verdict {
	switch {
	case t.opening == nil:
		return fails("It gets no reply from the MCP endpoint: see unauthorized, below.")
	case t.oldStream != nil || t.opening.Streams():
		return unknown("The server speaks only the old SSE transport. Whether the client can be set to that was not tried.")
	}
	first, err := t.once(func() (*traffic.Exchange, error) {
		return t.repeat(ctx, t.opening, t.opening.RequestHeader, "")
	}, "opening", t.UserAgent)
	switch {
	case err != nil || first.Status != http.StatusUnauthorized && first.Result() == nil:
		if err == nil && first.Status != t.opening.Status {
			return refusedAt("the MCP endpoint, with its User-Agent "+t.UserAgent, first, nil)
		}
		return refusedAt("the MCP endpoint, where only a 401 makes it sign in", first, err)
	case first.Status != http.StatusUnauthorized && t.results["unauthorized"].Code == rules.CallUnguarded && t.failed("unauthorized"):
		return verdict{report.Connects, "It is never asked to sign in, since the server needs no token."}
	case first.Status != http.StatusUnauthorized && t.challenged == nil:
		return unknown("No request was found that gets a 401, which is what makes a client sign in.")
	case first.Status != http.StatusUnauthorized:
		first = t.challenged
	}
	if first.Status != http.StatusUnauthorized && !t.readsToolResult {
		return fails("The challenge is in a tool's result, and it signs in only on a 401.")
	}
	return t.readChallenge(first)
}

var (
	firstMetadataURL = pattern.Lazy(`resource_metadata=(?:"([^"]+)"|([^\s,]+))`)
	firstScope       = pattern.Lazy(`scope=(?:"([^"]+)"|([^\s,]+))`)
)

func (t *trial) readChallenge(reply *traffic.Exchange) verdict {
	header := strings.Join(reply.ChallengeHeader(), ", ")
	if t.ignoresChallenge {
		return verdict{}
	}
	if t.firstSchemes == nil {
		if _, err := oauthex.ParseWWWAuthenticate(reply.ChallengeHeader()); err != nil && t.basis == tested {
			return fails("It cannot parse WWW-Authenticate: %s.", err.Error())
		} else if err != nil {
			return unknown("WWW-Authenticate is malformed, and what it makes of that is not known.")
		}
		t.challenge, _ = reply.Challenge()
		return verdict{}
	}
	first := func(parameter pattern.Pattern) string {
		match := append(parameter.FindStringSubmatch(header), "", "", "")
		return match[1] + match[2]
	}
	if scheme, _, _ := strings.Cut(header, " "); slices.Contains(t.firstSchemes, strings.ToLower(scheme)) {
		t.challenge = bearer.Challenge{ResourceMetadata: first(firstMetadataURL), Scope: first(firstScope)}
	}
	if address, err := url.Parse(t.challenge.ResourceMetadata); err != nil || !address.IsAbs() {
		t.challenge.ResourceMetadata = ""
	}
	return verdict{}
}

func (t *trial) fetch(ctx context.Context, step, address string) (*traffic.Exchange, error) {
	return t.once(func() (*traffic.Exchange, error) {
		reply, err := t.getDocument(ctx, address, http.Header{"Accept": {"application/json"}})
		if err == nil {
			reply.Step = step
		}
		return reply, err
	}, address, t.UserAgent)
}

// read returns the verdict of the client's parser on a document. what names it.
func (t *trial) read(ctx context.Context, what string, document *traffic.Exchange) verdict {
	if t.parser != nil {
		if problem := t.parser(ctx, document); problem != "" {
			return fails("It rejects %s: %s.", what, problem)
		}
	} else if problem := rules.RejectedByTypeScript(document); document.Object() == nil {
		return fails("It rejects %s: %s.", what, problem)
	} else if problem != "" {
		return unknown("Whether it accepts %s is not known: %s.", what, problem)
	}
	return verdict{}
}

func (t *trial) findResource(ctx context.Context) verdict {
	named, addresses := t.challenge.ResourceMetadata, mcpclient.WellKnownURLs(t.endpoint)
	if named != "" && t.triesEveryURL {
		addresses = append([]string{named}, addresses...)
	} else if named != "" {
		addresses = []string{named}
	}
	var problem verdict
	for i, address := range addresses {
		what := "the resource metadata"
		if address == named {
			what += " that the challenge's resource_metadata names"
		}
		reply, err := t.fetch(ctx, traffic.StepResourceMetadata, address)
		v := verdict{}
		if err != nil || reply.Status != http.StatusOK {
			v = refusedAt(what, reply, err)
		} else if v = t.read(ctx, what, reply); v.status == "" {
			t.Resource = *traffic.Decode[discovery.Resource](reply)
			atRoot := i == len(addresses)-1
			if v = t.checkResource(atRoot); v.status == "" || !t.triesEveryURL {
				if t.resourceSent = t.Resource.Resource; t.addsSlash && traffic.PlaceOf(t.resourceSent).Path == "" {
					t.resourceSent = strings.TrimSuffix(t.resourceSent, "/") + "/"
				}
				return v
			}
		}
		if v.status == report.Unknown || err != nil && t.stopsAtNetworkError && !t.triesEveryURL {
			return v
		}
		if problem.status == "" || err == nil && reply.Status == http.StatusOK && !strings.HasPrefix(problem.reason, "It rejects") {
			problem = v
		}
		if !t.triesEveryURL && (err != nil || reply.Status/100 != 4) {
			break
		}
	}
	return t.withoutResource(problem)
}

// checkResource compares the metadata's resource with the URL called. atRoot says that it came from the last fallback.
func (t *trial) checkResource(atRoot bool) verdict {
	resource, called := t.Resource.Resource, t.MCPURL
	switch t.resourceRule {
	case sameString:
		if atRoot && (strings.Trim(t.endpoint.Path, "/") != "" || resource == t.origin()) {
			called = t.origin()
		}
		if resource != called {
			return fails("It compares the metadata's resource, %s, as a string with %s.", resource, called)
		}
	case sameURL:
		if (protected.Resource{ID: resource}).Match(called) < protected.Equivalent {
			return fails("It needs the URL that it calls to equal the metadata's resource, which is %s.", resource)
		}
	case urlUnder:
		if !traffic.Covers(resource, called) {
			return fails("It refuses the metadata, since the URL is not under its resource, %s.", resource)
		}
	default:
		if !traffic.Covers(resource, called) {
			return unknown("The metadata's resource, %s, is not this server, so doctor asks for no token.", resource)
		}
	}
	return verdict{}
}

// withoutResource takes the server for its own issuer, as in 2025-03-26.
func (t *trial) withoutResource(problem verdict) verdict {
	t.Resource = discovery.Resource{}
	switch {
	case t.needsResourceMetadata:
		return problem
	case t.ignoresChallenge && t.resourceReply != nil && t.resourceReply.URL == t.doctor.Challenge.ResourceMetadata && t.passed("resource-metadata"):
		return unknown("The resource metadata is only where the challenge says, and it signs in before it has seen one.")
	}
	if t.detour = problem.reason + " So it takes the server for the issuer."; t.sendsURLAsResource {
		t.resourceSent = t.MCPURL
	}
	return verdict{}
}

func (t *trial) findIssuer(ctx context.Context) verdict {
	named := t.origin() + "/"
	switch issuers := t.Resource.AuthorizationServers; {
	case len(issuers) > 0:
		named = issuers[0]
	case t.Resource.Resource != "" && t.triesEveryURL:
		return fails("The resource metadata has no authorization_servers.")
	case t.Resource.Resource != "":
		t.detour = "The resource metadata has no authorization_servers. So it takes the server for the issuer."
	}
	issuer, err := protected.Parse(named)
	if err != nil {
		return fails("It cannot use %s, from authorization_servers, as an issuer.", strconv.Quote(named))
	}
	const what = "the metadata of the issuer in authorization_servers"
	var missing verdict
	for _, address := range discovery.ServerURLs(issuer) {
		reply, err := t.fetch(ctx, traffic.StepServerMetadata, address)
		switch {
		case err == nil && reply.Status == http.StatusOK:
			return t.useIssuerMetadata(ctx, named, reply)
		case err != nil || reply.Status >= http.StatusInternalServerError || reply.Status == http.StatusTooManyRequests:
			return refusedAt(what, reply, err)
		}
		missing = cmp.Or(missing, refusedAt(what, reply, nil))
	}
	// The endpoints of 2025-03-26.
	base := issuer.Scheme + "://" + issuer.Host
	t.Server = discovery.Server{AuthorizationEndpoint: base + "/authorize", TokenEndpoint: base + "/token", RegistrationEndpoint: base + "/register"}
	t.serverReply, t.detour = nil, cmp.Or(t.detour, missing.reason)
	if reply, err := t.fetch(ctx, traffic.StepAuthorize, t.Server.AuthorizationEndpoint); err != nil || reply.Status != http.StatusBadRequest {
		return fails("It finds no issuer's metadata, and no authorization endpoint at %s.", t.Server.AuthorizationEndpoint)
	}
	if t.basis != tested {
		return unknown("Whether it uses an issuer that has no metadata is not known.")
	}
	return verdict{}
}

func (t *trial) useIssuerMetadata(ctx context.Context, named string, reply *traffic.Exchange) verdict {
	if v := t.read(ctx, "the issuer's metadata", reply); v.status != "" {
		return v
	}
	t.Server, t.serverReply = *traffic.Decode[discovery.Server](reply), reply
	own, trimmed := t.Server.Issuer, strings.TrimSuffix(named, "/")
	same := own == named || own == trimmed || t.issuerRule != exactly && strings.TrimSuffix(own, "/") == trimmed
	methods := t.Server.ChallengeMethods
	switch {
	case !same && (t.issuerRule == exactly || t.issuerRule == butForSlash):
		return fails("It refuses the issuer's metadata, whose issuer is %s, where authorization_servers makes it expect %s.", strconv.Quote(own), named)
	case !same && t.issuerRule == 0:
		return unknown("Whether it accepts metadata whose issuer is %s, and not %s, is not known.", strconv.Quote(own), named)
	case !slices.Contains(methods, "S256") && (methods != nil && t.basis == tested || t.withoutPKCEList == never):
		return fails("It stops, since code_challenge_methods_supported does not list S256.")
	case !slices.Contains(methods, "S256") && (methods != nil || t.withoutPKCEList != always):
		return unknown("Whether it goes on when code_challenge_methods_supported does not list S256 is not known.")
	case !slices.Contains(t.Server.ResponseTypes, "code") && t.needsCodeListed:
		return fails("It stops, since response_types_supported does not list code.")
	}
	for _, name := range []string{"authorization_endpoint", "token_endpoint"} {
		if address := reply.Field(name); traffic.PlaceOf(address).Host == "" {
			return fails("It cannot use %s as the %s.", strconv.Quote(address), name)
		} else if !rules.IsSecure(address) {
			return unknown("The %s is neither https nor on loopback, so doctor does not use it.", name)
		} else if t.cloud && !httpio.IsLoopback(t.endpoint.Hostname()) && strings.HasPrefix(traffic.PlaceOf(address).Host, "localhost:") {
			return fails("It calls from the cloud, and cannot reach the %s on loopback.", name)
		}
	}
	return verdict{}
}
