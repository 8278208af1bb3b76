package stack_test

import (
	"path/filepath"
	"slices"
	"testing"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"authlab/internal/client/mcpclient"
	lt "authlab/internal/testkit/labtest"
	"authlab/internal/testkit/sdkclient"
	"authlab/stack"
	"authlab/stack/stacktest"
)

func newSDKClient(t *testing.T) *sdkclient.Client {
	client, err := sdkclient.New("SDK test", mcpclient.Login{User: "alice", Password: "alice"})
	lt.Must(t, err)
	return client
}

func connect(t *testing.T, client *sdkclient.Client, address, version string) *mcp.ClientSession {
	t.Helper()
	session, err := client.Connect(t.Context(), address, version)
	lt.Must(t, err)
	t.Cleanup(func() { _ = session.Close() })
	return session
}

func call(t *testing.T, session *mcp.ClientSession, tool string, arguments map[string]string) string {
	t.Helper()
	result, err := session.CallTool(t.Context(), &mcp.CallToolParams{Name: tool, Arguments: arguments})
	lt.Must(t, err)
	return result.Content[0].(*mcp.TextContent).Text
}

// restart stops a stack and starts another on its ports.
func restart(t *testing.T, lab *lt.Lab, config stack.Config) *lt.Lab {
	lt.Must(t, lab.Close())
	config.MCPPort, config.AuthPort = lt.Port(lab.Base), lt.Port(lab.Auth)
	return lt.Start(t, config)
}

func onDisk(t *testing.T) stack.Config {
	return stack.Config{DB: filepath.Join(t.TempDir(), "authlab.db")}
}

func TestTheGoSDKClientSignsInStepsUpAndSurvivesARestart(t *testing.T) {
	for _, version := range []string{"2026-07-28", "2025-11-25"} {
		t.Run(version, func(t *testing.T) {
			config := onDisk(t)
			config.Algorithm = "RS256"
			lab, client := lt.Start(t, config), newSDKClient(t)

			session := connect(t, client, lab.MCPURL(), version)
			lt.Equal(t, session.InitializeResult().ProtocolVersion, version)
			lt.Equal(t, call(t, session, "list_my_gifts", map[string]string{}), "Found 3 gifts")
			lt.Equal(t, client.Authorizations, 1)
			lt.Contains(t, call(t, session, "add_gift", map[string]string{"title": "Kite"}), "Added")
			lt.Equal(t, client.Authorizations, 2)
			for _, path := range []string{"/register", "/authorize/sign-in", "/authorize/consent"} {
				lt.Equal(t, slices.ContainsFunc(lab.Events(), func(e stacktest.Event) bool { return e.Path == path }), true)
			}

			lab = restart(t, lab, config)
			lt.Equal(t, call(t, connect(t, client, lab.MCPURL(), version), "list_my_gifts", map[string]string{}), "Found 4 gifts")
			lt.Equal(t, client.Authorizations, 2)
		})
	}
}

func TestTheGoSDKClientConnectsAtEachEndpointAndUnderStrict(t *testing.T) {
	lab := lt.Start(t, stack.Config{Strict: true, Verify: "introspect"})
	for _, path := range []string{"/api/mcp", "/mcp", ""} {
		lt.Equal(t, call(t, connect(t, newSDKClient(t), lab.Base+path, ""), "list_my_gifts", map[string]string{}), "Found 3 gifts")
	}
}

func TestTheGoSDKClientRecoversFromExpireNow(t *testing.T) {
	lab := lt.Start(t, stack.Config{})
	session := connect(t, newSDKClient(t), lab.MCPURL(), "")
	lab.ExpireTokens()
	lt.Equal(t, call(t, session, "list_my_gifts", map[string]string{}), "Found 3 gifts")
	lt.Contains(t, lab.Control("GET", "/events", "").Body, "token_expired")
}

func TestTheGoSDKClientRefusesATamperedRedirect(t *testing.T) {
	for fault, complaint := range map[string]string{"wrong-state": "state", "wrong-iss": "other-issuer.invalid", "missing-iss": "iss"} {
		lab := lt.Start(t, stack.Config{Faults: []string{fault}})
		_, err := newSDKClient(t).Connect(t.Context(), lab.MCPURL(), "")
		lt.Fails(t, err, complaint)
		lt.Lacks(t, lab.Control("GET", "/events", "").Body, `"path":"/token"`)

		lab.ClearFault(fault)
		connect(t, newSDKClient(t), lab.MCPURL(), "")
	}
}
