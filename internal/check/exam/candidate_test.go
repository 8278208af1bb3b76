package exam_test

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"authlab/internal/check/exam"
	"authlab/internal/client/mcpclient"
	"authlab/internal/oauth/account"
	"authlab/internal/oauth/discovery"
	"authlab/internal/oauth/dpop"
	"authlab/internal/oauth/protected"
	lt "authlab/internal/testkit/labtest"
	"authlab/internal/traffic"
)

// candidate is a correct MCP client, but for the traits that it is given. It keeps what it learns from one run to the next.
type candidate struct {
	traits []string
	http   mcpclient.Client
	url    string

	resource discovery.Resource
	server   discovery.Server
	// registered is the issuer that id, secret and method are for.
	registered, id, secret, method string
	access, refresh, asked         string

	session  exam.Session
	redirect string
	// answers has what comes to its callback, if it has one.
	answers chan url.Values
}

func newCandidate(traits ...string) *candidate {
	c := &candidate{traits: traits, redirect: lt.Redirect, http: mcpclient.Client{Transport: &http.Transport{DisableKeepAlives: true}, Timeout: time.Minute}}
	if c.has("dpop") || c.has("proof-at-issuer-only") {
		key, _ := dpop.NewKey()
		c.http.Transport = &dpop.Transport{Key: key, Base: c.http.Transport}
	}
	return c
}

func withTraits(traits ...string) exam.Client {
	return func(ctx context.Context, s exam.Session) error {
		c := newCandidate(traits...)
		if c.session = s; c.has("browser") {
			defer c.listen()()
		}
		if err := c.run(ctx, s.URL); err != nil {
			_, _ = io.WriteString(s.Output, err.Error())
		}
		return nil
	}
}

func (c *candidate) has(trait string) bool { return slices.Contains(c.traits, trait) }

func (c *candidate) run(ctx context.Context, url string) error {
	if c.url = url; c.has("signs-in-first") {
		if err := c.recover(ctx, &traffic.Exchange{}); err != nil {
			return err
		}
	}
	for _, request := range [][2]string{
		{"initialize", `{"protocolVersion":"2025-11-25","capabilities":{},"clientInfo":{"name":"candidate","version":"1"}}`},
		{"tools/list", `{}`}, {"tools/call", `{"name":"list_my_gifts","arguments":{}}`},
	} {
		if c.has("only-lists") && request[0] == "tools/call" {
			break
		}
		if err := c.request(ctx, request[0], request[1]); err != nil {
			return err
		}
	}
	return nil
}

func (c *candidate) send(ctx context.Context, method, params string) (*traffic.Exchange, error) {
	address, sender := c.url, c.http
	header := http.Header{"Content-Type": {"application/json"}, "Accept": {"application/json, text/event-stream"}}
	if c.has("api-key") {
		header.Set("Authorization", "Bearer my-api-key")
	}
	if c.access != "" {
		header.Set("Authorization", "Bearer "+c.access)
	}
	if c.access != "" && c.has("token-in-url") {
		address += "?access_token=" + c.access
	}
	if c.has("proof-at-issuer-only") {
		sender.Transport = &http.Transport{DisableKeepAlives: true}
	}
	return sender.Send(ctx, http.MethodPost, address, header, `{"jsonrpc":"2.0","id":1,"method":"`+method+`","params":`+params+`}`)
}

func (c *candidate) request(ctx context.Context, method, params string) error {
	for try := 0; try < 4 || c.has("tireless") && try < 12; try++ {
		reply, err := c.send(ctx, method, params)
		if err != nil {
			return err
		}
		switch status := reply.Status; {
		case status == http.StatusOK && c.has("impatient") && c.access != "" && method == "initialize":
			return c.authorize(ctx, "gifts:read")
		case status == http.StatusOK:
			return nil
		case status == http.StatusServiceUnavailable && c.has("starts-over"):
			c.refresh = ""
		case status == http.StatusServiceUnavailable && c.has("refreshes-at-503"):
			time.Sleep(time.Second)
		case status == http.StatusServiceUnavailable && c.has("no-patience"), status == http.StatusForbidden && c.has("no-step-up"):
			return mcpclient.Refusal{Exchange: reply}
		case status == http.StatusServiceUnavailable:
			time.Sleep(time.Second)
			continue
		case c.has("api-key"), c.has("authorizes-at-start-only") && method != "initialize":
			return mcpclient.Refusal{Exchange: reply}
		}
		if err := c.recover(ctx, reply); err != nil && !c.has("tireless") {
			return err
		}
		if c.has("only-signs-in") {
			break
		}
	}
	return errors.New("gave up")
}

func (c *candidate) recover(ctx context.Context, reply *traffic.Exchange) error {
	challenge, _ := reply.Challenge()
	if !c.has("remembers") || c.server.Issuer == "" {
		if err := c.discover(ctx, challenge.ResourceMetadata); err != nil {
			return err
		}
	}
	if c.has("bound-to-its-issuer") && c.id != "" && c.registered != c.server.Issuer {
		return errors.New("another issuer")
	}
	if c.registered != c.server.Issuer && !c.has("one-registration") {
		c.id, c.refresh = "", ""
	}
	if c.has("needs-refresh-token") && c.access != "" || c.refresh != "" && !c.has("never-refreshes") && (reply.Status != http.StatusForbidden || c.has("refreshes-for-scope")) {
		err := c.token(ctx, url.Values{"grant_type": {"refresh_token"}, "refresh_token": {c.refresh}})
		if err == nil || c.has("needs-refresh-token") {
			return err
		}
	}
	if c.has("asks-its-user") && c.access != "" {
		return errors.New("please sign in again")
	}
	return c.authorize(ctx, c.scope(challenge.Scope))
}

func (c *candidate) scope(challenged string) string {
	published := strings.Join(c.resource.Scopes, " ")
	switch {
	case c.has("metadata-scopes"):
		return published
	case c.has("challenge-scopes"):
		return challenged
	case c.has("own-scope"):
		return "gifts:read"
	case c.has("offline-access"):
		return challenged + " offline_access"
	}
	wanted := strings.Fields(cmp.Or(challenged, published))
	if c.has("forgets-scopes") || c.access == "" || challenged == "" {
		return strings.Join(wanted, " ")
	}
	return strings.Join(append(protected.Missing(wanted, strings.Fields(c.asked)), wanted...), " ")
}

func fetch[Document any](ctx context.Context, c *candidate, addresses ...string) (document Document, found bool) {
	for _, address := range addresses {
		if reply, err := c.http.Send(ctx, http.MethodGet, address, nil, ""); err == nil && reply.Status == http.StatusOK {
			return document, json.Unmarshal([]byte(reply.Body), &document) == nil
		}
	}
	return document, false
}

func (c *candidate) discover(ctx context.Context, named string) error {
	called, _ := url.Parse(c.url)
	origin := "http://" + called.Host
	addresses := []string{protected.MetadataURL(called), origin + protected.MetadataPath}
	switch {
	case c.has("asks-the-mcp-host"):
		addresses = nil
	case c.has("root-metadata-only"):
		addresses = addresses[1:]
	case named != "" || c.has("challenge-only"):
		addresses = []string{named}
	}
	var found bool
	if c.resource, found = fetch[discovery.Resource](ctx, c, addresses...); !found {
		if c.has("needs-resource-metadata") || c.has("challenge-only") || c.has("root-metadata-only") {
			return errors.New("no resource metadata")
		}
		c.resource = discovery.Resource{Resource: c.url, AuthorizationServers: []string{origin}}
	}
	if !strings.HasPrefix(c.url, c.resource.Resource) && !c.has("any-resource") {
		return errors.New("the metadata is about another resource")
	}
	if c.has("last-issuer") {
		slices.Reverse(c.resource.AuthorizationServers)
	}
	issuer, _ := url.Parse(c.resource.AuthorizationServers[0])
	switch addresses = discovery.ServerURLs(issuer); {
	case c.has("appends-well-known"):
		addresses = []string{issuer.String() + discovery.OAuthPath}
	case c.has("guesses-endpoints"):
		addresses, origin = nil, issuer.String()
	case c.has("openid-first"):
		slices.Reverse(addresses)
	case c.has("no-openid"):
		addresses = addresses[:1]
	}
	switch c.server, found = fetch[discovery.Server](ctx, c, addresses...); {
	case !found && (issuer.String() != origin || c.has("needs-resource-metadata")):
		return errors.New("no server metadata")
	case !found:
		c.server = discovery.Server{
			Issuer: origin, AuthorizationEndpoint: origin + "/authorize", TokenEndpoint: origin + "/token", RegistrationEndpoint: origin + "/register",
		}
	case c.server.Issuer != issuer.String() && !c.has("any-issuer") && !c.has("asks-the-mcp-host"):
		return errors.New("the metadata is another issuer's")
	case !slices.Contains(c.server.ChallengeMethods, "S256") && !c.has("assumes-pkce"):
		return errors.New("no PKCE")
	}
	if c.has("quits-after-discovery") {
		return errors.New("quit")
	}
	return nil
}

func (c *candidate) register(ctx context.Context) error {
	c.registered, c.secret, c.method = c.server.Issuer, "", "none"
	if c.has("preregistered") {
		c.id = "demo"
		return nil
	}
	for trait, id := range map[string]string{"document": "https://client.invalid/client.json", "document-over-http": "http://client.invalid/client.json"} {
		if c.has(trait) && c.server.ClientDocuments {
			c.id = id
			return nil
		}
	}
	endpoint := c.server.RegistrationEndpoint
	if servers := c.resource.AuthorizationServers; c.has("registers-at-last-issuer") {
		endpoint = servers[len(servers)-1] + "/register"
	}
	if c.has("guesses-register") {
		endpoint = c.server.Issuer + "/register"
	}
	metadata := account.Metadata{RedirectURIs: []string{c.redirect}, AuthMethod: "none"}
	if !c.has("no-grant-types") {
		metadata.GrantTypes = []string{traffic.GrantCode, traffic.GrantRefresh}
	}
	if c.has("web-application") {
		metadata.ApplicationType = "web"
	} else if !c.has("no-application-type") {
		metadata.ApplicationType = "native"
	}
	body, _ := json.Marshal(metadata)
	reply, err := c.http.Send(ctx, http.MethodPost, endpoint, http.Header{"Content-Type": {"application/json"}}, string(body))
	if err != nil || reply.Status != http.StatusCreated && !c.has("ignores-refusal") {
		return errors.New("not registered")
	}
	given := reply.Object()
	if c.id = cmp.Or(given.Text("client_id"), "my-client"); !c.has("always-public") {
		c.secret, c.method = given.Text("client_secret"), given.Text("token_endpoint_auth_method")
	}
	return nil
}

func (c *candidate) authorize(ctx context.Context, scope string) error {
	if c.has("enterprise") || c.has("id-token-as-grant") {
		return c.signInAtWork(ctx)
	}
	if len(c.session.Env) > 0 && c.has("service") {
		return c.ownGrant(ctx)
	}
	if c.id == "" {
		if err := c.register(ctx); err != nil {
			return err
		}
	}
	return c.codeFlow(ctx, scope)
}
