package watch_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"

	"authlab/internal/check/report"
	"authlab/internal/check/watch"
	"authlab/internal/httpio"
	lt "authlab/internal/testkit/labtest"
)

// tunnelledRig is a rig whose client reaches both servers through a tunnel, by names under example.com.
func tunnelledRig(t *testing.T, keepHost bool) *rig {
	r := &rig{Client: lt.NewClient(t), t: t, replies: make(chan reply, 1), server: "https://mcp.example.com", issuer: "https://id.example.com"}
	routes, err := watch.ParseRoutes([]string{"0=" + serve(t, r.answer), "0=" + serve(t, r.answer)}, 0)
	lt.Must(t, err)
	lt.Must(t, watch.SetPublicURLs(routes, []string{"0=" + r.server, "0=" + r.issuer}))
	r.Watch = startWith(t, watch.Config{Routes: routes})
	tunnels := byHost{}
	for _, route := range r.Watch.Info.Watching {
		tunnel := lt.StartTunnel(t, keepHost)
		tunnel.To(route.URL)
		tunnels[strings.TrimPrefix(route.Public, "https://")] = tunnel.Client().Transport
	}
	r.HTTP.Transport = tunnels
	return r
}

type byHost map[string]http.RoundTripper

func (b byHost) RoundTrip(r *http.Request) (*http.Response, error) { return b[r.URL.Host].RoundTrip(r) }

func TestATunnelGivesACleanTraceWhetherOrNotItKeepsHost(t *testing.T) {
	t.Parallel()
	for _, keepHost := range []bool{true, false} {
		r := tunnelledRig(t, keepHost)
		token := jwt(`{"iss":%q,"aud":%q,"exp":9999999999,"iat":9999999000}`, r.issuer, r.resource())
		r.signIn(token, "")
		r.call(token, result)
		lt.Equal(t, story(r.Watch), "")
		lt.Equal(t, r.Report(report.Policy{FailOn: report.Warn}).Conclusion, "1 of 1 flow got through with a token. Found no problem.")
		lt.Equal(t, r.host.Load() == "mcp.example.com", keepHost)
	}
}

func TestDocumentsAreComparedWithThePublicURL(t *testing.T) {
	t.Parallel()
	for _, keepHost := range []bool{true, false} {
		publishing := func(resource, issuer func(*rig) string) string {
			r := tunnelledRig(t, keepHost)
			r.call("", r.challenge(""))
			event := r.send(says(200, `{"resource":"`+resource(r)+`","authorization_servers":["`+issuer(r)+`"]}`), "GET", r.server+"/about", "")
			return fmt.Sprint(verdicts(event), event.Findings)
		}
		issuer := func(r *rig) string { return r.issuer }
		lt.Contains(t, publishing(func(r *rig) string { return r.Watch.Info.Watching[0].URL + "/rpc" }, issuer),
			"error server resource_mismatch[", "to https://mcp.example.com/rpc")
		lt.Contains(t, publishing(func(*rig) string { return "http://mcp.example.com/rpc" }, issuer), "error server resource_mismatch[", "behind TLS")
		lt.Contains(t, publishing((*rig).resource, func(r *rig) string { return r.Watch.Info.Watching[1].URL }),
			"error server url_not_public[", "public URL to https://id.example.com")
	}
}

func TestAPublicHostOpensOnlyItsOwnPort(t *testing.T) {
	t.Parallel()
	r := tunnelledRig(t, true)
	const request = "GET /api/v1/events HTTP/1.1\r\nHost: mcp.example.com\r\n\r\n"
	r.replies <- says(404, "the server's own answer")
	lt.Contains(t, raw(t, r.Watch.Info.Watching[0].URL, request), "the server's own answer")
	lt.Contains(t, raw(t, r.Watch.Info.Watching[1].URL, request), "403 Forbidden", "--public-url")
	lt.Contains(t, raw(t, r.Watch.Info.ConsoleURL, request), "403 Forbidden")
}

func TestAnHTTPSTargetIsTrustedOnlyWithItsCertificate(t *testing.T) {
	t.Parallel()
	target := lt.StartTunnel(t, true)
	target.To(serve(t, answerCalls))
	plain := httptest.NewServer(http.HandlerFunc(answerCalls))
	t.Cleanup(plain.Close)
	call := func(address, caCert string) string {
		trust, err := httpio.Trusting(caCert)
		lt.Must(t, err)
		parsed, err := url.Parse(address)
		lt.Must(t, err)
		started := startWith(t, watch.Config{Routes: []watch.Route{{Target: parsed}}, TLS: trust})
		lt.NewClient(t).Do("POST", started.Info.Watching[0].URL+"/mcp", lt.CallBody("notes", "{}"), lt.MCPHeaders("token")...)
		<-started.Trace.Changed(0)
		event := started.Trace.Events(0)[0]
		return fmt.Sprint(event.Status, event.Findings)
	}
	lt.Equal(t, call(target.URL, target.CACert), "200 []")
	lt.Contains(t, call(target.URL, ""), "502", "target_unreachable", "--ca-cert")
	lt.Contains(t, call(strings.Replace(plain.URL, "http:", "https:", 1), ""), "502", "http://")
}
