// Package protected describes a protected resource: its one identifier, its one table of scopes,
// and the other spellings by which clients name it.
package protected

import (
	"errors"
	"fmt"
	"net"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"authlab/internal/httpio"
)

// MetadataPath is where RFC 9728 §3 puts a resource's metadata.
const MetadataPath = "/.well-known/oauth-protected-resource"

// Scope is a permission, with the words that the consent page shows for it.
type Scope struct {
	Name        string `json:"name"`
	Description string `json:"description"`
}

// Resource is a server that tokens can be issued for.
type Resource struct {
	// ID is the metadata's resource, each token's aud and what the guard compares with.
	ID     string  `json:"id"`
	Name   string  `json:"name"`
	Scopes []Scope `json:"scopes"`
	// Initial, if set, takes the first scope's place as what a client starts with.
	Initial []string `json:"initial_scopes,omitempty"`
	// Endpoints are the URLs that serve this resource, which some clients send in place of ID.
	Endpoints []string `json:"-"`
}

// ScopeNames returns the names of the scopes, in order.
func (r Resource) ScopeNames() []string {
	names := make([]string, len(r.Scopes))
	for i, scope := range r.Scopes {
		names[i] = scope.Name
	}
	return names
}

// InitialScopes returns what the first challenge names, and what is granted when no scope is asked for.
func (r Resource) InitialScopes() []string {
	if len(r.Initial) > 0 {
		return slices.Clone(r.Initial)
	}
	return []string{r.Scopes[0].Name}
}

// Spelling says how a client's name for a resource relates to its identifier.
type Spelling int

// The spellings, from furthest to closest.
const (
	Unrelated Spelling = iota
	// Alias is another URI for the same server: an endpoint, a loopback name, a slash after a path.
	Alias
	// Equivalent is the same URI under RFC 3986 §6.2: case, a default port, an empty path.
	Equivalent
	Exact
)

// Match tells how closely name spells this resource.
func (r Resource) Match(name string) Spelling {
	if name == r.ID {
		return Exact
	}
	given, err := Parse(name)
	if err != nil {
		return Unrelated
	}
	if id, err := Parse(r.ID); err == nil && normal(id) == normal(given) {
		return Equivalent
	}
	for _, known := range append([]string{r.ID}, r.Endpoints...) {
		if u, err := Parse(known); err == nil && loose(u) == loose(given) {
			return Alias
		}
	}
	return Unrelated
}

// Find returns the resource that name spells most closely. With a query, as a client's URL may have, it is an alias at best.
func Find(resources []Resource, name string) (Resource, Spelling) {
	if address, query, ok := strings.Cut(name, "?"); ok && !strings.Contains(query, "#") {
		found, spelling := Find(resources, address)
		return found, min(spelling, Alias)
	}
	var found Resource
	closest := Unrelated
	for _, r := range resources {
		if spelling := r.Match(name); spelling > closest {
			found, closest = r, spelling
		}
	}
	return found, closest
}

// IDs lists the identifiers of resources, for a message.
func IDs(resources []Resource) string {
	ids := make([]string, len(resources))
	for i, r := range resources {
		ids[i] = r.ID
	}
	return strings.Join(ids, " or ")
}

// Parse reads an http or https URL that can identify a server.
func Parse(raw string) (*url.URL, error) {
	u, err := url.Parse(raw)
	switch {
	case err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "":
		return nil, fmt.Errorf("%q is not an http or https URL", raw)
	case strings.ContainsFunc(raw, func(r rune) bool { return r <= ' ' || r > '~' || strings.ContainsRune(`"\<>`, r) }):
		return nil, fmt.Errorf("%q has a character that a URL must escape", raw)
	case u.User != nil:
		return nil, errors.New("the URL must not hold a user name or password")
	case strings.ContainsAny(raw, "?#"):
		return nil, fmt.Errorf("%q must have no query and no fragment", raw)
	}
	if _, err := strconv.ParseUint(Port(u), 10, 16); err != nil {
		return nil, fmt.Errorf("%q has a port outside 0-65535", raw)
	}
	return u, nil
}

// Port returns the port of u, or its scheme's default.
func Port(u *url.URL) string {
	switch {
	case u.Port() != "":
		return u.Port()
	case u.Scheme == "https":
		return "443"
	}
	return "80"
}

// Origin returns the scheme, host and port of u in the one form that can be compared.
func Origin(u *url.URL) string {
	return u.Scheme + "://" + net.JoinHostPort(strings.ToLower(u.Hostname()), Port(u))
}

// Contains reports whether endpoint is the resource or lies under it.
func Contains(resource, endpoint *url.URL) bool {
	return Origin(resource) == Origin(endpoint) &&
		strings.HasPrefix(endpoint.EscapedPath()+"/", strings.TrimSuffix(resource.EscapedPath(), "/")+"/")
}

// MetadataURL returns where the metadata of the resource id is published (RFC 9728 §3.1).
func MetadataURL(id *url.URL) string {
	return id.Scheme + "://" + id.Host + MetadataPath + strings.TrimSuffix(id.EscapedPath(), "/")
}

// EndpointPaths returns the paths at which the resource id serves MCP; the first is the documented one.
// The identifier's own path is for clients that need the URL they call to equal it (RFC 9728 §3.3).
func EndpointPaths(id *url.URL) []string {
	paths := []string{"/api/mcp", "/mcp"}
	if own := strings.TrimSuffix(id.EscapedPath(), "/"); !slices.Contains(paths, own) {
		paths = append(paths, own)
	}
	return paths
}

// UserScopes lists the scopes of OpenID Connect, which are about the user and belong to no resource.
func UserScopes() []string { return []string{"openid", "profile", "email", "offline_access"} }

// CheckScope refuses a name that is not a scope-token (RFC 6749 §3.3).
func CheckScope(name string) error {
	if name == "" || strings.ContainsFunc(name, func(r rune) bool { return r <= ' ' || r > '~' || r == '"' || r == '\\' }) {
		return fmt.Errorf("%q is not a scope: use printable ASCII with no space, quote or backslash", name)
	}
	return nil
}

// CheckScopePrefix refuses a prefix that would not make a scope, or would run into the scope's name. It may be empty.
func CheckScopePrefix(prefix string) error {
	if prefix == "" {
		return nil
	}
	if last := rune(prefix[len(prefix)-1]); unicode.IsLetter(last) || unicode.IsDigit(last) {
		return fmt.Errorf("%q must end with what separates it from a scope's name, as in %s/", prefix, prefix)
	}
	return CheckScope(prefix)
}

// Prefixed returns scopes with prefix before each one that is among own. Others, such as openid, stay as they are.
func Prefixed(prefix string, own, scopes []string) []string {
	prefixed := append([]string{}, scopes...)
	for i, scope := range scopes {
		if slices.Contains(own, scope) {
			prefixed[i] = prefix + scope
		}
	}
	return prefixed
}

// Unprefixed undoes [Prefixed].
func Unprefixed(prefix string, own, scopes []string) []string {
	short := append([]string{}, scopes...)
	for i, scope := range scopes {
		if name, found := strings.CutPrefix(scope, prefix); found && slices.Contains(own, name) {
			short[i] = name
		}
	}
	return short
}

// Missing returns the scopes in needed that held lacks.
func Missing(held, needed []string) []string {
	// A server can publish any number of scopes, and searching a long list for each would take quadratic time.
	const short = 16
	holds := func(scope string) bool { return slices.Contains(held, scope) }
	if len(held) > short {
		sorted := slices.Sorted(slices.Values(held))
		holds = func(scope string) bool {
			_, found := slices.BinarySearch(sorted, scope)
			return found
		}
	}
	var missing []string
	for _, scope := range needed {
		if !holds(scope) {
			missing = append(missing, scope)
		}
	}
	return missing
}

// Unique returns scopes with each only once, in order.
func Unique(scopes []string) []string {
	seen := map[string]bool{}
	return slices.DeleteFunc(slices.Clone(scopes), func(scope string) bool {
		repeated := seen[scope]
		seen[scope] = true
		return repeated
	})
}

func normal(u *url.URL) string {
	if u.EscapedPath() == "/" {
		return Origin(u)
	}
	return Origin(u) + u.EscapedPath()
}

func loose(u *url.URL) string {
	origin := Origin(u)
	if httpio.IsUsualLoopbackName(u.Hostname()) {
		origin = u.Scheme + "://localhost:" + Port(u)
	}
	return origin + strings.TrimSuffix(u.EscapedPath(), "/")
}
