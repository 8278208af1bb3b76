package httpio

import (
	"net/netip"
	"strings"
)

// IsLoopback reports whether host, without port or brackets, is localhost or a loopback address.
// It never resolves a name: DNS is what a rebinding page controls.
func IsLoopback(host string) bool {
	if strings.EqualFold(host, "localhost") {
		return true
	}
	addr, err := netip.ParseAddr(host)
	return err == nil && addr.IsLoopback()
}

// IsUsualLoopbackName reports whether host is one of the three names that clients use for loopback.
func IsUsualLoopbackName(host string) bool {
	return strings.EqualFold(host, "localhost") || host == "127.0.0.1" || host == "::1"
}
