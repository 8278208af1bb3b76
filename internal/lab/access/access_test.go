package access_test

import (
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"

	"authlab/internal/finding"
	"authlab/internal/lab/access"
	lt "authlab/internal/testkit/labtest"
)

const (
	handlerBody   = "the handler ran"
	foreignOrigin = "https://evil.example"
	allowOrigin   = "Access-Control-Allow-Origin"
	requestMethod = "Access-Control-Request-Method"
)

var policy = access.Policy{
	PublicURLs: []*url.URL{{Scheme: "https", Host: "gifts.example:8443", Path: "/mcp"}},
	Origins:    []*url.URL{{Scheme: "https", Host: "app.example"}},
}

// send makes one request to a new server that has wrap in front of its handler. headers are pairs of name and value.
func send(t *testing.T, wrap func(http.Handler) http.Handler, method, path string, headers ...string) lt.Reply {
	t.Helper()
	server := httptest.NewServer(wrap(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		_, _ = io.WriteString(w, handlerBody)
	})))
	defer server.Close()
	return lt.NewClient(t).Do(method, server.URL+path, "", headers...)
}

// wantOutcome requires that the handler did not run after a refusal, or that it ran if refusal is nil.
func wantOutcome(t *testing.T, reply lt.Reply, refusal *finding.Kind) {
	t.Helper()
	if refusal == nil {
		reply.Want(http.StatusOK, handlerBody)
		return
	}
	lt.Lacks(t, reply.Want(refusal.Status, refusal.Summary).Body, handlerBody)
}

func TestHostForms(t *testing.T) {
	refused := &finding.HostRefused
	for _, test := range []struct {
		name, host string
		refusal    *finding.Kind
	}{
		{"another address in 127.0.0.0/8", "127.8.9.10:3000", nil},
		{"IPv6 loopback with no port", "[::1]", nil},
		{"IPv6 loopback written in full", "[0:0:0:0:0:0:0:1]:3000", nil},
		{"IPv4 loopback mapped to IPv6", "[::ffff:127.0.0.1]:3000", nil},
		{"the public host in upper case", "GIFTS.Example:8443", nil},
		{"the public host on another port", "gifts.example:1", nil},
		{"a subdomain of the public host", "www.gifts.example", refused},
		{"a name that ends like the public host", "mygifts.example", refused},
		{"the host of an allowed origin", "app.example", refused},
		{"a subdomain of localhost", "app.localhost", refused},
		{"localhost with a final dot", "localhost.", refused},
		{"loopback in short form", "127.1", refused},
		{"loopback as one number", "2130706433", refused},
		{"the unspecified IPv6 address", "[::]:3000", refused},
		{"an address that is not loopback", "192.0.2.1:3000", refused},
		{"a port with no host", ":3000", refused},
	} {
		t.Run(test.name, func(t *testing.T) {
			wantOutcome(t, send(t, policy.Wrap, http.MethodPost, "/mcp", "Host", test.host), test.refusal)
		})
	}
}

func TestTheHostIsCheckedFirst(t *testing.T) {
	for name, test := range map[string]struct {
		method, path string
		headers      []string
	}{
		"a public document": {http.MethodGet, "/.well-known/jwks.json", nil},
		"an allowed origin": {http.MethodPost, "/mcp", []string{"Origin", "https://app.example"}},
		"a preflight":       {http.MethodOptions, "/mcp", []string{"Origin", "https://app.example", requestMethod, "POST"}},
		"a forwarded host":  {http.MethodPost, "/mcp", []string{"X-Forwarded-Host", "localhost"}},
	} {
		t.Run(name, func(t *testing.T) {
			reply := send(t, policy.Wrap, test.method, test.path, append(test.headers, "Host", "evil.example")...)
			wantOutcome(t, reply, &finding.HostRefused)
			lt.Equal(t, reply.Header.Get(allowOrigin), "")
		})
	}
}

func TestAllowedOriginForms(t *testing.T) {
	for name, origin := range map[string]string{
		"loopback over https":             "https://localhost",
		"another address in 127.0.0.0/8":  "http://127.8.9.10:5173",
		"the public URL without its path": "https://gifts.example:8443",
		"the default port written out":    "https://app.example:443",
		"a host in upper case":            "https://APP.example",
	} {
		t.Run(name, func(t *testing.T) {
			reply := send(t, policy.Wrap, http.MethodPost, "/mcp", "Origin", origin)
			wantOutcome(t, reply, nil)
			lt.Equal(t, reply.Header.Get(allowOrigin), origin)
			lt.Equal(t, reply.Header.Get("Vary"), "Origin")
			lt.Equal(t, reply.Header.Get("Access-Control-Allow-Credentials"), "")
			lt.Contains(t, reply.Header.Get("Access-Control-Expose-Headers"), "Mcp-Session-Id", "Retry-After", "DPoP-Nonce")
		})
	}
}

func TestRefusedOriginForms(t *testing.T) {
	for name, origin := range map[string]string{
		"the public host on another port":  "https://gifts.example",
		"the public host over http":        "http://gifts.example:8443",
		"a subdomain of an allowed origin": "https://www.app.example",
		"a final slash":                    "https://app.example/",
		"a path":                           "http://localhost/page",
		"a query":                          "http://localhost?page",
		"a user name":                      "http://evil.example@localhost",
		"loopback as the user name":        "http://localhost@evil.example",
		"no scheme":                        "localhost:5173",
		"a scheme that is not http":        "chrome-extension://localhost",
		"a list of origins":                "https://app.example " + foreignOrigin,
		"a wildcard":                       "*",
	} {
		t.Run(name, func(t *testing.T) {
			reply := send(t, policy.Wrap, http.MethodPost, "/mcp", "Origin", origin)
			wantOutcome(t, reply, &finding.OriginRefused)
			lt.Equal(t, reply.Header.Get(allowOrigin), "")
		})
	}
}

func TestAnyOriginMayOnlyReadPublicDocuments(t *testing.T) {
	for _, test := range []struct {
		method, path string
		public       bool
	}{
		{http.MethodGet, "/.well-known/oauth-protected-resource/mcp", true},
		{http.MethodHead, "/.well-known/jwks.json", true},
		{http.MethodOptions, "/.well-known/jwks.json", true},
		{http.MethodGet, "/tenant/.well-known/oauth-authorization-server", true},
		{http.MethodGet, "/tenant/.well-known/openid-configuration", true},
		{http.MethodGet, "/tenant/.well-known/jwks.json", true},
		{http.MethodPost, "/.well-known/jwks.json", false},
		{http.MethodDelete, "/tenant/.well-known/openid-configuration", false},
		{http.MethodGet, "/.well-known-other", false},
		{http.MethodGet, "/tenant/.well-known/other", false},
		{http.MethodGet, "/tenant/.well-known/jwks.json/more", false},
		{http.MethodGet, "/mcp?next=/.well-known/jwks.json", false},
	} {
		t.Run(test.method+" "+test.path, func(t *testing.T) {
			reply := send(t, policy.Wrap, test.method, test.path, "Origin", foreignOrigin)
			if test.public {
				lt.Equal(t, reply.Want(http.StatusOK).Header.Get(allowOrigin), "*")
			} else {
				wantOutcome(t, reply, &finding.OriginRefused)
			}
		})
	}
}

func TestWhichRequestsAreAnsweredAsAPreflight(t *testing.T) {
	const allowed = "https://app.example"
	for _, test := range []struct {
		name, method, path, origin, asksFor string
		status                              int
		allowOrigin                         string
	}{
		{"an allowed origin", http.MethodOptions, "/mcp", allowed, "POST", http.StatusNoContent, allowed},
		{"a foreign origin", http.MethodOptions, "/mcp", foreignOrigin, "POST", http.StatusForbidden, ""},
		{"a public document", http.MethodOptions, "/.well-known/jwks.json", foreignOrigin, "GET", http.StatusNoContent, "*"},
		{"no origin", http.MethodOptions, "/mcp", "", "POST", http.StatusOK, ""},
		{"no requested method", http.MethodOptions, "/mcp", allowed, "", http.StatusOK, allowed},
		{"not OPTIONS", http.MethodPost, "/mcp", allowed, "POST", http.StatusOK, allowed},
	} {
		t.Run(test.name, func(t *testing.T) {
			reply := send(t, policy.Wrap, test.method, test.path, "Origin", test.origin, requestMethod, test.asksFor)
			lt.Equal(t, reply.Want(test.status).Header.Get(allowOrigin), test.allowOrigin)
		})
	}
}

func TestWhatAPreflightAllows(t *testing.T) {
	preflight := func(headers ...string) http.Header {
		headers = append(headers, "Origin", "https://app.example", requestMethod, "DELETE")
		return send(t, policy.Wrap, http.MethodOptions, "/mcp", headers...).Want(http.StatusNoContent).Header
	}
	plain := preflight()
	lt.Equal(t, plain.Get("Access-Control-Allow-Methods"), "GET, POST, DELETE")
	lt.Contains(t, plain.Get("Access-Control-Allow-Headers"), "Authorization", "DPoP", "Mcp-Session-Id")
	lt.Equal(t, plain.Get("Access-Control-Allow-Private-Network"), "")

	asking := preflight("Access-Control-Request-Headers", "mcp-param-city", "Access-Control-Request-Private-Network", "true")
	lt.Equal(t, asking.Get("Access-Control-Allow-Headers"), "mcp-param-city")
	lt.Equal(t, asking.Get("Access-Control-Allow-Private-Network"), "true")
	lt.Contains(t, strings.Join(asking.Values("Vary"), ", "), "Origin", "Access-Control-Request-Headers")
}

func TestTheConsolesHostAndOrigin(t *testing.T) {
	const own = "localhost:5000"
	console := access.Console{Hosts: policy}
	for _, test := range []struct {
		name, path, host, origin string
		refusal                  *finding.Kind
	}{
		{"a program", "/", own, "", nil},
		{"its own page", "/", own, "http://" + own, nil},
		{"its own page on the public host", "/", "gifts.example:5000", "http://gifts.example:5000", nil},
		{"another name for loopback", "/", own, "http://127.0.0.1:5000", &finding.OriginRefused},
		{"a port that starts like its own", "/", own, "http://" + own + "1", &finding.OriginRefused},
		{"its own host over https", "/", own, "https://" + own, &finding.OriginRefused},
		{"an origin that the policy allows", "/", own, "https://app.example", &finding.OriginRefused},
		{"a well-known path", "/.well-known/jwks.json", own, foreignOrigin, &finding.OriginRefused},
		{"the health check from a foreign origin", "/healthz", own, foreignOrigin, &finding.OriginRefused},
		{"DNS rebinding, where the two agree", "/", "evil.example", "http://evil.example", &finding.HostRefused},
	} {
		t.Run(test.name, func(t *testing.T) {
			reply := send(t, console.Wrap, http.MethodGet, test.path, "Host", test.host, "Origin", test.origin)
			wantOutcome(t, reply, test.refusal)
			lt.Equal(t, reply.Header.Get(allowOrigin), "")
		})
	}
}

func TestTheConsolesToken(t *testing.T) {
	console, locked := access.Console{Token: "sesame"}, &finding.ConsoleLocked
	for _, test := range []struct {
		name, path string
		headers    []string
		refusal    *finding.Kind
	}{
		{"as a bearer token", "/", []string{"Authorization", "Bearer sesame"}, nil},
		{"as a password with no user name", "/", lt.Basic("", "sesame"), nil},
		{"none for the health check", "/healthz", nil, nil},
		{"none below the health check", "/healthz/more", nil, locked},
		{"as the user name", "/", lt.Basic("sesame", ""), locked},
		{"in the query", "/?access_token=sesame", nil, locked},
		{"with no scheme", "/", []string{"Authorization", "sesame"}, locked},
		{"in upper case", "/", []string{"Authorization", "Bearer SESAME"}, locked},
		{"with more after it", "/", []string{"Authorization", "Bearer sesame2"}, locked},
		{"with a foreign host", "/", append(lt.Basic("", "sesame"), "Host", "evil.example"), &finding.HostRefused},
		{"with a foreign origin", "/", append(lt.Basic("", "sesame"), "Origin", foreignOrigin), &finding.OriginRefused},
		{"none from a foreign origin", "/", []string{"Origin", foreignOrigin}, &finding.OriginRefused},
	} {
		t.Run(test.name, func(t *testing.T) {
			reply := send(t, console.Wrap, http.MethodGet, test.path, test.headers...)
			wantOutcome(t, reply, test.refusal)
			lt.Lacks(t, reply.Body, console.Token)
			// The challenge opens the browser's password dialog, so it is sent only where the token would help.
			lt.Equal(t, strings.HasPrefix(reply.Header.Get("WWW-Authenticate"), "Basic "), test.refusal == locked)
		})
	}
}
