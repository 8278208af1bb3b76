package advice

import (
	"bytes"
	"encoding/json"
	"maps"
	"net/url"
	"slices"
	"strings"

	"authlab/internal/oauth/jwtutil"
	"authlab/internal/text/pattern"
)

// What came but does not count is kept among the parameters under a name with one of these endings, for [Absent].
const (
	Empty   = " (empty)"
	InQuery = " (in the query)"
)

const sendAForm = "Send a form (application/x-www-form-urlencoded), as curl -d name=value and JavaScript's URLSearchParams do."

// otherNames lists, folded, what people write for a parameter besides another case or separator.
func otherNames(name string) []string {
	return map[string][]string{
		"client_id":             {"client", "appid", "applicationid"},
		"client_secret":         {"secret", "appsecret"},
		"code":                  {"authcode", "authorizationcode"},
		"code_challenge":        {"challenge", "pkcechallenge"},
		"code_challenge_method": {"challengemethod", "method"},
		"code_verifier":         {"verifier", "pkceverifier"},
		"grant_type":            {"grant"},
		"redirect_uri":          {"redirect", "callback", "callbackurl", "callbackuri"},
		"redirect_uris":         {"callbacks", "callbackurls"},
		"refresh_token":         {"refresh", "token"},
		"resource":              {"audience", "aud"},
		"token":                 {"accesstoken", "refreshtoken"},
	}[name]
}

// Absent says what became of a parameter that is not among params.
func Absent(params url.Values, name string) (summary, fix string) {
	switch {
	case params.Has(name):
		return "", ""
	case params.Has(name + Empty):
		return name + " came with no value.", "Send its value. If a variable was to hold that, look at the step that sets it."
	case params.Has(name + InQuery):
		return name + " is in the URL's query, where a POST's parameters are never read.", "Move it to the form body: URLs end up in logs."
	}
	for _, key := range slices.Sorted(maps.Keys(params)) {
		switch key = strings.TrimSuffix(key, Empty); {
		case strings.HasPrefix(strings.TrimLeft(key, "' \r\n"), "{"):
			return "The body is JSON, although its Content-Type says that it is a form.", sendAForm
		case key == "[object Object]":
			return "The body is a JavaScript object written out as text.", sendAForm
		case strings.Contains(key, name+"="):
			return "The parameters were URL-encoded as a whole, = and & included.", "Encode each value, not the text that joins them."
		case key == "amp;"+name:
			return "The parameters are joined by &amp;, as in HTML.", "Join them with & alone."
		case nearest(key, []string{name}) != "" || slices.Contains(otherNames(name), fold(key)):
			return name + " was sent under another name, which is ignored.", "Name it exactly " + name + "."
		case slices.ContainsFunc([]string{"?", " ", ";", ",", "\n"}, func(joint string) bool { return strings.Contains(params.Get(key), joint+name+"=") }):
			return name + " has run into the value of the parameter before it.", "Join the parameters with & alone."
		}
	}
	return "", ""
}

var (
	runInSecret = pattern.Lazy(`[;?,\s](client_secret|client_assertion|code_verifier|refresh_token|password)=`)
	runInAny    = pattern.Lazy(`[;?,\s](\w+)=`)
)

// RunIn returns the name of a parameter that a wrong separator has made part of another's value, or "".
// Such a value must not be quoted, as what follows may be a secret.
func RunIn(name, value string) string {
	pattern := runInSecret
	switch name {
	case "grant_type", "response_type":
		pattern = runInAny
	case "client_id", "scope", "resource", "redirect_uri":
	default:
		return "" // any text is allowed there, or it is never quoted
	}
	if !strings.Contains(value, "=") {
		return ""
	}
	if match := pattern.FindStringSubmatch(value); match != nil {
		return match[1]
	}
	return ""
}

// AbsentMember is [Absent] for a member of a JSON object.
func AbsentMember(body []byte, name string) (summary, fix string) {
	var members jwtutil.Object
	_ = json.Unmarshal(body, &members) // anything else has no members
	names := url.Values{}
	for member := range members {
		names.Set(member, "")
	}
	return Absent(names, name)
}

var formStart = pattern.Lazy(`^[\w.%\[\]-]+=`)

// NotAForm explains a body whose media type is not a form's.
func NotAForm(mediaType string, body []byte) (summary, fix string) {
	switch {
	case bytes.HasPrefix(bytes.TrimSpace(body), []byte("{")):
		return "The body is JSON, but this endpoint takes a form.", sendAForm
	case mediaType == "multipart/form-data":
		return "The body is multipart, as curl -F and JavaScript's FormData make it.", sendAForm
	case formStart().Match(body):
		return "The body is a form, but its Content-Type does not say so.", "Set Content-Type: application/x-www-form-urlencoded."
	}
	return "", ""
}

// NotJSON explains a registration whose body does not parse.
func NotJSON(body []byte) (summary, fix string) {
	if formStart().Match(body) {
		return "The body is a form, but registration takes JSON.", "Send the metadata as a JSON object, with Content-Type: application/json."
	}
	return "", ""
}

// Repeated explains a parameter with several values.
func Repeated(name string) (summary, fix string) {
	if name == "scope" {
		return "scope was sent as several parameters.", "Send it once, with the scopes separated by spaces."
	}
	return "", ""
}
