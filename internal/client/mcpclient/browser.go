package mcpclient

import (
	"context"
	"errors"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"strings"

	"authlab/internal/traffic"
)

// Login is who fills in the pages.
type Login struct{ User, Password string }

// Browse stands in for a person with a new browser: it opens address, signs in, approves what is asked,
// and returns the query of the redirect to the client.
func (c *Client) Browse(ctx context.Context, address string, login Login) (string, error) {
	jar, err := cookiejar.New(nil)
	if err != nil {
		return "", err
	}
	location, err := url.Parse(address)
	if err != nil {
		return "", err
	}
	var form url.Values
	const mostPages = 6
	for range mostPages {
		exchange, err := c.Visit(ctx, jar, location, form)
		if err != nil {
			return "", err
		}
		next := exchange.Header.Get("Location")
		if query, arrived := strings.CutPrefix(next, c.RedirectURI+"?"); arrived {
			return query, nil
		}
		if form = nil; next == "" {
			if next, form = traffic.ReadForm(exchange.Body); next == "" || exchange.Status != http.StatusOK {
				return "", Refusal{exchange}
			}
			if form.Has("password") {
				form.Set("username", login.User)
				form.Set("password", login.Password)
			}
		}
		if location, err = location.Parse(next); err != nil {
			return "", err
		}
	}
	return "", errors.New("the pages never led back to the client")
}

// Visit makes one request as a browser would, with the cookies in jar: a GET, or a POST of form.
func (c *Client) Visit(ctx context.Context, jar http.CookieJar, location *url.URL, form url.Values) (exchange *traffic.Exchange, err error) {
	request := http.Request{Header: http.Header{"Accept": {"text/html, */*"}}}
	for _, cookie := range jar.Cookies(location) {
		request.AddCookie(cookie)
	}
	if form == nil {
		exchange, err = c.Send(ctx, http.MethodGet, location.String(), request.Header, "")
	} else {
		exchange, err = c.postForm(ctx, location.String(), form, request.Header)
	}
	if err == nil {
		jar.SetCookies(location, (&http.Response{Header: exchange.Header}).Cookies())
	}
	return exchange, err
}
