package trace_test

import (
	"fmt"
	"net/url"
	"strings"
	"testing"

	"authlab/internal/lab/trace"
	lt "authlab/internal/testkit/labtest"
)

func TestAHARMarksACutBodyAndGivesItsWholeSize(t *testing.T) {
	t.Parallel()
	lab := lt.Start(t, fast(plain))
	body := `{"redirect_uris":["https://a.example/` + strings.Repeat("x", 1500) + `"` + strings.Repeat(`,"https://a.example/`+strings.Repeat("y", 1500)+`"`, 25) + `]}`
	reply := lab.Register(body)
	lab.Get(lab.Base + resourceMetadata)

	har := lab.Control("GET", "/events.har", "")
	lt.Equal(t, har.At("log.entries.0.request.bodySize"), fmt.Sprint(len(body)))
	lt.Equal(t, har.At("log.entries.0.request.postData.comment"), fmt.Sprintf("Truncated: %d of %d bytes were kept.", trace.MostBodyBytes, len(body)))
	lt.Equal(t, har.At("log.entries.0.request.postData.size"), "")
	lt.Equal(t, har.At("log.entries.0.response.content.size"), fmt.Sprint(len(reply.Body)))
	lt.Equal(t, har.At("log.entries.1.response.content.comment")+har.At("log.entries.1.request.postData"), "")
}

func TestSecretsInOddPlacesAreRedacted(t *testing.T) {
	t.Parallel()
	const secret = "c2VjcmV0LXNlY3JldC1zZWNyZXQ"
	for name, send := range map[string]func(*lt.Lab){
		"private JWK": func(l *lt.Lab) {
			l.Register(`{"jwks":{"keys":[{"kty":"RSA","d":"` + secret + `","p":"` + secret + `1","qi":"` + secret + `2"}]}}`)
		},
		"symmetric JWK":   func(l *lt.Lab) { l.Register(`{"jwks":{"keys":[{"k":"` + secret) },
		"JWK in a string": func(l *lt.Lab) { l.Register(`{"jwks":"{\"keys\":[{\"d\":\"` + secret + `\"}]}"}`) },
		"JWK in a form":   func(l *lt.Lab) { l.Form("/token", url.Values{"jwk": {`{"d":"` + secret + `"}`}}) },
		"PEM key":         func(l *lt.Lab) { l.Register(`{"x":"-----BEGIN EC PRIVATE KEY-----\n` + secret + `\n-----END"}`) },
		"Basic name": func(l *lt.Lab) {
			l.Form("/token", url.Values{"grant_type": {"client_credentials"}}, lt.Basic(secret, "")...)
		},
		"Basic swapped": func(l *lt.Lab) {
			l.Form("/introspect", url.Values{"token": {"x"}}, lt.Basic(secret, "demo-service")...)
		},
		"form swapped": func(l *lt.Lab) { l.ServiceToken("client_id", secret, "client_secret", "demo-service") },
		"odd names": func(l *lt.Lab) {
			l.Get(l.MCPURL()+"?auth="+secret+"1&x-auth="+secret+"2&jwt="+secret+"3&verifier="+secret+"4", "Authentication", secret+"5", "X-Any", "Bearer "+secret+"6")
		},
		"form encoded whole": func(l *lt.Lab) { l.Do("POST", l.Auth+"/token", url.QueryEscape("a=b&client_secret="+secret)) },
		"single quotes":      func(l *lt.Lab) { l.Register("{'client_secret': '" + secret + "'}") },
		"form in a value":    func(l *lt.Lab) { l.ServiceToken("grant_type", "client_credentials;client_id=a;client_secret="+secret) },
		"URL password":       func(l *lt.Lab) { l.Register(`{"client_uri":"https://me:` + secret + `@a.example"}`) },
		"other header":       func(l *lt.Lab) { l.RPC("", "{}", "X-Auth-Token", secret) },
		"other name":         func(l *lt.Lab) { l.ServiceToken("subject_token", secret) },
		"secret as scope":    func(l *lt.Lab) { l.ServiceToken("client_secret", secret); l.ServiceToken("scope", secret) },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			lab := lt.Start(t, fast(plain))
			send(lab)
			lt.Lacks(t, lab.Control("GET", "/events.har", "").Body+lab.Control("GET", "/flows", "").Body, secret)
			if name != "secret as scope" {
				lt.Lacks(t, shareable(lab), secret)
			}
		})
	}
}

func TestASecretThatIsAnOrdinaryWordSpoilsNoMessage(t *testing.T) {
	t.Parallel()
	lab := lt.Start(t, fast(plain))
	lab.ServiceToken("client_secret", "secret")
	lt.Contains(t, lab.Control("GET", "/events.har", "").Body, "client_secret=REDACTED", "secret of demo-service")
}
