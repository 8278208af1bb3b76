//go:build e2e

package e2e

import (
	"bufio"
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/modelcontextprotocol/go-sdk/mcp"
	"go.yaml.in/yaml/v3"

	"authlab/internal/client/mcpclient"
	"authlab/internal/lab/labapi"
	"authlab/internal/oauth/jwtutil"
	lt "authlab/internal/testkit/labtest"
	"authlab/internal/testkit/sdkclient"
	"authlab/resource"
	"authlab/stack"
	"authlab/stack/stacktest"
)

// setup returns the code blocks under a heading of docs/setups.md, after replacing pairs of old and new text.
func setup(t *testing.T, heading string, replacements ...string) (blocks []string) {
	page, err := os.ReadFile("../docs/setups.md")
	lt.Must(t, err)
	_, section, found := strings.Cut(string(page), "# "+heading+"\n")
	lt.Equal(t, found, true)
	section, _, _ = strings.Cut(section, "\n##")
	for _, match := range regexp.MustCompile("(?s)```\\w+\n(.*?)```").FindAllStringSubmatch(section, -1) {
		blocks = append(blocks, strings.NewReplacer(replacements...).Replace(match[1]))
	}
	return blocks
}

// inShell returns a script that finds the built binary on its PATH. Variables give it free ports and a temporary database.
func inShell(t *testing.T, dir, script string, variables ...string) *exec.Cmd {
	built, err := filepath.Abs(binary)
	lt.Must(t, err)
	shell := exec.CommandContext(t.Context(), "sh", "-ec", script)
	shell.Dir, shell.Env = cmp.Or(dir, t.TempDir()), append([]string{
		"PATH=" + filepath.Dir(built) + ":" + os.Getenv("PATH"), "HOME=" + t.TempDir(), "AUTHLAB_ALG=ES256", "AUTHLAB_LOG_FORMAT=json",
		"AUTHLAB_MCP_PORT=0", "AUTHLAB_AUTH_PORT=0", "AUTHLAB_CONSOLE_PORT=0",
	}, variables...)
	return shell
}

// serveAsWritten runs a recipe's command until the test ends.
func serveAsWritten(t *testing.T, dir, command string, variables ...string) *lt.Client {
	server := inShell(t, dir, "exec "+command, variables...)
	server.Stderr = os.Stderr
	stdout, err := server.StdoutPipe()
	lt.Must(t, err)
	lt.Must(t, server.Start())
	t.Cleanup(func() { _ = server.Wait() })
	ready, err := bufio.NewReader(stdout).ReadString('\n')
	lt.Must(t, err)
	go func() { _, _ = io.Copy(io.Discard, stdout) }()
	return lt.Attach(t, labapi.Client{URL: lt.At(ready, "console_url")})
}

func mock(t *testing.T, handler http.HandlerFunc) string {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	return server.URL
}

func minted(lab *lt.Client, request string) string {
	return lab.Control(http.MethodPost, "/tokens", request).Want(http.StatusOK).At("access_token")
}

func TestSetupOneTunnel(t *testing.T) {
	for _, c := range []struct {
		heading, redirect string
		keepHost          bool
	}{
		{"ChatGPT", "https://chatgpt.com/connector_platform_oauth_redirect", true},
		{"claude.ai", "https://claude.ai/api/mcp/auth_callback", false},
	} {
		t.Run(c.heading, func(t *testing.T) {
			const public = "https://lab.example.com"
			tunnel := lt.StartTunnel(t, c.keepHost)
			lab := serveAsWritten(t, "", setup(t, c.heading, "https://TUNNEL", public)[0])
			tunnel.To(lab.Base)

			client, err := sdkclient.New(c.heading, mcpclient.Login{User: "alice", Password: lab.Info.Users[0].Secret})
			lt.Must(t, err)
			client.Through(tunnel.Client().Transport)
			session, err := client.Connect(t.Context(), public, "")
			lt.Must(t, err)
			defer func() { _ = session.Close() }()
			listed, err := session.CallTool(t.Context(), &mcp.CallToolParams{Name: "list_my_gifts"})
			lt.Must(t, err)
			lt.Equal(t, listed.Content[0].(*mcp.TextContent).Text, "Found 3 gifts")
			added, err := session.CallTool(t.Context(), &mcp.CallToolParams{Name: "add_gift", Arguments: map[string]string{"title": "Kite"}})
			lt.Must(t, err)
			lt.Equal(t, added.IsError && added.Meta["mcp/www_authenticate"] != nil, c.heading == "ChatGPT")
			lt.Equal(t, client.Authorizations, 1)

			outside := lt.NewClient(t)
			outside.HTTP, outside.Auth = tunnel.Client(), public
			outside.Register(`{"redirect_uris":["` + c.redirect + `"]}`).Want(http.StatusCreated)
			outside.Get(public + "/api/v1/info").Want(http.StatusNotFound)
			outside.ServiceToken().WantError(http.StatusUnauthorized, "invalid_client")
		})
	}
}

type roundTripper func(*http.Request) (*http.Response, error)

func (send roundTripper) RoundTrip(r *http.Request) (*http.Response, error) { return send(r) }

func TestSetupContainers(t *testing.T) {
	var compose struct {
		Services map[string]struct {
			Command     string
			Environment map[string]string
		}
	}
	lt.Must(t, yaml.Unmarshal([]byte(setup(t, "Containers", "0.0.0.0", "127.0.0.1")[0]), &compose))
	lab, env := serveAsWritten(t, "", compose.Services["authlab"].Command), compose.Services["notes"].Environment

	// In place of Docker's network: the Host header stays as the container would send it.
	network := roundTripper(func(r *http.Request) (*http.Response, error) {
		r = r.Clone(r.Context())
		r.Host, r.URL.Host = r.URL.Host, strings.TrimPrefix(lab.Auth, "http://")
		return lab.HTTP.Transport.RoundTrip(r)
	})
	issuer := strings.Replace(env["ISSUER"], "4000", strconv.Itoa(lt.Port(lab.Auth)), 1)
	guard, err := resource.NewGuard(env["AUDIENCE"], issuer, []string{"notes:read"},
		&resource.Options{JWKSURL: env["JWKS_URL"], HTTPClient: &http.Client{Transport: network}})
	lt.Must(t, err)
	notes := mock(t, guard.Wrap(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {})).ServeHTTP)

	browser := lab.NewBrowser()
	code := browser.Submit(browser.Consent("bob", "resource", env["AUDIENCE"], "scope", "notes:read"), "decision", "approve").Answer().Get("code")
	token := lab.Redeem(code, "resource", env["AUDIENCE"]).Want(http.StatusOK).At("access_token")
	lab.Do(http.MethodPost, notes+"/mcp", "{}", lt.MCPHeaders(token)...).Want(http.StatusOK)
}

func TestSetupRoles(t *testing.T) {
	blocks, dir := setup(t, "Roles and other claims"), t.TempDir()
	lt.Must(t, os.WriteFile(filepath.Join(dir, "authlab.yaml"), []byte(blocks[0]), 0o600))
	lab := serveAsWritten(t, dir, blocks[1], "AUTHLAB_AUTO_APPROVE=carol")
	token := lab.Tokens().At("access_token")
	lt.Equal(t, lt.Claim(token, "roles")+lt.Claim(token, "org"), `["admin"]{"id":42,"name":"Example"}`)
	lt.Equal(t, lt.Claim(lab.ServiceToken("client_id", "nightly", "client_secret", "change-me").At("access_token"), "roles"), `["batch"]`)
}

func TestSetupPlainJWT(t *testing.T) {
	lab := serveAsWritten(t, "", setup(t, "Plain JWT tokens")[0])
	token := minted(lab, "{}")
	lt.Equal(t, jwtutil.Peek(token).Header.Text("typ")+" "+lab.Gifts(token), "JWT Found 3 gifts")
}

func TestSetupUpstreamKey(t *testing.T) {
	upstream := mock(t, func(w http.ResponseWriter, r *http.Request) { _, _ = fmt.Fprint(w, r.Header.Get("X-Api-Key")) })
	lab := serveAsWritten(t, "", setup(t, "An upstream with an API key", "http://localhost:8080", upstream)[0], "API_KEY=plum-tree")
	lt.Equal(t, lab.Call(minted(lab, "{}"), "echo", "{}").Body, "plum-tree")
}

func TestSetupBackEnd(t *testing.T) {
	const heading = "A back end behind your server"
	lab := serveAsWritten(t, "", setup(t, heading)[0])
	console := "AUTHLAB_CONSOLE_PORT=" + strconv.Itoa(lt.Port(lab.Info.ConsoleURL))
	reply, err := inShell(t, "", setup(t, heading, "http://localhost:4000", lab.Auth)[1], console).Output()
	lt.Must(t, err)
	token := lt.At(string(reply), "access_token")
	lt.Equal(t, lt.Claim(token, "sub")+" "+lt.Claim(token, "aud")+" "+lt.Claim(token, "scope"), "alice http://localhost:9090 orders:write")
}

func TestSetupHydra(t *testing.T) {
	public := mock(t, func(w http.ResponseWriter, r *http.Request) { _, _ = fmt.Fprintf(w, `{"issuer":"http://%s"}`, r.Host) })
	admin := mock(t, func(w http.ResponseWriter, r *http.Request) {
		_, _ = fmt.Fprintf(w, `{"active":%t,"iss":%q,"sub":"carol","aud":["http://localhost:3000"],"scope":"gifts:read","token_use":"access_token"}`,
			r.URL.Path == "/admin/oauth2/introspect" && r.PostFormValue("token") == "ory_at_live", public)
	})
	command := setup(t, "Hydra", "http://localhost:4444", public, "http://localhost:4445", admin)[0]
	lab := serveAsWritten(t, "", command, "AUTHLAB_RESOURCE_ID=http://localhost:3000")
	lt.Equal(t, lab.Gifts("ory_at_live"), "Found 0 gifts")
	lab.Call("ory_at_other", "whoami", "{}").Want(http.StatusUnauthorized)
}

// issuerBehindTLS is a second lab, whose minted tokens can have any issuer's claims.
func issuerBehindTLS(t *testing.T, path string) (*lt.Lab, *lt.Tunnel) {
	tunnel := lt.StartTunnel(t, true)
	issuer := lt.Start(t, stack.Config{Issuer: tunnel.URL + path, TokenTyp: "JWT"})
	tunnel.To(issuer.Auth)
	return issuer, tunnel
}

func TestSetupEntra(t *testing.T) {
	issuer, tunnel := issuerBehindTLS(t, "/TENANT/v2.0")
	lab := serveAsWritten(t, "", setup(t, "Entra", "https://login.microsoftonline.com", tunnel.URL)[0], "AUTHLAB_CA_CERT="+tunnel.CACert)
	lt.Contains(t, lab.Call("", "whoami", "{}").Header.Get("WWW-Authenticate"), `scope="api://gifts/gifts:read"`)
	claims := map[string]json.RawMessage{"aud": []byte(`"API_CLIENT_ID"`), "scope": []byte("null"), "scp": []byte(`"gifts:read"`)}
	lt.Equal(t, lab.Gifts(issuer.Mint(stacktest.Token{Claims: claims})), "Found 0 gifts")
}

func TestSetupPrivateAuthority(t *testing.T) {
	issuer, tunnel := issuerBehindTLS(t, "")
	lab := serveAsWritten(t, filepath.Dir(tunnel.CACert), setup(t, "A private certificate authority", "https://localhost:8443", tunnel.URL)[0])
	claims := map[string]json.RawMessage{"aud": []byte(strconv.Quote(lab.Info.ResourceID))}
	lt.Equal(t, lab.Gifts(issuer.Mint(stacktest.Token{Claims: claims})), "Found 0 gifts")
}
