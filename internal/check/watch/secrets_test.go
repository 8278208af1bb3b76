package watch_test

import (
	"bytes"
	"context"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"authlab/internal/lab/printer"
	lt "authlab/internal/testkit/labtest"
)

func (r *rig) shareable() string {
	var log bytes.Buffer
	ended, end := context.WithCancel(r.t.Context())
	end()
	printer.Follow(ended, r.Trace, &log, false)
	return log.String() + r.Control("GET", "/events", "").Body + r.Control("GET", "/flows", "").Body + r.Control("GET", "/events.har", "").Body
}

func (r *rig) details() (all string) {
	for _, event := range r.Trace.Events(0) {
		all += r.Control("GET", fmt.Sprint("/events/", event.ID), "").Want(http.StatusOK).Body
	}
	return all
}

func TestPasswordsAndCookiesAreNeverKeptWhateverTheyAreCalled(t *testing.T) {
	t.Parallel()
	const secret = "hunter2hunter2hunter2"
	r := newRig(t)
	r.discover()
	page := says(200, `<form action="/login"><input name="pin" value="`+secret+`">`, "Content-Type", "text/html")
	r.ask(says(302, "", "Location", "/login/"+secret, "Set-Cookie", "a=1", "Set-Cookie", "session="+secret))
	r.send(page, "GET", r.issuer+"/login/"+secret, "", "Cookie", "session="+secret)
	for _, path := range []string{"/login", "/a", "/register", "/elsewhere"} {
		for _, name := range []string{"geheim", "code", "state", "token", "user[pw]"} {
			r.send(page, "POST", r.issuer+path, "user=al&"+name+"="+secret, "Content-Type", asForm)
		}
		r.send(page, "GET", r.issuer+path+"?pw="+secret, "", "Referer", r.issuer+"/?pw="+secret)
		r.send(page, "POST", r.issuer+path, `{"method":"password","x":{"y":"`+secret+`"}}`, "Content-Type", asJSON)
		r.send(page, "POST", r.issuer+path, `{"`+secret+`=`, "Content-Type", asForm)
		r.send(page, "POST", r.issuer+path, "--b\r\n\r\n"+secret+"\r\n--b--", "Content-Type", "multipart/form-data; boundary=b")
		r.send(page, "POST", r.issuer+path, secret, append(lt.Basic("al", secret), "X-Password", secret)...)
	}
	r.send(says(200, `{"session":"`+secret+`"}`), "POST", r.server+"/api/login", "who=al&what="+secret, "Content-Type", asForm)
	r.send(says(303, "", "Location", "/login?pw="+secret), "POST", r.issuer+"/login", "pw="+secret, "Content-Type", asForm)
	r.send(says(200, `{"result":"`+secret+`"}`, "X-Auth-Token", secret), "POST", r.server+"/api", `{"jsonrpc":"2.0","method":"user.login","params":{"pw":"`+secret+`"}}`)
	r.send(says(400, `{"error":"not `+secret+`"}`), "POST", r.issuer+"/t", "grant_type=password&username=al&passcode="+secret, "Content-Type", asForm)
	echo := says(400, `{"input":"`+secret+`"}`)
	for _, body := range []string{`{"jsonrpc":"2.0","method":"call","params":{"pw":"` + secret + `"}}`, `{"pw":"` + secret + `","redirect_uris":[]}`} {
		for _, address := range []string{r.issuer + "/login", r.issuer + "/register", r.issuer + "/t", r.server + "/login", r.resource()} {
			r.send(echo, "POST", address, body, "Content-Type", asJSON, "Accept", "text/event-stream")
		}
	}
	r.send(says(302, "", "Set-Cookie", "s="+secret, "Refresh", "0;url=/?s="+secret, "Location", "/next?state="+secret), "POST", r.issuer+"/login", "", "X-Pin", secret)
	r.call("", says(200, "{}", "Set-Cookie", "s="+secret, "X-Session", secret))
	r.call("", says(200, `{"result":"`+secret+`"}`), append(lt.Basic("al", secret), "Cookie", "a="+secret)...)

	lt.Equal(t, r.send(page, "GET", r.issuer+"/login", "").Server, "auth")
	lt.Contains(t, r.details(), "user=REDACTED", "geheim=REDACTED", "grant_type=password")
	lt.Lacks(t, r.details()+r.shareable(), secret, strings.TrimPrefix(lt.Basic("al", secret)[1], "Basic "))
}

func TestWatchedTokensShowInTheConsoleOnly(t *testing.T) {
	t.Parallel()
	const code, access, refresh, secret, manage = "code-0123456789abcdef", "access-0123456789abcdef", "refresh-0123456789abcdef", "s3cr3t-s3cr3t", "manage-0123456789abcdef"
	r := newRig(t)
	r.discover()
	r.send(says(201, `{"client_id":"app","client_secret":"`+secret+`","registration_access_token":"`+manage+`"}`), "POST", r.issuer+"/reg", `{"redirect_uris":[]}`)
	r.ask(withCode(code))
	r.redeem(code, tokens(access, `,"refresh_token":"`+refresh+`"`), "client_secret", secret)
	r.call(access, says(401, `{"error":"the token `+access+` is bad"}`))
	r.call(refresh, r.challenge(`, error_description="`+refresh+`"`))
	r.redeem(code, says(400, `{"error":"invalid_client","error_description":"`+code+` of `+secret+`"}`), "client_secret", secret, "grant_type", "other")

	secrets := []string{code, access, refresh, secret, manage, lt.Verifier}
	lt.Contains(t, r.details(), secrets...)
	lt.Lacks(t, r.shareable(), secrets...)
}

func TestEchoedSecretsAreRedactedBeforeTheyAreCut(t *testing.T) {
	t.Parallel()
	const access = "access-0123456789-abcdefghijklmnopqrstuvwxyz"
	r, basic := newRig(t), lt.Basic("app", "hunter2")
	r.signIn(access, "")
	for _, padding := range []int{340, 360, 380, 392} {
		r.call(access, says(401, `{"error":"`+strings.Repeat("x", padding)+" "+access+`"}`))
	}
	r.send(says(401, `{"error":"invalid_client","error_description":"refused `+basic[1]+`"}`), "POST", r.issuer+"/t", "grant_type=client_credentials",
		append(basic, "Content-Type", asForm)...)
	lt.Contains(t, r.shareable(), "refused Basic REDACTED")
	lt.Lacks(t, r.shareable(), access[:7], "hunter2", strings.TrimPrefix(basic[1], "Basic "))
}
