package stack_test

import (
	"os"
	"testing"
	"time"

	lt "authlab/internal/testkit/labtest"
	"authlab/stack"
)

func TestABadConfigIsRefusedByName(t *testing.T) {
	scopes := []stack.Scope{{Name: "a"}}
	for want, config := range map[string]stack.Config{
		"alg: \"HS256\" is not one of RS256, ES256, EdDSA": {Algorithm: "HS256"},
		"verify:":                         {Verify: "never"},
		"scope-challenge:":                {ScopeChallenge: "402"},
		"token-ttl:":                      {TokenTTL: time.Millisecond},
		"mcp-port: 70000":                 {MCPPort: 70000},
		"auth-port: 5 is also":            {MCPPort: 5, AuthPort: 5},
		"listen:":                         {Listen: "localhost:80"},
		"resource-id:":                    {ResourceID: "gifts.example"},
		"no fragment":                     {ResourceID: "https://gifts.example#x"},
		"issuer:":                         {Issuer: "https://login.example/?realm=lab"},
		"needs a plain path":              {Issuer: "http://localhost//a.example"},
		"/a/../b\" needs a plain":         {Issuer: "http://localhost/a/../b"},
		"is where metadata goes":          {Issuer: "http://localhost/a/.well-known/openid-configuration"},
		"dpop: \"always\"":                {DPoP: "always"},
		"allow-origin:":                   {AllowOrigins: []string{"*"}},
		"tls-cert: it needs --tls-key":    {TLSCert: "a.pem"},
		"tls-cert: open missing.pem":      {TLSCert: "missing.pem", TLSKey: "missing.pem"},
		"fault: \"nope\" is not one of":   {Faults: []string{"nope"}},
		"NAME=N":                          {Faults: []string{"slow=0"}},
		"auto-approve: \"eve\"":           {AutoApprove: "eve"},
		"auto-approve: off loopback":      {AutoApprove: "alice", Issuer: "https://login.example"},
		"add --insecure-public":           {AutoApprove: "alice", Listen: "0.0.0.0"},
		"users[0].name":                   {Users: []stack.User{{Name: "client:demo"}}},
		"users[1].name":                   {Users: []stack.User{{Name: "eve"}, {Name: "eve"}}},
		"clients[0].grant-types":          {Clients: []stack.Client{{ID: "a", GrantTypes: []string{"client_credentials"}}}},
		"clients[0]: expected https":      {Clients: []stack.Client{{ID: "a", RedirectURIs: []string{"http://app.example/cb"}}}},
		"resources[0].scopes":             {Resources: []stack.Resource{{ID: "https://a.example"}}},
		"a resource has one identifier":   {Resources: []stack.Resource{{ID: "https://a.example", Scopes: scopes}, {ID: "https://A.example/", Scopes: scopes}}},
		"upstream:":                       {Upstream: "localhost:8080"},
		"tool-scopes:":                    {ToolScopes: map[string][]string{"a": {"b"}}},
		"which --external-issuer turns":   {ExternalIssuer: "https://login.invalid", AutoApprove: "alice"},
		"needs --introspect-client-id":    {ExternalIssuer: "https://login.invalid", Verify: "introspect"},
		"client-documents: they are used": {ClientDocuments: []string{"{}"}},
	} {
		started, err := stack.Start(t.Context(), config)
		if err == nil {
			_ = started.Close()
		}
		lt.Fails(t, err, want)
	}
}

func TestABusyPortNamesItsFlagAndLeavesNothingBehind(t *testing.T) {
	busy := lt.Port(lt.Start(t, stack.Config{}).Base)
	for flag, config := range map[string]stack.Config{"--mcp-port": {MCPPort: busy}, "--auth-port": {AuthPort: busy}, "--console-port": {ConsolePort: busy}} {
		config.DB = onDisk(t).DB
		_, err := stack.Start(t.Context(), config)
		lt.Fails(t, err, flag)
		_, err = os.Stat(config.DB)
		lt.Equal(t, os.IsNotExist(err), true)
	}
}
