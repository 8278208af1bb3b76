package authserver_test

import (
	"testing"

	lt "authlab/internal/testkit/labtest"
	"authlab/stack"
)

func TestConsentShowsWhoAsksForWhat(t *testing.T) {
	t.Parallel()
	lab := lt.Start(t, stack.Config{})
	browser := lab.NewBrowser()
	page := browser.Consent("bob", "scope", "gifts:read openid")
	page.Want(200, "Demo client", "localhost:7777", lab.ResourceID(), "See your gift ideas", "Know who you are", "Add, change and delete")

	policy := page.Header.Get("Content-Security-Policy")
	lt.Contains(t, policy, "frame-ancestors 'none'", "default-src 'none'")
	lt.Lacks(t, policy, "form-action")
	lt.Equal(t, page.Header.Get("X-Frame-Options"), "DENY")

	issued := lab.Redeem(browser.Submit(page).Answer().Get("code")).Want(200)
	lt.Equal(t, [2]string{issued.At("scope"), lt.Claim(issued.At("access_token"), "sub")}, [2]string{"gifts:read openid", "bob"})
	browser.Submit(page).Want(400, "already finished")
}

func TestConsentGrantsOnlyWhatWasOfferedAndTicked(t *testing.T) {
	t.Parallel()
	lab := lt.Start(t, stack.Config{})
	browser := lab.NewBrowser()
	action, form := lt.Fill(browser.Consent("alice"), "resource", "https://other.example", "user", "bob")
	form["scope"] = []string{"gifts:write", "admin", "openid"}
	issued := lab.Redeem(browser.Form(action, form).Answer().Get("code"))
	lt.Equal(t, [2]string{issued.At("scope"), lt.Claim(issued.At("access_token"), "sub")}, [2]string{"gifts:write", "alice"})

	for _, change := range [][]string{{"scope", ""}, {"decision", "deny"}} {
		answer := browser.Submit(browser.Authorize(), change...).Answer()
		lt.Equal(t, [3]string{answer.Get("error"), answer.Get("iss"), answer.Get("code")}, [3]string{"access_denied", lab.Issuer(), ""})
	}
	browser.Submit(browser.Authorize(), "decision", "").Want(400)
}

func TestFormsCannotBeForged(t *testing.T) {
	t.Parallel()
	lab := lt.Start(t, stack.Config{})
	victim, attacker := lab.NewBrowser(), lab.NewBrowser()
	signIn, consent := victim.Authorize(), victim.Consent("alice")
	attackers := attacker.Consent("bob")

	for _, page := range []lt.Reply{signIn, consent} {
		login := []string{"username", "alice", "password", "alice"}
		victim.Submit(page, append(login, "csrf_token", "")...).Want(403)
		attacker.Submit(page, login...).Want(403)
		action, form := lt.Fill(page, login...)
		lab.Form(action, form).Want(403)
		victim.Form(action, form, "Origin", "http://localhost:7777").Want(403)
		victim.Form(action, form, "Sec-Fetch-Site", "same-site").Want(403)
		victim.Get(lab.Auth + action + "?" + form.Encode()).Want(200) // only shows the page
	}
	victim.Submit(attackers).Want(403)

	_, form := lt.Fill(signIn, "decision", "approve", "scope", "gifts:read")
	victim.Form("/authorize/consent", form).Want(200, "Password")
	lt.Contains(t, victim.Submit(consent).Answer().Get("code"), "ory_ac_")
}

func TestASessionCookieCannotBeEdited(t *testing.T) {
	t.Parallel()
	lab := lt.Start(t, stack.Config{})
	browser := lab.NewBrowser()
	cookie := browser.Form(lt.Fill(browser.Authorize(), "username", "bob", "password", "bob")).Want(303).Header.Get("Set-Cookie")
	lt.Contains(t, cookie, ":bob; Path=/authorize; HttpOnly; SameSite=Lax")
	value := cookie[:len(cookie)-len("bob; Path=/authorize; HttpOnly; SameSite=Lax")]

	lab.Get(lab.AuthorizeURL(), "Cookie", value+"bob").Want(200, "It asks to")
	lab.Get(lab.AuthorizeURL(), "Cookie", value+"alice").Want(200, "Password")
	lab.Reset()
	lab.Get(lab.AuthorizeURL(), "Cookie", value+"bob").Want(200, "Password")
}

func TestGuessingIsSlowedDown(t *testing.T) {
	t.Parallel()
	lab := lt.Start(t, stack.Config{})
	browser := lab.NewBrowser()
	page := browser.Authorize()
	browser.Submit(page, "username", "nobody", "password", "").Want(401)
	for range 10 {
		browser.Submit(page, "username", "alice", "password", "guess").Want(401, "is wrong")
	}
	lt.Eventually(t, "the limit", func() bool { return browser.Submit(page, "username", "alice", "password", "guess").Status == 429 })
	browser.Submit(page, "username", "alice", "password", "alice").Want(429, "Too many failed sign-ins")
	browser.Submit(page, "username", "bob", "password", "bob").Want(200, "It asks to")
}

func TestUnfinishedSignInsAreBounded(t *testing.T) {
	t.Parallel()
	lab := lt.Start(t, stack.Config{})
	browser := lab.NewBrowser()
	first := browser.Consent("alice")
	for range 999 {
		lab.Authorize().Want(200)
	}
	lt.Contains(t, lab.Authorize().Answer().Get("error_description"), "at most 1000 unfinished sign-ins")
	browser.Submit(first).Want(303)
	lab.Authorize().Want(200)
}

func TestPrompt(t *testing.T) {
	t.Parallel()
	lab := lt.Start(t, stack.Config{})
	browser := lab.NewBrowser()
	silently := func(changes ...string) string {
		return browser.Authorize(append(changes, "prompt", "none")...).Answer().Get("error")
	}
	lt.Equal(t, silently(), "login_required")
	consent := browser.Consent("alice")
	lt.Equal(t, silently(), "consent_required")
	lab.Redeem(browser.Submit(consent).Answer().Get("code")).Want(200)

	lt.Equal(t, silently(), "")
	lt.Equal(t, silently("scope", "gifts:write"), "consent_required")
	lt.Equal(t, silently("client_id", "demo-service"), "consent_required")
	lt.Equal(t, silently("login_hint", "bob"), "login_required")
	lt.Equal(t, silently("max_age", "0"), "login_required")
	lt.Equal(t, silently("max_age", "600"), "")
	browser.Authorize("prompt", "consent").Want(200, "It asks to")
	browser.Authorize("prompt", "login").Want(200, "Password")

	other := lab.NewBrowser()
	issued := lab.Redeem(other.Submit(other.Consent("bob")).Answer().Get("code"))
	lab.Revoke(issued.At("refresh_token")).Want(200)
	lt.Equal(t, other.Authorize("prompt", "none").Answer().Get("error"), "consent_required")
}
