package faults_test

import (
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"authlab/internal/lab/faults"
	lt "authlab/internal/testkit/labtest"
	"authlab/stack"
	"authlab/stack/stacktest"
)

const (
	resourceMetadata = "/.well-known/oauth-protected-resource"
	serverMetadata   = "/.well-known/oauth-authorization-server"
)

// symptoms says, for each fault, whether the wire shows it.
var symptoms = map[string]func(*lt.Lab) bool{
	"no-challenge": func(lab *lt.Lab) bool {
		return lab.RPC("", "{}").Want(http.StatusUnauthorized).Header.Get("WWW-Authenticate") == ""
	},
	"resource-mismatch": func(lab *lt.Lab) bool {
		return lab.Get(lab.Base+resourceMetadata).Want(http.StatusOK).At("resource") != lab.ResourceID()
	},
	"issuer-mismatch": func(lab *lt.Lab) bool {
		return lab.Get(lab.Auth+serverMetadata).Want(http.StatusOK).At("issuer") != lab.Issuer()
	},
	"scope-mismatch": func(lab *lt.Lab) bool {
		return !strings.Contains(lab.Get(lab.Base+resourceMetadata).Want(http.StatusOK).At("scopes_supported"), "gifts:read")
	},
	"no-pkce-metadata": func(lab *lt.Lab) bool {
		return lab.Get(lab.Auth+"/.well-known/openid-configuration").Want(http.StatusOK).At("code_challenge_methods_supported") == ""
	},
	"no-registration": func(lab *lt.Lab) bool {
		return lab.Get(lab.Auth+serverMetadata).Want(http.StatusOK).At("registration_endpoint") == "" &&
			lab.Register(`{"redirect_uris":["http://localhost/cb"]}`).Status == http.StatusNotFound
	},
	"oidc-discovery-only": func(lab *lt.Lab) bool {
		lab.Get(lab.Auth + "/.well-known/openid-configuration").Want(http.StatusOK)
		return lab.Get(lab.Auth+serverMetadata).Status == http.StatusNotFound && lab.Get(lab.Base+serverMetadata).Status == http.StatusNotFound
	},
	"deny-consent": func(lab *lt.Lab) bool {
		answer := lab.Authorize().Answer()
		return answer.Get("error") == "access_denied" && !answer.Has("code") && answer.Get("state") == "xyz"
	},
	"wrong-state": func(lab *lt.Lab) bool { return lab.Authorize().Answer().Get("state") != "xyz" },
	"wrong-iss": func(lab *lt.Lab) bool {
		answer := lab.Authorize().Answer()
		return answer.Has("iss") && answer.Get("iss") != lab.Issuer()
	},
	"missing-iss": func(lab *lt.Lab) bool { return !lab.Authorize().Answer().Has("iss") },
	"unadvertised-wrong-iss": func(lab *lt.Lab) bool {
		return !promisesIss(lab) && lab.Authorize().Answer().Get("iss") == faults.OtherIssuer
	},
	"iss-trailing-slash": func(lab *lt.Lab) bool { return lab.Authorize().Answer().Get("iss") == lab.Issuer()+"/" },
	"form-encoded-token": func(lab *lt.Lab) bool {
		reply := lab.Tokens()
		form, _ := url.ParseQuery(reply.Body)
		return reply.Header.Get("Content-Type") == "application/x-www-form-urlencoded" && form.Get("expires_in") == "900" &&
			lab.Call(form.Get("access_token"), "whoami", "{}").Status == http.StatusOK
	},
	"forget-client": func(lab *lt.Lab) bool {
		return lab.ServiceToken().At("error") == "invalid_client" && strings.Contains(lab.Authorize().Body, "cached registration")
	},
	"audience-mismatch": func(lab *lt.Lab) bool {
		lab.Call(lab.Tokens().At("access_token"), "whoami", "{}")
		return lab.Codes() == "audience_mismatch"
	},
	"refresh-rejected": func(lab *lt.Lab) bool {
		return lab.Refresh(lab.Tokens().At("refresh_token")).At("error") == "invalid_grant"
	},
	"no-refresh-token": func(lab *lt.Lab) bool { return lab.Tokens().At("refresh_token") == "" },
	"token-unavailable": func(lab *lt.Lab) bool {
		reply := lab.ServiceToken()
		return reply.Status == http.StatusServiceUnavailable && reply.Header.Get("Retry-After") == "1"
	},
	"jwks-unavailable": func(lab *lt.Lab) bool {
		lab.RotateKey()
		return lab.Call(lab.Token("alice"), "whoami", "{}").Status == http.StatusServiceUnavailable
	},
	"always-insufficient-scope": func(lab *lt.Lab) bool {
		reply := lab.Call(lab.Token("alice", "gifts:read", "gifts:write"), "list_my_gifts", "{}")
		return reply.Status == http.StatusForbidden && strings.Contains(reply.Header.Get("WWW-Authenticate"), "insufficient_scope")
	},
	"slow": func(lab *lt.Lab) bool {
		// Only a lower bound is put on time: a busy machine cannot make a delay shorter.
		lab.Gifts(lab.Token("alice"))
		events := lab.Events()
		last := lab.Control("GET", "/events?after="+strconv.FormatInt(events[len(events)-1].ID-1, 10), "")
		milliseconds, _ := strconv.ParseFloat(last.At("events.0.duration_ms"), 64)
		return last.At("events.0.faults.0") == "slow" && milliseconds >= 2000
	},
}

func symptomOf(name string) func(*lt.Lab) bool {
	if shows, ok := symptoms[name]; ok {
		return shows
	}
	return imitationSymptoms[name]
}

func marked(lab *lt.Lab, fault string) bool {
	return slices.ContainsFunc(lab.Events(), func(e stacktest.Event) bool {
		return slices.ContainsFunc(e.Findings, func(f stacktest.Finding) bool { return f.Code == "fault_injected" && f.Got == fault })
	})
}

func TestEachFaultShowsOnTheWireOnlyWhileItIsOn(t *testing.T) {
	for _, name := range faults.Names() {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			lab, shows := lt.Approving(t, stack.Config{}), symptomOf(name)
			lt.Equal(t, shows(lab) || marked(lab, name), false)
			lab.Fault(name, 0)
			lt.Equal(t, shows(lab), true)
			lt.Equal(t, marked(lab, name), true)
			lab.ClearFault(name)
			lab.Control("DELETE", "/events", "")
			lt.Equal(t, shows(lab) || marked(lab, name), false)
		})
	}
}

func TestTimesCountsOnlyTheRepliesThatWereChanged(t *testing.T) {
	lab := lt.Approving(t, stack.Config{Faults: []string{"refresh-rejected=2"}})
	token := lab.Tokens().At("refresh_token")
	lab.Refresh(token).Want(http.StatusBadRequest)
	lt.Contains(t, lab.Control("GET", "/faults", "").Body, `"active":true,"remaining":1`)
	lab.Refresh(token).Want(http.StatusBadRequest)
	lab.Refresh(token).Want(http.StatusOK)
	lt.Lacks(t, lab.Control("GET", "/faults", "").Body, `"active":true`)
}

func TestTimesIsExactUnderParallelRequests(t *testing.T) {
	lab := lt.Start(t, stack.Config{Faults: []string{"token-unavailable=5"}})
	var refused atomic.Int32
	var requests sync.WaitGroup
	for range 20 {
		requests.Go(func() {
			if lab.ServiceToken().Status == http.StatusServiceUnavailable {
				refused.Add(1)
			}
		})
	}
	requests.Wait()
	lt.Equal(t, refused.Load(), 5)
}

func TestNoFaultLetsABadTokenIn(t *testing.T) {
	for _, name := range faults.Names() {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			lab := lt.Start(t, stack.Config{Faults: []string{name}})
			status := lab.Call(lab.Mint(stacktest.Token{Defect: "bad-signature"}), "list_my_gifts", "{}").Status
			if status != http.StatusUnauthorized && status != http.StatusServiceUnavailable {
				t.Fatalf("status %d", status)
			}
		})
	}
}
