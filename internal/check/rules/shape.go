package rules

import (
	"cmp"
	"encoding/json"
	"maps"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"authlab/internal/httpio"
	"authlab/internal/oauth/jwtutil"
	"authlab/internal/traffic"
)

// form is what a member of a JSON document must be, in words.
type form string

const (
	aString  form = "a string"
	aURL     form = "an absolute URL"
	aList    form = "a list of strings"
	aBoolean form = "true or false"
	aNumber  form = "a number"
	// seconds is a number that the SDKs also take in quotes.
	seconds form = "a number of seconds"
)

// shape is the members of a document that the TypeScript and Go SDKs check as they parse it.
// One wrong member makes them reject the whole document, and null is as wrong as any other type.
type shape struct{ required, optional map[string]form }

func (f form) fits(value json.RawMessage) bool {
	var text string
	isText := value[0] == '"' && json.Unmarshal(value, &text) == nil
	switch f {
	case aURL:
		u, err := url.Parse(text)
		return err == nil && u.IsAbs() && !slices.Contains([]string{"javascript", "data", "vbscript"}, u.Scheme)
	case aList:
		var items []json.RawMessage
		return value[0] == '[' && json.Unmarshal(value, &items) == nil &&
			!slices.ContainsFunc(items, func(item json.RawMessage) bool { return !aString.fits(item) })
	case aBoolean:
		return string(value) == "true" || string(value) == "false"
	case aNumber:
		_, err := strconv.ParseFloat(string(value), 64)
		return err == nil
	case seconds:
		return string(value) == "null" || aNumber.fits(json.RawMessage(strings.Trim(string(value), `"`)))
	}
	return isText
}

// judge returns what is wrong with a reply's body, if anything.
func (s shape) judge(reply *traffic.Exchange) (v verdict, wrong bool) {
	document := reply.Object()
	if document == nil {
		return verdict{
			expected: "a JSON object", got: "a body that is not one, as " + cmp.Or(httpio.MediaType(reply.Header), "no Content-Type") + ", in " + answered(reply),
			fix: "Answer with a JSON object, as application/json.",
		}, true
	}
	for _, name := range slices.Sorted(maps.Keys(s.required)) {
		if value := document[name]; value == nil || string(value) == `""` || !s.required[name].fits(value) {
			return verdict{expected: name + " as " + string(s.required[name]), got: describe(name, value), fix: "Send " + name + " as " + string(s.required[name]) + "."}, true
		}
	}
	for _, name := range slices.Sorted(maps.Keys(s.optional)) {
		if value := document[name]; value != nil && !s.optional[name].fits(value) {
			return verdict{
				expected: name + " as " + string(s.optional[name]) + ", or left out", got: describe(name, value),
				fix: "Send " + name + " as " + string(s.optional[name]) + ", or leave the member out.",
			}, true
		}
	}
	return verdict{}, false
}

func describe(name string, value json.RawMessage) string {
	switch {
	case value == nil:
		return "no " + name
	case value[0] == '{':
		return name + " as an object"
	case value[0] == '[' && (strings.HasSuffix(name, "token") || strings.HasSuffix(name, "secret")):
		return name + " as a list"
	}
	return name + ": " + string(value)
}

// Texts reads a member that is a string or a list of them, as aud may be.
func Texts(document jwtutil.Object, name string) []string {
	if one := document.Text(name); one != "" {
		return []string{one}
	}
	var list []string
	_ = json.Unmarshal(document[name], &list) // any other type leaves it empty
	return list
}
