package traffic

import (
	"net"
	"net/url"
	"strings"

	"authlab/internal/httpio"
	"authlab/internal/oauth/discovery"
	"authlab/internal/oauth/protected"
)

// Place is where a URL leads, without its scheme and query, in the one form that can be compared.
type Place struct{ Host, Path string }

// PlaceOf returns the zero Place for anything but an absolute URL.
func PlaceOf(address string) Place {
	u, err := url.Parse(address)
	if err != nil {
		return Place{}
	}
	return placeOf(u)
}

// Place returns where the request went.
func (x *Exchange) Place() Place { return placeOf(x.Address()) }

func placeOf(u *url.URL) Place {
	if u.Host == "" {
		return Place{}
	}
	name := u.Hostname()
	if httpio.IsUsualLoopbackName(name) || name == "0.0.0.0" || name == "::" {
		name = "localhost" // all names of this machine are one
	}
	return Place{net.JoinHostPort(strings.ToLower(name), protected.Port(u)), strings.TrimSuffix(u.Path, "/")}
}

// MetadataURLs lists where an issuer's metadata may be. It is nil if the issuer is not a URL.
func MetadataURLs(issuer string) []string {
	id, err := url.Parse(issuer)
	if err != nil || id.Host == "" {
		return nil
	}
	return discovery.ServerURLs(id)
}

// Covers reports whether the URL called is the resource or lies under it.
func Covers(resource, called string) bool {
	id, err := protected.Parse(resource)
	endpoint, problem := url.Parse(called)
	return err == nil && problem == nil && protected.Contains(id, endpoint)
}
