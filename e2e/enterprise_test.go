//go:build e2e

package e2e

import (
	"context"
	"net/http"
	"net/url"
	"testing"

	"github.com/modelcontextprotocol/go-sdk/auth"
	"github.com/modelcontextprotocol/go-sdk/auth/extauth"
	"github.com/modelcontextprotocol/go-sdk/mcp"
	"github.com/modelcontextprotocol/go-sdk/oauthex"
	"golang.org/x/oauth2"

	"authlab/internal/client/mcpclient"
	lt "authlab/internal/testkit/labtest"
	"authlab/stack"
)

// connectAsEmployee connects the Go SDK's enterprise client, whose user signs in on the identity provider's pages.
func connectAsEmployee(t *testing.T, lab *lt.Lab, user string) (*mcp.ClientSession, error) {
	client := &oauthex.ClientCredentials{ClientID: "demo-service", ClientSecretAuth: &oauthex.ClientSecretAuth{ClientSecret: "demo-secret"}}
	browse := func(ctx context.Context, args *auth.AuthorizationArgs) (*auth.AuthorizationResult, error) {
		browser := mcpclient.Client{State: mcpclient.State{RedirectURI: lt.Redirect}, Transport: &http.Transport{DisableKeepAlives: true}}
		query, err := browser.Browse(ctx, args.URL, mcpclient.Login{User: user, Password: user})
		if err != nil {
			return nil, err
		}
		answer, err := url.ParseQuery(query)
		return &auth.AuthorizationResult{Code: answer.Get("code"), State: answer.Get("state"), Iss: answer.Get("iss")}, err
	}
	handler, err := extauth.NewEnterpriseHandler(&extauth.EnterpriseHandlerConfig{
		IdPIssuerURL: lab.Info.IdentityProvider, IdPCredentials: client,
		MCPAuthServerURL: lab.Issuer(), MCPResourceURI: lab.ResourceID(), MCPCredentials: client, MCPScopes: []string{"gifts:read"},
		IDTokenFetcher: func(ctx context.Context) (*oauth2.Token, error) {
			return extauth.PerformOIDCLogin(ctx, &extauth.OIDCLoginConfig{
				IssuerURL: lab.Info.IdentityProvider, Credentials: client, RedirectURL: lt.Redirect, Scopes: []string{"openid", "email"},
			}, browse)
		},
	})
	lt.Must(t, err)
	return mcp.NewClient(&mcp.Implementation{Name: "go-sdk", Version: "1"}, nil).
		Connect(t.Context(), &mcp.StreamableClientTransport{Endpoint: lab.ResourceID(), OAuthHandler: handler}, nil)
}

func TestTheGoSDKsEnterpriseClientListsAlicesGifts(t *testing.T) {
	lab := lt.Start(t, stack.Config{
		Enterprise: true, Strict: true, EnterprisePolicy: []stack.EnterpriseRule{{Users: []string{"alice"}, Scopes: []string{"gifts:read"}}},
	})
	session, err := connectAsEmployee(t, lab, "alice")
	lt.Must(t, err)
	defer func() { _ = session.Close() }()
	result, err := session.CallTool(t.Context(), &mcp.CallToolParams{Name: "list_my_gifts"})
	lt.Must(t, err)
	lt.Equal(t, result.Content[0].(*mcp.TextContent).Text, "Found 3 gifts")
	lt.Lacks(t, lab.Control(http.MethodGet, "/events", "").Body, `"level":"error"`, `"path":"/authorize`)

	_, err = connectAsEmployee(t, lab, "bob")
	lt.Fails(t, err, "access_denied", "what bob may have through demo-service: nothing")
}
