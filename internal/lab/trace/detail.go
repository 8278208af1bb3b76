package trace

import (
	"encoding/json"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"authlab/internal/finding"
	"authlab/internal/lab/labapi"
	"authlab/internal/oauth/bearer"
	"authlab/internal/oauth/dpop"
	"authlab/internal/oauth/idjag"
	"authlab/internal/oauth/jwtutil"
	"authlab/internal/text/termtext"
	"authlab/internal/traffic"
)

// Detail is one exchange in full, tokens included. It is for the console only.
type Detail struct {
	labapi.Event
	URL       string          `json:"url"`
	Request   Message         `json:"request"`
	Response  Message         `json:"response"`
	Tokens    []Token         `json:"tokens"`
	Checklist []finding.Check `json:"checklist,omitempty"`
	Curl      string          `json:"curl"`
}

// Message is a request or a reply, raw and explained.
type Message struct {
	Headers    []Field `json:"headers"`
	Body       string  `json:"body"`
	Truncated  bool    `json:"truncated"`
	Parameters []Field `json:"parameters"`
}

// Field is a header or a parameter.
type Field struct {
	Name    string `json:"name"`
	Value   string `json:"value"`
	Meaning string `json:"meaning,omitempty"`
}

// Token is a JWT that the exchange carried.
type Token struct {
	Name string `json:"name"`
	Raw  string `json:"raw"`
	jwtutil.Decoded
}

// Detail returns an exchange, if it is still in the trace.
func (r *Recorder) Detail(id int64) (Detail, bool) {
	exchanges, stalls := r.after(id - 1)
	if len(exchanges) == 0 || exchanges[0].id != id {
		return Detail{}, false
	}
	e := exchanges[0]
	detail := Detail{
		Event: e.event(stalls), URL: e.url(), Checklist: e.findings.Checklist(), Curl: e.curl(), Tokens: []Token{},
		Request: e.request.view(e.params()), Response: e.response.view(e.answer()),
	}
	if e.foreign && (e.step == StepSignIn || e.step == StepOther) {
		for i := range detail.Request.Parameters {
			detail.Request.Parameters[i].Meaning = "" // a stranger's field means what the stranger likes
		}
	}
	carried := slices.Concat([]Field{
		{Name: "Bearer token", Value: bearer.Token(e.request.header)},
		{Name: "DPoP-bound token", Value: dpop.Token(e.request.header)},
		{Name: "DPoP proof", Value: e.request.header.Get(dpop.Header)},
	},
		detail.Request.Parameters, detail.Response.Parameters)
	for _, field := range carried {
		if decoded := jwtutil.Peek(field.Value); decoded != nil {
			if decoded.Header.Text("typ") == idjag.Type {
				field.Name += " (an ID-JAG)"
			}
			detail.Tokens = append(detail.Tokens, Token{Name: field.Name, Raw: field.Value, Decoded: *decoded})
		}
	}
	return detail, true
}

func (m message) view(params url.Values) Message {
	view := Message{Headers: sortedFields(m.header), Body: m.body, Truncated: m.truncated, Parameters: sortedFields(params)}
	// Our own replies keep the RFC's spelling of the name.
	reply := traffic.Exchange{Header: http.Header{"Www-Authenticate": slices.Concat(m.header[bearer.HeaderName], m.header.Values(bearer.HeaderName))}} //nolint:staticcheck // see above
	if nonce := m.header.Get(dpop.NonceHeader); nonce != "" {
		view.Parameters = append(view.Parameters, Field{Name: dpop.NonceHeader, Value: nonce})
	}
	if challenge, ok := reply.Challenge(); ok {
		members, _ := json.Marshal(challenge) // strings always encode
		view.Parameters = append(view.Parameters, memberFields(members, "WWW-Authenticate: ")...)
	}
	view.Parameters = append(view.Parameters, memberFields([]byte(m.body), "")...)
	for i, field := range view.Parameters {
		view.Parameters[i].Meaning = meanings[strings.TrimPrefix(field.Name, "WWW-Authenticate: ")]
	}
	return view
}

func sortedFields(values map[string][]string) []Field {
	fields := []Field{}
	for _, name := range slices.Sorted(maps.Keys(values)) {
		for _, value := range values[name] {
			fields = append(fields, Field{Name: name, Value: value})
		}
	}
	return fields
}

func memberFields(body []byte, prefix string) []Field {
	var members jwtutil.Object
	_ = json.Unmarshal(body, &members) // any other body has no members
	values := map[string][]string{}
	for name, raw := range members {
		value := string(raw)
		if raw[0] == '"' {
			value = members.Text(name)
		}
		values[prefix+name] = []string{value}
	}
	return sortedFields(values)
}

// curl returns a command that repeats the request. Every part of it is quoted, and none can be read as an option or a file.
func (e *exchange) curl() string {
	words := []string{"curl -i --globoff -X " + termtext.Shell(e.method) + " --url " + termtext.Shell(e.url())}
	for _, header := range sortedFields(e.request.header) {
		if !slices.Contains([]string{"Content-Length", "Accept-Encoding", "Connection", "Cookie", flowHeader, runHeader}, header.Name) {
			words = append(words, "-H "+termtext.Shell(header.Name+": "+header.Value))
		}
	}
	if e.request.body != "" {
		words = append(words, "--data-raw "+termtext.Shell(e.request.body))
	}
	return strings.Join(words, " \\\n  ")
}
