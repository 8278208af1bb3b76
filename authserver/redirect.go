package authserver

import (
	"context"
	"fmt"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"authlab/internal/finding"
	"authlab/internal/limit"
)

// loopbackRedirect splits a loopback URI round its port. It works on the text, because everything
// but the port must match byte for byte, and a URL parser forgives too much.
var loopbackRedirect = regexp.MustCompile(`^((?i:https?://(?:localhost|127\.0\.0\.1|\[::1\])))(?::([0-9]{1,5}))?([/?].*)?$`)

// withoutPort returns a loopback URI with its port removed.
func withoutPort(uri string) (string, bool) {
	parts := loopbackRedirect.FindStringSubmatch(uri)
	if parts == nil {
		return "", false
	}
	if _, err := strconv.ParseUint(parts[2], 10, 16); parts[2] != "" && err != nil {
		return "", false
	}
	return parts[1] + parts[3], true
}

// redirectMatches allows any port on loopback, where a native app takes whichever is free (RFC 8252 §7.3).
func redirectMatches(registered, requested string) bool {
	if registered == requested {
		return true
	}
	a, aIsLoopback := withoutPort(registered)
	b, bIsLoopback := withoutPort(requested)
	return aIsLoopback && bIsLoopback && a == b
}

// plainLoopback respells a loopback URI as URL libraries do: scheme and host in lower case, and / for no path.
func plainLoopback(uri string) string {
	parts := loopbackRedirect.FindStringSubmatch(uri)
	if parts == nil {
		return uri
	}
	origin, rest := strings.TrimSuffix(uri, parts[3]), parts[3]
	return strings.ToLower(origin) + "/" + strings.TrimPrefix(rest, "/")
}

// chooseRedirect returns where the answer to an authorization request may be sent.
func (s *Server) chooseRedirect(ctx context.Context, c *client, requested string) (string, error) {
	if requested == "" && len(c.RedirectURIs) == 1 {
		requested = c.RedirectURIs[0]
		finding.RedirectOmitted.Note(ctx, "redirect_uri="+requested, "")
	}
	if err := s.matchRedirect(ctx, c, requested); err != nil {
		return "", err
	}
	return requested, s.checkRedirect(ctx, requested)
}

func (s *Server) matchRedirect(ctx context.Context, c *client, requested string) error {
	if slices.ContainsFunc(c.RedirectURIs, func(registered string) bool { return redirectMatches(registered, requested) }) {
		return nil
	}
	if portless, _ := withoutPort(plainLoopback(requested)); c.redirectPattern != nil && c.redirectPattern.MatchString(portless) {
		return nil
	}
	for _, registered := range c.RedirectURIs {
		if redirectMatches(plainLoopback(registered), plainLoopback(requested)) {
			return finding.RedirectRespelt.Tolerate(ctx, s.config.Strict, registered, requested)
		}
	}
	return finding.RedirectMismatch.Refuse("a registered redirect URI: "+strings.Join(c.RedirectURIs, ", "), requested)
}

// checkSameRedirect holds the token request to the redirect URI of its authorization, port and all (RFC 6749 §4.1.3).
func (s *Server) checkSameRedirect(ctx context.Context, first, second string) error {
	switch {
	case second == first:
	case second == "": // OAuth 2.1 dropped the parameter from this leg, as PKCE does its work
		finding.RedirectOmitted.Note(ctx, "redirect_uri="+first, "")
	case plainLoopback(second) == plainLoopback(first):
		return finding.RedirectRespelt.Tolerate(ctx, s.config.Strict, first, second)
	default:
		return finding.RedirectMismatch.Refuse(first, second)
	}
	return nil
}

// checkRedirect decides whether a URI is a safe place to send a code.
func (s *Server) checkRedirect(ctx context.Context, uri string) error {
	refuse := func(expected string) error { return finding.RedirectInvalid.Refuse(expected, uri) }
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
		if _, isLoopback := withoutPort(uri); !isLoopback {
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
