package authserver_test

import (
	"strings"
	"testing"

	lt "authlab/internal/testkit/labtest"
	"authlab/stack"
)

func TestAQuirkIsANoteOrUnderStrictARefusalThatCitesTheRule(t *testing.T) {
	t.Parallel()
	quirks := map[string]func(*lt.Lab) lt.Reply{
		"resource_missing at /authorize": func(lab *lt.Lab) lt.Reply { return lab.Authorize("resource", "") },
		"resource_missing at /token":     func(lab *lt.Lab) lt.Reply { return lab.Redeem(lab.Code(), "resource", "") },
		"resource_missing on refresh":    func(lab *lt.Lab) lt.Reply { return lab.Refresh(lab.Tokens().At("refresh_token"), "resource", "") },
		"resource_alias":                 func(lab *lt.Lab) lt.Reply { return lab.ServiceToken("resource", lab.MCPURL()) },
		"parameter_repeated":             func(lab *lt.Lab) lt.Reply { return lab.Get(lab.AuthorizeURL() + "&state=xyz") },
		"redirect_private_scheme":        func(lab *lt.Lab) lt.Reply { return lab.Register(redirects("cursor://callback")) },
		"client_auth_quirk with both": func(lab *lt.Lab) lt.Reply {
			return lab.Form("/token", lab.ServiceForm(), lt.Basic("demo-service", "demo-secret")...)
		},
		"client_auth_quirk with the other method": func(lab *lt.Lab) lt.Reply {
			client := lab.Register(`{"grant_types":["client_credentials"]}`)
			return lab.ServiceToken("client_id", client.At("client_id"), "client_secret", client.At("client_secret"))
		},
		"rpc_incomplete": func(lab *lt.Lab) lt.Reply { return lab.RPC(lab.Token("alice"), `{"method":"tools/list"}`) },
		"accept_incomplete": func(lab *lt.Lab) lt.Reply {
			return lab.Do("POST", lab.MCPURL(), lt.CallBody("whoami", "{}"),
				"Authorization", "Bearer "+lab.Token("alice"), "Content-Type", "application/json", "Accept", "application/json")
		},
	}
	lenient, strict := lt.Approving(t, stack.Config{}), lt.Approving(t, stack.Config{Strict: true})
	for name, quirk := range quirks {
		code, _, _ := strings.Cut(name, " ")
		if reply := quirk(lenient); reply.Status >= 400 || lenient.Codes() != code || lenient.Findings()[0].Level != "note" {
			t.Errorf("%s: got %d with %v, want it accepted with a note", name, reply.Status, lenient.Findings())
		}
		reply := quirk(strict)
		said := reply.Body + reply.Header.Get("Location")
		cites := strings.Contains(said, "RFC") || strings.Contains(said, "MCP") || strings.Contains(said, "JSON-RPC 2.0")
		if strict.Codes() != code || strict.Findings()[0].Level != "error" || !cites || strings.Contains(said, "ory_") {
			t.Errorf("%s: got %d %s, want a refusal that cites the rule", name, reply.Status, said)
		}
	}
}

func TestStrictAllowsWhatTheSpecsAllow(t *testing.T) {
	t.Parallel()
	lab := lt.Approving(t, stack.Config{Strict: true})
	issued := lab.Tokens("state", "", "scope", "gifts:read unknown", "resource", strings.ToUpper(lab.ResourceID())+"/")
	lt.Equal(t, lab.Gifts(issued.At("access_token")), "Found 3 gifts")

	lab.Refresh(issued.At("refresh_token")).Want(200)
	lab.Refresh(issued.At("refresh_token")).Want(400, "RFC 9700")
}
