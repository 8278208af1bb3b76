//go:build e2e

package e2e

import (
	"testing"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"authlab/internal/client/mcpclient"
	lt "authlab/internal/testkit/labtest"
	"authlab/internal/testkit/sdkclient"
	"authlab/stack"
)

func TestTheGoSDKReachesServerEverythingOnStdio(t *testing.T) {
	lab := lt.Start(t, stack.Config{Command: []string{"node_modules/.bin/node", "node_modules/@modelcontextprotocol/server-everything/dist/index.js"}})
	for user, version := range map[string]string{"alice": "2026-07-28", "bob": "2025-03-26"} {
		client, err := sdkclient.New("Go SDK", mcpclient.Login{User: user, Password: user})
		lt.Must(t, err)
		session, err := client.Connect(t.Context(), lab.ResourceID(), version)
		lt.Must(t, err)
		lt.Equal(t, session.InitializeResult().ProtocolVersion, version)
		result, err := session.CallTool(t.Context(), &mcp.CallToolParams{Name: "get-env"})
		lt.Must(t, err)
		lt.Equal(t, lt.At(result.Content[0].(*mcp.TextContent).Text, "AUTHLAB_USER"), user)
		lt.Must(t, session.Close())
	}
}
