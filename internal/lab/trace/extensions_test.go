package trace_test

import (
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"authlab/internal/oauth/dpop"
	"authlab/internal/oauth/idjag"
	lt "authlab/internal/testkit/labtest"
	"authlab/stack"
)

func lastDetail(lab *lt.Lab) lt.Reply {
	events := lab.Events()
	return lab.Control("GET", fmt.Sprint("/events/", events[len(events)-1].ID), "")
}

func TestADPoPSignInWithNoncesIsOneFlowWithNoFailure(t *testing.T) {
	t.Parallel()
	lab := lt.Approving(t, fast(stack.Config{DPoP: "nonce"}))
	holder := lab.WithKey()
	stoppingAfter(3)(lab)
	token := holder.Tokens().At("access_token")
	holder.Gifts(token)
	wait(lab, time.Hour)

	lt.Equal(t, len(stories(lab)), 1)
	lt.Contains(t, stories(lab)[1], "token 400, token 200", "mcp 401, mcp 200")
	lt.Lacks(t, lab.Control("GET", "/events", "").Body, `"level":"error"`, "stalled")
	call := lastDetail(lab)
	lt.Equal(t, call.At("tokens.0.name")+", "+call.At("tokens.1.name"), "DPoP-bound token, DPoP proof")
	lt.Equal(t, call.At("tokens.1.claims.ath"), dpop.TokenHash(token))
	proof := call.At("tokens.1.raw")
	lt.Lacks(t, shareable(lab), proof[len(proof)-20:], token[len(token)-20:])
}

func TestAClientThatIgnoresANonceIsExplained(t *testing.T) {
	t.Parallel()
	lab := lt.Approving(t, fast(stack.Config{DPoP: "nonce"}))
	key, err := dpop.NewKey()
	lt.Must(t, err)
	proof, err := key.Sign(dpop.NewClaims("POST", lab.Auth+"/token", "", ""))
	lt.Must(t, err)
	lab.Form("/token", lab.CodeForm(lab.Code()), dpop.Header, proof).WantError(http.StatusBadRequest, "use_dpop_nonce")
	wait(lab, time.Minute)
	lt.Equal(t, firstFlow(lab, "stall.code"), "stalled_at_nonce")
}

// enterpriseSteps are those of a sign-in through the company's identity provider.
func enterpriseSteps(l *lt.Lab) map[rune]func() {
	var idToken, grant, token string
	provider := *l.Client
	provider.Auth = l.Info.IdentityProvider
	service := lt.Basic("demo-service", "demo-secret")
	return map[rune]func(){
		'c': func() { l.RPC("", "{}") },
		'r': func() { l.Get(l.Base + resourceMetadata) },
		's': func() { l.Get(l.Auth + serverMetadata) },
		'p': func() { l.Get(provider.Auth + "/.well-known/openid-configuration").Want(http.StatusOK) },
		'P': func() { l.Get(provider.Auth+"/.well-known/openid-configuration", "User-Agent", "openid-client") },
		'i': func() {
			code := provider.Code("client_id", "demo-service", "scope", "openid", "resource", "")
			idToken = provider.Form("/token", l.CodeForm(code, "client_id", "", "resource", ""), service...).Want(http.StatusOK).At("id_token")
		},
		'x': func() {
			grant = provider.Form("/token", url.Values{
				"grant_type": {idjag.GrantExchange}, "requested_token_type": {idjag.TokenTypeIDJAG}, "subject_token_type": {idjag.TokenTypeIDToken},
				"subject_token": {idToken}, "audience": {l.Issuer()}, "resource": {l.ResourceID()}, "scope": {"gifts:read"},
			}, service...).Want(http.StatusOK).At("access_token")
		},
		'g': func() {
			token = l.Form("/token", url.Values{"grant_type": {idjag.GrantJWTBearer}, "assertion": {grant}}, service...).Want(http.StatusOK).At("access_token")
		},
		'm': func() { l.Gifts(token) },
	}
}

func takeEnterpriseSteps(t *testing.T, order string) *lt.Lab {
	lab := lt.Approving(t, fast(stack.Config{Enterprise: true}))
	steps := enterpriseSteps(lab)
	for _, step := range order {
		steps[step]()
		wait(lab, 5*time.Second)
	}
	wait(lab, 10*time.Minute)
	return lab
}

func TestAnEnterpriseSignInIsOneFlowAcrossThreeParties(t *testing.T) {
	t.Parallel()
	// The TypeScript SDK signs in first, and the Go SDK never reads the resource metadata.
	for _, order := range []string{"picrspxgm", "Picrspxgm", "cpixsgm", "crspixgm"} {
		lab := takeEnterpriseSteps(t, order)
		lt.Equal(t, fmt.Sprint(order, " ", len(stories(lab)), firstFlow(lab, "stall"), " ", firstFlow(lab, "user")), order+" 1 alice")
		events := lab.Control("GET", "/events", "").Body
		lt.Contains(t, events, `"server":"idp","step":"authorize"`, `"server":"idp","step":"token","label":"Exchange for a grant"`,
			`"server":"auth","step":"token","label":"Redeem the grant"`)
		lt.Lacks(t, events, `"level":"error"`)
		lt.Lacks(t, shareable(lab), "eyJ")
	}
}

func TestAnEnterpriseClientThatStopsIsExplained(t *testing.T) {
	t.Parallel()
	lt.Equal(t, firstFlow(takeEnterpriseSteps(t, "pi"), "stall"), "")
	lt.Equal(t, firstFlow(takeEnterpriseSteps(t, "cpi"), "stall.code"), "stalled_at_identity")
	lab := takeEnterpriseSteps(t, "cpix")
	lt.Equal(t, firstFlow(lab, "stall.code"), "stalled_at_grant")
	exchange := lastDetail(lab)
	lt.Equal(t, exchange.At("tokens.0.name")+", "+exchange.At("tokens.1.name"), "subject_token, access_token (an ID-JAG)")
	lt.Equal(t, strings.Count(exchange.At("request.parameters"), `"name"`), strings.Count(exchange.At("request.parameters"), `"meaning"`))
}
