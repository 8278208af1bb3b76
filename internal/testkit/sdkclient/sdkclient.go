// Package sdkclient connects the official Go SDK's client, with its own OAuth handler and nothing patched,
// for the tests. Only the person at the browser is stood in for.
package sdkclient

import (
	"context"
	"errors"
	"net/http"
	"net/url"

	"github.com/modelcontextprotocol/go-sdk/auth"
	"github.com/modelcontextprotocol/go-sdk/mcp"
	"github.com/modelcontextprotocol/go-sdk/oauthex"

	"authlab/internal/client/mcpclient"
)

const redirectURI = "http://127.0.0.1:49152/callback"

// Client keeps its registration and its tokens from one connection to the next.
type Client struct {
	// Authorizations counts the trips through the browser.
	Authorizations int

	handler *auth.AuthorizationCodeHandler
	http    *http.Client
	browser http.RoundTripper
}

// New returns a client named name, whose user signs in as login on the real pages.
func New(name string, login mcpclient.Login) (*Client, error) {
	c := &Client{http: &http.Client{Transport: &http.Transport{}}, browser: &http.Transport{DisableKeepAlives: true}}
	var err error
	c.handler, err = auth.NewAuthorizationCodeHandler(&auth.AuthorizationCodeHandlerConfig{
		Client: c.http,
		DynamicClientRegistrationConfig: &auth.DynamicClientRegistrationConfig{
			Metadata: &oauthex.ClientRegistrationMetadata{ClientName: name, RedirectURIs: []string{redirectURI}},
		},
		AuthorizationCodeFetcher: func(ctx context.Context, args *auth.AuthorizationArgs) (*auth.AuthorizationResult, error) {
			c.Authorizations++
			return c.browse(ctx, args.URL, login)
		},
	})
	return c, err
}

// Through has the client and its user's browser send their requests through transport.
func (c *Client) Through(transport http.RoundTripper) {
	c.http.Transport, c.browser = transport, transport
}

func (c *Client) browse(ctx context.Context, address string, login mcpclient.Login) (*auth.AuthorizationResult, error) {
	browser := mcpclient.Client{
		State: mcpclient.State{RedirectURI: redirectURI}, Transport: c.browser, UserAgent: "browser",
	}
	query, err := browser.Browse(ctx, address, login)
	if err != nil {
		return nil, err
	}
	answer, err := url.ParseQuery(query)
	if err == nil && answer.Has("error") {
		err = errors.New(answer.Get("error"))
	}
	return &auth.AuthorizationResult{Code: answer.Get("code"), State: answer.Get("state"), Iss: answer.Get("iss")}, err
}

// Connect connects to mcpURL on a protocol version, or on the SDK's newest if that is empty.
func (c *Client) Connect(ctx context.Context, mcpURL, protocolVersion string) (*mcp.ClientSession, error) {
	c.http.CloseIdleConnections() // the server may have been restarted
	return mcp.NewClient(&mcp.Implementation{Name: "go-sdk", Version: "1"}, nil).Connect(ctx,
		&mcp.StreamableClientTransport{Endpoint: mcpURL, HTTPClient: c.http, OAuthHandler: c.handler},
		&mcp.ClientSessionOptions{ProtocolVersion: protocolVersion})
}
