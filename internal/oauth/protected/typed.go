package protected

import (
	"net/netip"
	"net/url"
	"strings"

	"authlab/internal/httpio"
)

// CompleteURL adds the scheme to a URL that was typed without one: http for loopback, https for any other host.
// What does not begin with a host name is returned as it is, for its own check to refuse.
func CompleteURL(typed string) string {
	text := strings.TrimSpace(typed)
	u, err := url.Parse("//" + text)
	if err != nil || strings.Contains(text, "://") || u.User != nil {
		return text
	}
	host := u.Hostname()
	switch address, _ := netip.ParseAddr(host); {
	case host == "" && u.Port() != "":
		return "http://localhost" + text
	case httpio.IsLoopback(host) || address.IsUnspecified():
		return "http://" + text
	case strings.Contains(host, ".") || u.Port() != "":
		return "https://" + text
	}
	return text
}
