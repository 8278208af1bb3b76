package traffic

import (
	"cmp"
	"encoding/json"
	"net/http"
	"net/url"
	"strings"

	"authlab/internal/httpio"
	"authlab/internal/oauth/bearer"
	"authlab/internal/oauth/dpop"
	"authlab/internal/oauth/jwtutil"
)

// The media types and headers that several steps use.
const (
	FormType      = "application/x-www-form-urlencoded"
	StreamType    = "text/event-stream"
	SessionHeader = "Mcp-Session-Id"
)

// The grant types of OAuth 2.1.
const (
	GrantCode    = "authorization_code"
	GrantRefresh = "refresh_token"
	GrantClient  = "client_credentials"
)

// Address returns the parsed URL, which is empty if it does not parse. The caller must not change it.
func (x *Exchange) Address() *url.URL {
	return x.address.get(func() *url.URL {
		address, err := url.Parse(x.Endpoint())
		if err != nil {
			return &url.URL{}
		}
		address.RawQuery = x.RawQuery()
		return address
	})
}

// Endpoint returns the URL without its query.
func (x *Exchange) Endpoint() string { return WithoutQuery(x.URL) }

// WithoutQuery cuts the query and the fragment from a URL.
func WithoutQuery(address string) string {
	if i := strings.IndexAny(address, "?#"); i >= 0 {
		return address[:i]
	}
	return address
}

// RawQuery returns the URL's query as it was sent.
func (x *Exchange) RawQuery() string {
	_, query, _ := strings.Cut(x.URL, "?")
	return query
}

// Query returns the parameters in the URL.
func (x *Exchange) Query() url.Values {
	return x.query.get(func() url.Values { return parseForm(x.RawQuery()) })
}

// Form returns the parameters in the body, which some clients wrongly send as JSON.
func (x *Exchange) Form() url.Values {
	return x.form.get(func() url.Values {
		members := parseObject(x.RequestBody)
		if members == nil {
			return parseForm(strings.TrimRight(strings.TrimPrefix(x.RequestBody, "\ufeff"), "\r\n"))
		}
		form := url.Values{}
		for name := range members {
			form.Set(name, members.Text(name))
		}
		return form
	})
}

// Params returns the parameters where an OAuth endpoint reads them: the body of a POST, and the query otherwise.
func (x *Exchange) Params() url.Values {
	if x.Method == http.MethodPost {
		return x.Form()
	}
	return x.Query()
}

// GrantType returns the grant_type of a token request, and "" for any other.
func (x *Exchange) GrantType() string {
	if x.Step != StepToken {
		return ""
	}
	return x.Form().Get("grant_type")
}

// parseForm keeps what does parse. Go refuses a bare semicolon, which a form may hold.
func parseForm(encoded string) url.Values {
	params, _ := url.ParseQuery(strings.ReplaceAll(encoded, ";", "%3B"))
	return params
}

func parseObject(text string) jwtutil.Object {
	var members jwtutil.Object
	if json.Unmarshal(httpio.TrimBOM([]byte(text)), &members) != nil {
		return nil
	}
	return members
}

// AccessToken returns the token in the Authorization header, under either scheme that carries one.
func (x *Exchange) AccessToken() string {
	return cmp.Or(bearer.Token(x.RequestHeader), dpop.Token(x.RequestHeader))
}

// Basic returns the client's ID and secret from HTTP Basic, where both are form-encoded (RFC 6749 §2.3.1).
func (x *Exchange) Basic() (id, secret string, ok bool) {
	id, secret, ok = (&http.Request{Header: x.RequestHeader}).BasicAuth()
	decode := func(text string) string {
		if decoded, err := url.QueryUnescape(text); err == nil {
			return decoded
		}
		return text
	}
	return decode(id), decode(secret), ok
}

// ClientID returns the ID by which the request names its client.
func (x *Exchange) ClientID() string {
	if id, _, ok := x.Basic(); ok && x.Step != StepAuthorize {
		return id
	}
	return x.Params().Get("client_id")
}

// Call is what a JSON-RPC request says of itself. It is empty for any other body.
type Call struct {
	Method string
	// Name is the tool's or the prompt's, and Program is the name in clientInfo.
	Name, Program string
}

// Call returns the JSON-RPC request.
func (x *Exchange) Call() Call {
	return x.call.get(func() Call {
		type info struct{ Name string }
		var message struct {
			Method string
			Params struct {
				Name string
				Info info `json:"clientInfo"`
				Meta struct {
					Info info `json:"io.modelcontextprotocol/clientInfo"`
				} `json:"_meta"`
			}
		}
		_ = json.Unmarshal(httpio.TrimBOM([]byte(x.RequestBody)), &message) // what does not fit stays empty
		params := message.Params
		return Call{Method: message.Method, Name: params.Name, Program: cmp.Or(params.Info.Name, params.Meta.Info.Name)}
	})
}

// CallsTool reports whether the request is tools/call.
func (x *Exchange) CallsTool() bool { return x.Call().Method == "tools/call" }

// OpensStream reports whether the request is a GET for an event stream.
func (x *Exchange) OpensStream() bool {
	return x.Method == http.MethodGet && strings.Contains(x.RequestHeader.Get("Accept"), StreamType)
}
