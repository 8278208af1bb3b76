package authserver

import (
	"cmp"
	"context"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"authlab/internal/finding"
	"authlab/internal/limit"
	"authlab/internal/oauth/redirect"
)

// chooseRedirect returns where the answer to an authorization request may be sent.
func (s *Server) chooseRedirect(ctx context.Context, c *client, params url.Values) (string, error) {
	requested := params.Get("redirect_uri")
	if requested == "" && len(c.RedirectURIs) == 1 {
		requested = c.RedirectURIs[0]
		noteOmitted(ctx, requested)
	}
	if c.takesRedirect(requested) {
		return requested, s.checkRedirect(ctx, requested)
	}
	for _, registered := range c.RedirectURIs {
		if redirect.Matches(redirect.Plain(registered), redirect.Plain(requested)) {
			return requested, cmp.Or(finding.RedirectSpelling.Tolerate(ctx, s.config.Strict, registered, requested), s.checkRedirect(ctx, requested))
		}
	}
	return "", finding.RedirectMismatch.Refuse("a registered redirect URI: "+strings.Join(c.RedirectURIs, ", "), requested).
		About("redirect_uri", c.RedirectURIs...).Accepting(c.takesRedirect)
}

func (c *client) takesRedirect(requested string) bool {
	portless, _ := redirect.WithoutPort(redirect.Plain(requested))
	return c.redirectPattern != nil && c.redirectPattern.MatchString(portless) ||
		slices.ContainsFunc(c.RedirectURIs, func(registered string) bool { return redirect.Matches(registered, requested) })
}

// checkSameRedirect requires the redirect URI of the authorization request, port included (RFC 6749 §4.1.3).
func (s *Server) checkSameRedirect(ctx context.Context, first string, params url.Values) error {
	switch second := params.Get("redirect_uri"); {
	case second == first:
	case second == "": // OAuth 2.1 dropped the parameter from the token request, as PKCE does its work
		noteOmitted(ctx, first)
	case redirect.Plain(second) == redirect.Plain(first):
		return finding.RedirectSpelling.Tolerate(ctx, s.config.Strict, first, second)
	default:
		return finding.RedirectMismatch.Refuse(first, second).About("redirect_uri", first)
	}
	return nil
}

func noteOmitted(ctx context.Context, used string) {
	finding.RedirectOmitted.Refuse("redirect_uri="+used, "").About("redirect_uri").Note(ctx)
}

// checkRedirect decides whether a URI is a safe place to send a code.
func (s *Server) checkRedirect(ctx context.Context, uri string) error {
	refuse := func(expected string) error {
		return finding.RedirectInvalid.Refuse(expected, uri).About("redirect_uri")
	}
	u, err := url.Parse(uri)
	switch {
	case len(uri) > limit.RedirectURI:
		return refuse(fmt.Sprintf("a redirect URI of at most %d bytes", limit.RedirectURI))
	case err != nil || u.Scheme == "" || u.Opaque != "" || strings.ContainsFunc(uri, isUnsafeInURI):
		return refuse("an absolute redirect URI, properly escaped")
	case strings.Contains(uri, "#"):
		return refuse("a redirect URI with no fragment")
	case u.User != nil:
		return refuse("a redirect URI with no user name")
	}
	switch u.Scheme {
	case "https":
		if u.Hostname() == "" {
			return refuse("a redirect URI with a host")
		}
		return nil
	case "http":
		if _, isLoopback := redirect.WithoutPort(uri); !isLoopback {
			return refuse("https for a redirect that leaves this machine")
		}
		return nil
	case "javascript", "vbscript", "data", "file", "blob", "about", "filesystem", "view-source", "jar", "intent", "ftp", "ws", "wss":
		return refuse("a redirect scheme that belongs to the client, not to the browser")
	}
	return finding.RedirectPrivateScheme.Tolerate(ctx, s.config.Strict, "https or loopback", uri)
}

func isUnsafeInURI(r rune) bool { return r <= ' ' || r > '~' || r == '\\' }

// redirectHost is what the consent page shows of a redirect URI.
func redirectHost(uri string) string {
	u, err := url.Parse(uri)
	switch {
	case err != nil:
		return uri
	case u.Scheme == "http" || u.Scheme == "https":
		return u.Host
	}
	return u.Scheme + "://" + u.Host
}
