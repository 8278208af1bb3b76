package authserver_test

import (
	"net/url"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"authlab/internal/oauth/jwtutil"
	lt "authlab/internal/testkit/labtest"
	"authlab/stack"
)

func number(t *testing.T, text string) int {
	n, err := strconv.Atoi(text)
	lt.Must(t, err)
	return n
}

func TestAccessTokensFollowRFC9068(t *testing.T) {
	t.Parallel()
	for _, algorithm := range []string{"RS256", "ES256", "EdDSA"} {
		lab := lt.Approving(t, stack.Config{Algorithm: algorithm})
		issued := lab.Tokens("scope", "gifts:read gifts:write")
		token := issued.At("access_token")
		header, key := jwtutil.Peek(token).Header, lab.Get(lab.Auth+"/.well-known/jwks.json").At("keys.0")

		lt.Equal(t, [3]string{header.Text("typ"), header.Text("alg"), header.Text("kid")}, [3]string{"at+jwt", algorithm, lt.At(key, "kid")})
		lt.Equal(t, lt.At(key, "d"), "")
		for claim, want := range map[string]string{
			"iss": lab.Issuer(), "aud": lab.ResourceID(), "sub": "alice", "client_id": "demo", "scope": "gifts:read gifts:write",
		} {
			lt.Equal(t, lt.Claim(token, claim), want)
		}
		lt.Equal(t, number(t, lt.Claim(token, "exp"))-number(t, lt.Claim(token, "iat")), 900)
		lt.Equal(t, [3]string{issued.At("token_type"), issued.At("expires_in"), issued.Header.Get("Cache-Control")}, [3]string{"Bearer", "900", "no-store"})
		lt.Equal(t, lab.Gifts(token), "Found 3 gifts")
	}
}

func TestAWrongVerifierLeavesNoCodeThatNeedsNone(t *testing.T) {
	t.Parallel()
	lab := lt.Approving(t, stack.Config{})
	for _, client := range [][]string{{"client_id", "demo"}, {"client_id", "demo-service", "client_secret", "demo-secret"}} {
		code := lab.Code(client[:2]...)
		for _, verifier := range []string{strings.Repeat("x", 43), "", "short", ""} {
			lab.Redeem(code, append(client, "code_verifier", verifier)...).WantError(400, "invalid_grant")
		}
		lab.Redeem(code, client...).Want(200)
	}
}

func inParallel(lab *lt.Lab, form url.Values) (statuses map[string]int) {
	var mu sync.Mutex
	var wg sync.WaitGroup
	statuses, start := map[string]int{}, make(chan struct{})
	for range 8 {
		wg.Go(func() {
			<-start
			reply, _ := lab.Try("POST", lab.Auth+"/token", form.Encode(), "Content-Type", "application/x-www-form-urlencoded")
			mu.Lock()
			defer mu.Unlock()
			statuses[strconv.Itoa(reply.Status)+reply.At("error")]++
		})
	}
	close(start)
	wg.Wait()
	return statuses
}

func TestEightParallelUsesHaveOneWinner(t *testing.T) {
	t.Parallel()
	lab := lt.Approving(t, stack.Config{RefreshGrace: -1})
	for range 10 {
		for _, form := range []url.Values{lab.CodeForm(lab.Code()), lab.RefreshForm(lab.Tokens().At("refresh_token"))} {
			if got := inParallel(lab, form); got["200"] != 1 || got["400invalid_grant"] != 7 {
				t.Fatalf("%s: got %v, want one 200 and seven invalid_grant", form.Get("grant_type"), got)
			}
		}
	}
}

func TestOnlyAnOtherwiseValidReplayRevokes(t *testing.T) {
	t.Parallel()
	lab := lt.Approving(t, stack.Config{})
	code := lab.Code()
	issued := lab.Redeem(code).Want(200)
	_, secondHalf, _ := strings.Cut(code, ".")

	for _, change := range [][]string{
		{"redirect_uri", "http://localhost:7778/callback"}, {"code_verifier", strings.Repeat("x", 43)}, {"code_verifier", ""},
		{"client_id", "demo-service", "client_secret", "demo-secret"}, {"code", "x." + secondHalf}, {"resource", "https://other.example"},
	} {
		lab.Redeem(code, change...).Want(400)
		lt.Equal(t, lab.Introspect(issued.At("access_token")).At("active"), "true")
	}
	lab.Redeem(code).WantError(400, "invalid_grant")
	lt.Equal(t, lab.Codes(), "code_reused")
	lt.Equal(t, lab.Introspect(issued.At("access_token")).Body, `{"active":false}`)
	lab.Refresh(issued.At("refresh_token")).WantError(400, "invalid_grant")
}

func TestBadTokenRequestsSpendNothing(t *testing.T) {
	t.Parallel()
	lab := lt.Approving(t, stack.Config{})
	code := lab.Code()
	for _, c := range []struct {
		change []string
		status int
		error  string
	}{
		{[]string{"grant_type", ""}, 400, "invalid_request"},
		{[]string{"grant_type", "password"}, 400, "unsupported_grant_type"},
		{[]string{"grant_type", "client_credentials"}, 400, "unauthorized_client"},
		{[]string{"code", ""}, 400, "invalid_request"},
		{[]string{"code", "\x00\"\\é"}, 400, "invalid_grant"},
		{[]string{"client_id", ""}, 401, "invalid_client"},
		{[]string{"client_id", "\x1b\"\\é"}, 401, "invalid_client"},
		{[]string{"client_id", "demo-service", "client_secret", "demo-secret"}, 400, "invalid_grant"},
		{[]string{"redirect_uri", "http://localhost:7778/callback"}, 400, "invalid_grant"},
		{[]string{"resource", "https://other.example"}, 400, "invalid_target"},
		{[]string{"state", strings.Repeat("a", 17_000)}, 400, "invalid_request"},
		{[]string{"state", strings.Repeat("a", 70_000)}, 413, "invalid_request"},
	} {
		reply := lab.Redeem(code, c.change...)
		reply.WantError(c.status, c.error)
		if strings.ContainsFunc(reply.At("error_description"), func(r rune) bool { return r < ' ' || r > '~' || r == '"' || r == '\\' }) {
			t.Errorf("a description outside RFC 6749's characters: %s", reply.Body)
		}
	}
	twice := lab.CodeForm(code)
	twice.Add("code_verifier", "another")
	lab.Form("/token", twice).WantError(400, "invalid_request")
	lab.Do("POST", lab.Auth+"/token", `{"code":"x"}`, "Content-Type", "application/json").Want(400, "x-www-form-urlencoded")
	lab.Do("POST", lab.Auth+"/token", "code=%zz", "Content-Type", "application/x-www-form-urlencoded").WantError(400, "invalid_request")
	lab.Get(lab.Auth + "/token?" + lab.CodeForm(code).Encode()).Want(405)
	lab.Redeem(code, "redirect_uri", "").Want(200)
}

func TestRefreshRotatesAndNarrowsButNeverWidens(t *testing.T) {
	t.Parallel()
	lab := lt.Approving(t, stack.Config{RefreshGrace: -1})
	first := lab.Tokens("scope", "gifts:read gifts:write")
	token := first.At("refresh_token")

	lab.Refresh(token, "scope", "gifts:read openid").WantError(400, "invalid_scope")
	lab.Refresh(token, "scope", "nonsense").WantError(400, "invalid_scope")
	lab.Refresh(token, "resource", "https://other.example").WantError(400, "invalid_target")
	lab.Refresh(token, "client_id", "demo-service", "client_secret", "demo-secret").WantError(400, "invalid_grant")
	time.Sleep(time.Second) // so that iat can differ

	narrowed := lab.Refresh(token, "scope", "gifts:read offline_access nonsense", "resource", "").Want(200)
	lt.Equal(t, [2]string{narrowed.At("scope"), lt.Claim(narrowed.At("access_token"), "scope")}, [2]string{"gifts:read", "gifts:read"})
	for _, claim := range []string{"iat", "jti"} {
		if lt.Claim(narrowed.At("access_token"), claim) == lt.Claim(first.At("access_token"), claim) {
			t.Errorf("%s did not change", claim)
		}
	}
	lt.Equal(t, lab.Refresh(narrowed.At("refresh_token")).At("scope"), "gifts:read gifts:write")
}

func TestARotatedRefreshTokenWorksOnlyDuringTheGrace(t *testing.T) {
	t.Parallel()
	patient := lt.Approving(t, stack.Config{})
	lt.Equal(t, inParallel(patient, patient.RefreshForm(patient.Tokens().At("refresh_token")))["200"], 8)

	lab := lt.Approving(t, stack.Config{RefreshGrace: 300 * time.Millisecond})
	old := lab.Tokens().At("refresh_token")
	newest := lab.Refresh(old).Want(200)
	// Using it again and again must not stretch the grace.
	lt.Eventually(t, "the grace to end", func() bool { return lab.Refresh(old).Status == 400 })
	lt.Equal(t, lab.Codes(), "refresh_reused")
	lab.Refresh(newest.At("refresh_token")).WantError(400, "invalid_grant")
	lt.Equal(t, lab.Introspect(newest.At("access_token")).At("active"), "false")
}

func TestTokensExpire(t *testing.T) {
	t.Parallel()
	lab := lt.Approving(t, stack.Config{TokenTTL: time.Second, RefreshTTL: time.Second})
	issued := lab.Tokens()
	time.Sleep(1100 * time.Millisecond)
	lab.Call(issued.At("access_token"), "whoami", "{}").Want(401, "expired")
	lab.Refresh(issued.At("refresh_token")).Want(400, "invalid_grant", "expired one") // or long-expired, if a sweep came first
}

func TestClientCredentials(t *testing.T) {
	t.Parallel()
	lab := lt.Start(t, stack.Config{})
	issued := lab.ServiceToken("scope", "gifts:write openid offline_access").Want(200)
	lt.Equal(t, [3]string{issued.At("scope"), issued.At("refresh_token"), issued.At("id_token")}, [3]string{"gifts:write", "", ""})
	lt.Equal(t, lt.Claim(issued.At("access_token"), "sub"), "client:demo-service")
	lt.Equal(t, lab.ServiceToken("scope", "", "resource", "").At("scope"), "gifts:read")
	lab.ServiceToken("scope", "openid").WantError(400, "invalid_scope")
	lt.Equal(t, lt.Claim(lab.ServiceToken("audience", "https://other.example").At("access_token"), "aud"), lab.ResourceID())
}
