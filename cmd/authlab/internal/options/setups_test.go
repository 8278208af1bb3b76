package options_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"testing"

	lt "authlab/internal/testkit/labtest"
)

func mint(lab *lt.Client, request string) string {
	return lab.Control(http.MethodPost, "/tokens", request).Want(http.StatusOK).At("access_token")
}

func TestAClaimKeepsTheValueThatWasWritten(t *testing.T) {
	lab := mustStart(t, `alg: ES256
users:
  - name: alice
    claims: &staff
      https://app.example/roles: [admin, 7, true, null, 1.5, "8"]
      badge: 0123
      since: 2020-01-02
      google_id: 108234567890123456789
      country: NO
      floors: {1: lobby}
  - name: bob
    claims: {<<: *staff, country: SE}
  - name: carol
    claims: '{"roles": ["reader"]}'
`)
	alice := mint(lab, "{}")
	for name, want := range map[string]string{
		"https://app.example/roles": `["admin",7,true,null,1.5,"8"]`, "badge": "0123", "since": "2020-01-02",
		"google_id": "108234567890123456789", "country": "NO", "floors": `{"1":"lobby"}`,
	} {
		lt.Equal(t, lt.Claim(alice, name), want)
	}
	bob := mint(lab, `{"user":"bob"}`)
	lt.Equal(t, lt.Claim(bob, "badge")+lt.Claim(bob, "country"), "0123SE")
	lt.Equal(t, lt.Claim(mint(lab, `{"user":"carol"}`), "roles"), `["reader"]`)
}

func TestAWrongClaimNamesItsLine(t *testing.T) {
	for _, owner := range []string{"users:\n  - name: a", "clients:\n  - id: a"} {
		for claim, want := range map[string]string{
			"iss: x": "].claims.iss: the claim iss belongs to the protocol", "aud: x": "belongs", "sub: x": "belongs", "exp: 1": "belongs",
			"scope: x": "belongs", "cnf: {}": "belongs", "act: {}": "belongs", "active: true": "belongs", "SUB: x": "belongs", "exp:": "belongs",
			"token_use: id": "as an ID token", "roles: [b]": "already set on line 4", `"": x`: "not a claim's name",
		} {
			_, path, err := start(t, []byte(owner+"\n    claims:\n      roles: [a]\n      "+claim+"\n"))
			lt.Fails(t, err, path+":5: ", want)
		}
		for claims, want := range map[string]string{"[admin]": "name: value", "admin": "name: value", "&a {b: *a}": "contains itself"} {
			_, path, err := start(t, []byte(owner+"\n    claims: "+claims+"\n"))
			lt.Fails(t, err, path+":3: ", want)
		}
	}
}

func TestClaimsThatNoTokenWouldGetAreWarnedOf(t *testing.T) {
	lab := mustStart(t, "alg: ES256\nclients:\n- {id: app, redirect-uris: 'http://localhost/cb', claims: {roles: [a]}}")
	lt.Contains(t, fmt.Sprint(lab.Info.Warnings), "client app are not used")
}

func TestAnUpstreamHeaderMayBeWrittenInEachWay(t *testing.T) {
	upstream := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_, _ = fmt.Fprint(w, r.Header.Get("X-Key"), "|", r.Header.Get("X-Org"))
	}))
	t.Cleanup(upstream.Close)
	sent := func(file string, args ...string) string {
		lab := mustStart(t, "alg: ES256\nupstream: "+upstream.URL+"\n"+file, args...)
		return lab.Call(mint(lab, "{}"), "echo", "{}").Body
	}
	const want = "Key a,b|07"
	lt.Equal(t, sent("", "--upstream-header", "X-Key: Key a,b", "--upstream-header=x-org:07"), want)
	lt.Equal(t, sent("upstream-header:\n- 'X-Key: Key a,b'\n- X-Org: 07"), want)
	lt.Equal(t, sent("upstream-header:\n  X-Key: Key a,b\n  X-Org: 07"), want)
	t.Setenv("AUTHLAB_UPSTREAM_HEADER", "X-Key: Key a,b\r\nX-Org: 07")
	lt.Equal(t, sent(""), want)
}
