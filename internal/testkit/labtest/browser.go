package labtest

import (
	"net/http"
	"net/http/cookiejar"
	"net/url"

	"authlab/internal/traffic"
)

// Browser is a client that keeps cookies and fills in forms.
type Browser struct{ *Client }

// NewBrowser returns a browser in which nobody has signed in.
func (c *Client) NewBrowser() Browser {
	browser, withJar := *c, *c.HTTP
	withJar.Jar, _ = cookiejar.New(nil) // it never fails
	browser.HTTP = &withJar
	return Browser{&browser}
}

// Fill returns where a page's first form posts and what it sends, with changes.
func Fill(page Reply, changes ...string) (string, url.Values) {
	action, fields := traffic.ReadForm(page.Body)
	return action, with(fields, changes)
}

// Submit posts a page's first form with changes, and follows a redirect to another of the server's pages.
func (b Browser) Submit(page Reply, changes ...string) Reply {
	b.t.Helper()
	reply := b.Form(Fill(page, changes...))
	if location := reply.Header.Get("Location"); location != "" && location[0] == '/' {
		return b.Get(b.Auth + location)
	}
	return reply
}

// Consent signs in as a demo user for an authorization request with changes, and returns the consent page.
func (b Browser) Consent(user string, changes ...string) Reply {
	b.t.Helper()
	return b.Submit(b.Authorize(changes...).Want(http.StatusOK), "username", user, "password", user).Want(http.StatusOK, "It asks to")
}
