package exam_test

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"golang.org/x/oauth2"

	"authlab/internal/check/exam"
	"authlab/internal/client/mcpclient"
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
	access, refresh                string
}

func newCandidate(traits ...string) *candidate {
	c := &candidate{traits: traits, http: mcpclient.Client{Transport: &http.Transport{DisableKeepAlives: true}, Timeout: time.Minute}}
	if c.has("dpop") || c.has("proof-at-issuer-only") {
		key, _ := dpop.NewKey()
		c.http.Transport = &dpop.Transport{Key: key, Base: c.http.Transport}
	}
	return c
}

func withTraits(traits ...string) exam.Client {
	return func(ctx context.Context, url string, output io.Writer) error {
		if err := newCandidate(traits...).run(ctx, url); err != nil {
			_, _ = io.WriteString(output, err.Error())
		}
		return nil
	}
}

func (c *candidate) has(trait string) bool { return slices.Contains(c.traits, trait) }

func (c *candidate) run(ctx context.Context, url string) error {
	c.url = url
	for _, request := range [][2]string{
		{"initialize", `{"protocolVersion":"2025-11-25","capabilities":{},"clientInfo":{"name":"candidate","version":"1"}}`},
		{"tools/list", `{}`}, {"tools/call", `{"name":"list_my_gifts","arguments":{}}`},
	} {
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
		case status == http.StatusServiceUnavailable:
			time.Sleep(time.Second)
			continue
		case c.has("api-key"), c.has("authorizes-at-start-only") && method != "initialize":
			return mcpclient.Refusal{Exchange: reply}
		}
		if err := c.recover(ctx, reply); err != nil && !c.has("tireless") {
			return err
		}
		if c.has("quits-with-a-token") {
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
	if c.registered != c.server.Issuer && !c.has("one-registration") {
		c.id, c.refresh = "", ""
	}
	if c.has("needs-refresh-token") && c.access != "" || c.refresh != "" && !c.has("never-refreshes") && (reply.Status == http.StatusUnauthorized || c.has("refreshes-for-scope")) {
		err := c.token(ctx, url.Values{"grant_type": {"refresh_token"}, "refresh_token": {c.refresh}})
		if err == nil || c.has("needs-refresh-token") {
			return err
		}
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
	return cmp.Or(challenged, published)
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
	issuer, _ := url.Parse(c.resource.AuthorizationServers[0])
	switch addresses = discovery.ServerURLs(issuer); {
	case c.has("appends-well-known"):
		addresses = []string{issuer.String() + discovery.OAuthPath}
	case c.has("guesses-endpoints"):
		addresses, origin = nil, issuer.String()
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
	endpoint := c.server.RegistrationEndpoint
	if c.has("guesses-register") {
		endpoint = c.server.Issuer + "/register"
	}
	reply, err := c.http.Send(ctx, http.MethodPost, endpoint, http.Header{"Content-Type": {"application/json"}},
		`{"redirect_uris":["`+lt.Redirect+`"],"token_endpoint_auth_method":"none"}`)
	if err != nil || reply.Status != http.StatusCreated {
		return errors.New("not registered")
	}
	given := reply.Object()
	if c.id = given.Text("client_id"); !c.has("always-public") {
		c.secret, c.method = given.Text("client_secret"), given.Text("token_endpoint_auth_method")
	}
	return nil
}

func (c *candidate) authorize(ctx context.Context, scope string) error {
	if c.has("enterprise") || c.has("id-token-as-grant") {
		return c.signInAtWork(ctx)
	}
	if c.id == "" {
		if err := c.register(ctx); err != nil {
			return err
		}
	}
	return c.codeFlow(ctx, scope)
}

func (c *candidate) codeFlow(ctx context.Context, scope string) error {
	verifier, state := oauth2.GenerateVerifier(), rand.Text()
	asked := url.Values{
		"response_type": {"code"}, "client_id": {c.id}, "redirect_uri": {lt.Redirect}, "scope": {scope}, "state": {state},
		"resource": {c.url}, "code_challenge": {oauth2.S256ChallengeFromVerifier(verifier)}, "code_challenge_method": {"S256"},
	}
	for trait, name := range map[string]string{"no-state": "state", "no-resource-at-authorize": "resource", "no-pkce": "code_challenge"} {
		if c.has(trait) {
			asked.Del(name)
		}
	}
	reply, err := c.http.Send(ctx, http.MethodGet, c.server.AuthorizationEndpoint+"?"+asked.Encode(), nil, "")
	if err != nil {
		return err
	}
	_, query, _ := strings.Cut(reply.Header.Get("Location"), "?")
	answer, _ := url.ParseQuery(query)
	switch {
	case !answer.Has("code"):
		return errors.New("no code")
	case answer.Get("state") != state && !c.has("any-state") && !c.has("no-state"):
		return errors.New("another state")
	case !c.acceptsIss(answer):
		return errors.New("another iss")
	}
	return c.token(ctx, url.Values{
		"grant_type": {"authorization_code"}, "code": {answer.Get("code")}, "code_verifier": {verifier}, "redirect_uri": {lt.Redirect},
	})
}

func (c *candidate) acceptsIss(answer url.Values) bool {
	switch iss := answer.Get("iss"); {
	case c.has("any-iss") || c.has("promised-iss-only") && !c.server.SendsIssuer:
		return true
	case iss == "":
		return c.has("optional-iss") || !c.server.SendsIssuer && !c.has("needs-iss")
	default:
		return iss == c.server.Issuer || c.has("normalizes-iss") && iss == c.server.Issuer+"/"
	}
}
