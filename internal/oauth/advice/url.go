package advice

import (
	"cmp"
	"net/url"
	"slices"
	"strings"

	"authlab/internal/finding"
	"authlab/internal/httpio"
	"authlab/internal/oauth/protected"
)

// differences names the parts in which two URIs differ. With freePort, a loopback port is not one.
func differences(want, got string, freePort bool) []string {
	a, errA := url.Parse(want)
	b, errB := url.Parse(got)
	if errA != nil || errB != nil {
		return []string{"being no valid URL"}
	}
	var parts []string
	note := func(part, first, second string) {
		switch {
		case first == second:
		case strings.EqualFold(first, second):
			parts = append(parts, "the letter case of its "+part)
		case part == "path" && strings.TrimSuffix(first, "/") == strings.TrimSuffix(second, "/"):
			parts = append(parts, "a trailing slash")
		case part == "host" && httpio.IsLoopback(first) && httpio.IsLoopback(second):
			parts = append(parts, "its host (the names for loopback are different strings)")
		default:
			parts = append(parts, "its "+part)
		}
	}
	note("scheme", a.Scheme, b.Scheme)
	note("host", a.Hostname(), b.Hostname())
	if !freePort || !httpio.IsLoopback(a.Hostname()) {
		note("port", a.Port(), b.Port())
	}
	note("path", a.EscapedPath(), b.EscapedPath())
	note("query", a.RawQuery, b.RawQuery)
	note("fragment", a.Fragment, b.Fragment)
	return parts
}

// closest returns the one of known that got differs least from, and how it does.
func closest(known []string, got string, freePort bool) (uri string, parts []string) {
	// One who names the right path at a slightly wrong place has not meant another path.
	cost := func(uri string) int {
		parts := differences(uri, got, freePort)
		if slices.Contains(parts, "its path") {
			return len(parts)*2 + 1
		}
		return len(parts) * 2
	}
	uri = slices.MinFunc(known, func(a, b string) int { return cmp.Or(cost(a)-cost(b), distance(a, got)-distance(b, got)) })
	return finding.Clip(uri), differences(uri, got, freePort)
}

func lacksScheme(uri string) bool { return !strings.Contains(uri, ":/") }

// Redirect explains a redirect_uri that is none of those registered. matches is the server's rule.
func Redirect(params url.Values, registered []string, matches func(string) bool) (summary, fix string) {
	const name = "redirect_uri"
	requested := params.Get(name)
	if summary, fix = Absent(params, name); summary != "" {
		return summary, fix
	}
	if summary, fix = Slip(name, requested, matches); summary != "" {
		return summary, fix
	}
	switch {
	case len(registered) == 0:
		return "This client has no redirect URI, so it cannot sign a user in.", "Give it one, or use the client_credentials grant."
	case requested == "":
		return "The request has no redirect_uri, and the client has several.", "Send the one that the client listens at."
	case strings.Contains(requested, "oob") && lacksScheme(requested):
		return "The redirect_uri asks for the code to be shown on a page, which this server does not do.", "Listen on a loopback port, and send that URL."
	case lacksScheme(requested):
		return "The redirect_uri is not an absolute URL.", "Send all of it, beginning with its scheme."
	}
	uri, parts := closest(registered, requested, true)
	const register = "register this redirect URI: by dynamic registration (leave the client ID blank), or in the config file's clients."
	switch {
	case len(parts) == 0:
		return "", ""
	case slices.Contains(parts, "its host") && len(parts) > 1:
		return "The redirect_uri is not like any that this client registered.", "The client must " + register
	}
	return "The redirect_uri differs from the nearest registered one in " + strings.Join(parts, " and ") + ".",
		"Send " + uri + " (on loopback, with the port that the client listens on). If the client cannot, " + register
}

// Unregistrable explains a redirect URI that is no safe place for a code.
func Unregistrable(uri string) (summary, fix string) {
	switch u, err := url.Parse(uri); {
	case strings.HasPrefix(uri, "localhost") || strings.HasPrefix(uri, "127.0.0.1") || strings.HasPrefix(uri, "/"):
		return "The redirect URI is not an absolute URL.", "Register all of it, beginning with http:// for loopback."
	case strings.Contains(uri, ":*"):
		return "The redirect URI has a wildcard for its port.", "Leave the port out: on loopback, any port then matches."
	case err == nil && (u.Hostname() == "0.0.0.0" || u.Hostname() == "::"):
		return "The redirect URI has the address that a server listens on, which a browser cannot call.", "Use localhost or 127.0.0.1."
	}
	return Slip("redirect URI", uri, func(repaired string) bool {
		_, err := protected.Parse(repaired)
		return err == nil && (lacksScheme(uri) || !strings.ContainsAny(uri, "%+")) // an escape further on is not the trouble
	})
}

// SecondRedirect explains a token request's redirect_uri that is not the authorization request's.
func SecondRedirect(first, second string) (summary, fix string) {
	if summary, fix = Slip("redirect_uri", second, among([]string{first})); summary != "" {
		return summary, fix
	}
	parts := differences(first, second, false)
	if len(parts) == 0 {
		return "", ""
	}
	return "The redirect_uri differs from the authorization request's in " + strings.Join(parts, " and ") + ".",
		"Send the same string in both requests, port included, and without the callback's code and state."
}

// Resource explains a resource that is none of those served. issuer is the authorization server's URL.
func Resource(name string, resources []protected.Resource, issuer string) (summary, fix string) {
	served := func(name string) bool {
		_, spelling := protected.Find(resources, name)
		return spelling != protected.Unrelated
	}
	if summary, fix = Slip("resource", name, served); summary != "" {
		return summary, fix
	}
	var ids []string
	for _, resource := range resources {
		ids = append(ids, resource.ID)
	}
	id, parts := closest(ids, name, false)
	send := "Send resource=" + id + "; most clients do if that is the URL that they connect to."
	beforeFragment, _, _ := strings.Cut(name, "#")
	switch several := strings.FieldsFunc(name, func(r rune) bool { return strings.ContainsRune(` ,[]"`, r) }); {
	case served(beforeFragment):
		return "The resource has a fragment.", send
	case slices.ContainsFunc(several, served):
		return "The resource is a list, not one URL.", send
	case lacksScheme(name):
		return "The resource is not an absolute URL with a scheme.", send
	case strings.Contains(name, "/.well-known/"):
		return "The resource is the URL of a metadata document, not the resource value inside it.", send
	case (protected.Resource{ID: issuer, Endpoints: []string{issuer + "/token", issuer + "/authorize"}}).Match(name) != protected.Unrelated:
		return "The resource is the authorization server's URL, not the MCP server's.", send
	case len(parts) == 0:
		return "", ""
	}
	send += " If you mean another server, add it with --resource URL=scope."
	if slices.Contains(parts, "its host") && strings.HasPrefix(name, "https://") {
		send += " If it is a tunnel to this one, name it with --resource-id."
	}
	return "The resource is not served here: it differs from " + id + " in " + strings.Join(parts, " and ") + ".", send
}

// Alias explains a resource that names a served one, id, in other words.
func Alias(name, id string) (summary, fix string) {
	parts := differences(id, name, false)
	if len(parts) == 0 || slices.Equal(parts, []string{"a trailing slash"}) {
		return "", "" // the client may have added it, so connecting elsewhere need not help
	}
	return "The resource differs from its identifier in " + strings.Join(parts, " and ") + ", as when a client sends the URL that it calls.",
		"Connect the client to " + id + ", the RESOURCE_ID, so that it sends that unchanged: many servers compare it as a string."
}
