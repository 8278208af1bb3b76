package resource_test

import (
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"

	"authlab/internal/finding"
	"authlab/internal/oauth/jwtutil"
	lt "authlab/internal/testkit/labtest"
	"authlab/resource"
)

const (
	siteID     = "https://notes.example"
	siteIssuer = "https://issuer.example"
)

// site is a guard and its issuer's pages. They meet in memory, since synctest's clock stands still for a socket.
type site struct {
	t       *testing.T
	guard   http.Handler
	pages   map[string]string
	down    bool
	fetches int
	key     jose.JSONWebKey
}

func newSite(t *testing.T) *site {
	s := &site{t: t, pages: map[string]string{}}
	s.publish("/.well-known/oauth-authorization-server", "/keys")
	s.replaceKey()
	guard, err := resource.NewGuard(siteID, siteIssuer, []string{"a"}, &resource.Options{HTTPClient: &http.Client{Transport: s}})
	lt.Must(t, err)
	s.guard = guard.Wrap(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))
	return s
}

func (s *site) RoundTrip(r *http.Request) (*http.Response, error) {
	reply := httptest.NewRecorder()
	if r.URL.Path == "/keys" {
		s.fetches++
	}
	switch page, ok := s.pages[r.URL.Path]; {
	case s.down:
		reply.WriteHeader(http.StatusBadGateway)
	case r.URL.Path == "/hangs":
		<-r.Context().Done()
		return nil, r.Context().Err()
	case !ok:
		reply.WriteHeader(http.StatusNotFound)
	default:
		_, _ = reply.WriteString(page)
	}
	return reply.Result(), nil
}

func (s *site) publish(path, keysPath string) {
	s.pages[path] = `{"issuer":"` + siteIssuer + `","jwks_uri":"` + siteIssuer + keysPath + `"}`
}

// replaceKey makes a new key, always with the same ID.
func (s *site) replaceKey() {
	private, err := jwtutil.GenerateKey("ES256")
	lt.Must(s.t, err)
	s.key = jose.JSONWebKey{Key: private, KeyID: "only"}
	set, err := json.Marshal(jose.JSONWebKeySet{Keys: []jose.JSONWebKey{s.key.Public()}})
	lt.Must(s.t, err)
	s.pages["/keys"] = string(set)
}

func (s *site) token() string {
	signer, err := jose.NewSigner(jose.SigningKey{Algorithm: jose.ES256, Key: s.key}, (&jose.SignerOptions{}).WithType("at+jwt"))
	lt.Must(s.t, err)
	token, err := jwtutil.Sign(signer, jwt.Claims{Issuer: siteIssuer, Subject: "alice", Audience: []string{siteID}, Expiry: jwt.NewNumericDate(time.Now().Add(24 * time.Hour))})
	lt.Must(s.t, err)
	return token
}

// want sends a token, and returns what the guard reported.
func (s *site) want(status int, token string) []finding.Finding {
	s.t.Helper()
	reply, findings := httptest.NewRecorder(), &finding.Collector{}
	request := httptest.NewRequestWithContext(finding.Collect(s.t.Context(), findings), "POST", siteID, nil)
	request.Header.Set("Authorization", "Bearer "+token)
	if s.guard.ServeHTTP(reply, request); reply.Code != status {
		s.t.Fatalf("status %d, want %d: %s", reply.Code, status, reply.Body)
	}
	return findings.Findings()
}

func TestKeysOutlastAnOutageButNotTheirWithdrawal(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newSite(t)
		old := s.token()
		s.want(200, old)
		s.down = true
		for range 3 {
			time.Sleep(time.Hour)
			before := s.fetches
			lt.Equal(t, s.want(200, old)[0].Code, "keys_kept")
			s.want(200, old)
			lt.Equal(t, s.fetches, before+1)
		}
		s.want(503, unsignedJWT(`{"alg":"ES256","kid":"new"}`, "{}"))

		s.down = false
		s.replaceKey()
		time.Sleep(time.Minute)
		s.want(401, old)

		s.pages["/keys"] = `{"keys":[]}`
		time.Sleep(6 * time.Minute)
		s.want(503, s.token())
	})
}

// The guard remembers which key verified a token. That must not keep the token working any longer than one it has never seen.
func TestARememberedSignatureEndsWithItsKey(t *testing.T) {
	republish := func(old, changed string) func(*site) {
		return func(s *site) { s.pages["/keys"] = strings.Replace(s.pages["/keys"], old, changed, 1) }
	}
	for name, c := range map[string]struct {
		change func(*site)
		code   string
	}{
		"replaced under the same ID":   {(*site).replaceKey, "signature_invalid"},
		"withdrawn":                    {republish(`"only"`, `"another"`), "key_unknown"},
		"limited to another algorithm": {republish(`"kid"`, `"alg":"ES384","kid"`), "signature_invalid"},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				s := newSite(t)
				seen, unseen := s.token(), s.token()
				s.want(200, seen)
				c.change(s)
				time.Sleep(5 * time.Minute)
				s.want(200, seen)
				time.Sleep(time.Second)
				lt.Equal(t, s.want(401, seen)[0].Code, c.code)
				lt.Equal(t, s.want(401, unseen)[0].Code, c.code)
			})
		})
	}
}

func TestARememberedSignatureEndsOnceANewKeyIsSeen(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newSite(t)
		old := s.token()
		s.want(200, old)
		s.replaceKey()
		s.want(200, s.token())
		s.want(401, old)
	})
}

func TestOnlyAGoodSignatureIsRememberedAndItsTokenStillExpires(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newSite(t)
		token := s.token()
		altered, err := jwtutil.Tamper(token, "sub", jwtutil.Literal("bob"))
		lt.Must(t, err)
		for range 2 {
			s.want(200, token)
			lt.Equal(t, s.want(401, altered)[0].Code, "signature_invalid")
		}
		time.Sleep(24*time.Hour - time.Second)
		s.want(200, token)
		time.Sleep(time.Second)
		lt.Equal(t, s.want(401, token)[0].Code, "token_expired")
	})
}

func TestANewKeyUnderAnOldIDIsFetchedUpToARateLimit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newSite(t)
		first := s.token()
		for range 5 {
			s.want(200, s.token())
			s.replaceKey()
		}
		s.want(200, s.token())
		lt.Equal(t, s.fetches, 6)
		for range 50 {
			s.want(401, first)
		}
		lt.Equal(t, s.fetches, 9)
		s.replaceKey()
		time.Sleep(5 * time.Second)
		s.want(200, s.token())
	})
}

func TestDiscoveryGoesOnPastADocumentThatDoesNotWork(t *testing.T) {
	const first, second = "/.well-known/oauth-authorization-server", "/.well-known/openid-configuration"
	for _, document := range []string{
		`<html>`, `{}`, `{"issuer":"https://other.example"}`, `{"issuer":"` + siteIssuer + `"}`, `{"issuer":"` + siteIssuer + `","jwks_uri":"` + siteIssuer + `/gone"}`,
	} {
		synctest.Test(t, func(t *testing.T) {
			s := newSite(t)
			s.pages[first] = document
			s.publish(second, "/keys")
			s.want(200, s.token())
		})
	}
	for _, wrong := range []string{"/gone", "/hangs"} {
		synctest.Test(t, func(t *testing.T) {
			s := newSite(t)
			s.publish(first, wrong)
			s.want(503, s.token())
			synctest.Wait()
			s.publish(first, "/keys")
			if wrong == "/hangs" {
				s.want(503, s.token()) // it uses up this request's time
				synctest.Wait()
			}
			s.want(200, s.token())
		})
	}
}
