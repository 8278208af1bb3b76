package trace

import (
	"compress/gzip"
	"compress/zlib"
	"io"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"authlab/internal/httpio"
	"authlab/internal/text/redact"
)

// The parameters that are kept of a stranger's exchanges. Nobody can say what a password is called, so all others go.
var (
	authorizeParameters = strings.Fields(`response_type response_mode client_id redirect_uri scope state resource audience nonce prompt
		max_age login_hint code_challenge code_challenge_method dpop_jkt request_uri`)
	answerParameters = strings.Fields(`code state iss error error_description`)
	tokenParameters  = strings.Fields(`grant_type client_id client_secret client_assertion client_assertion_type code code_verifier
		redirect_uri refresh_token scope resource audience assertion subject_token subject_token_type requested_token_type token token_type_hint`)
)

var mcpMethod = regexp.MustCompile(`"method"\s*:\s*"(initialize"|ping"|[a-z]+\\?/)`)

// keepOnlyProtocol leaves of an exchange what OAuth and MCP define. Of a page it leaves the names of the fields.
func (e *exchange) keepOnlyProtocol() {
	var inQuery, inBody []string
	keepsRequest, keepsReply, takesBasic := false, true, false
	switch e.step {
	case StepCall, StepChallenge:
		// Some sites sign their users in by JSON-RPC.
		otherMethod := strings.Contains(e.request.body, `"method"`) && !mcpMethod.MatchString(e.request.body)
		keepsRequest = !otherMethod && (strings.Contains(e.request.body, `"jsonrpc"`) || strings.Contains(e.request.body, `"params"`))
		inQuery, inBody, keepsReply = []string{"access_token"}, []string{"jsonrpc", "id", "method"}, !otherMethod || e.status >= http.StatusBadRequest
	case StepRegister:
		keepsRequest = strings.HasPrefix(strings.TrimSpace(e.request.body), "{")
	case StepToken, StepIntrospect, StepRevoke:
		inQuery, inBody, takesBasic = tokenParameters, tokenParameters, true
	case StepAuthorize:
		inQuery, keepsReply = authorizeParameters, e.status >= http.StatusBadRequest
	case StepSignIn, StepOther:
		keepsReply = false // it may repeat what was typed, or hold a session
	}
	e.query = redact.FormExcept(e.query, inQuery)
	switch {
	case keepsRequest:
	case httpio.MediaType(e.request.header) == "application/x-www-form-urlencoded" && !strings.HasPrefix(e.request.body, "{"):
		e.hideEchoes(inBody)
		e.request.body = redact.FormExcept(e.request.body, inBody)
	default:
		e.request.replace(redact.JSONExcept(e.request.body, inBody))
	}
	if !keepsReply {
		e.response.replace("")
	}
	e.hideHeaders(keepsReply, takesBasic, e.hideCookieValues())
}

func (m *message) replace(body string) {
	m.body, m.truncated = body, m.truncated || body == "" && m.length > 0
}

// hideEchoes is for a refusal that quotes the fields which are not kept.
func (e *exchange) hideEchoes(kept []string) {
	if e.status < http.StatusBadRequest {
		return
	}
	var dropped []string
	form, _ := url.ParseQuery(e.request.body) // what does parse is enough
	for name, values := range form {
		if !slices.Contains(kept, name) {
			dropped = append(dropped, values...)
		}
	}
	e.response.body = redact.Values(dropped)(e.response.body)
}

// hideCookieValues is for a server that repeats a cookie in its paths or its replies. It returns what hides them in a URL.
func (e *exchange) hideCookieValues() func(string) string {
	var values []string
	for _, cookie := range append((&http.Request{Header: e.request.header}).Cookies(), (&http.Response{Header: e.response.header}).Cookies()...) {
		values = append(values, cookie.Value)
	}
	if len(values) == 0 {
		return strings.Clone
	}
	// The other replies that are kept are the protocol's, and the flow is followed by what is in them.
	if e.step == StepCall || e.step == StepChallenge || e.step == StepAuthorize || e.step == StepUserinfo {
		e.response.body = redact.Values(values)(e.response.body)
	}
	hide := redact.Values(slices.DeleteFunc(values, func(value string) bool { return !redact.LooksRandom(value) || strings.Contains(value, "/") }))
	e.path = hide(e.path)
	return hide
}

func (e *exchange) hideHeaders(ofProtocol, takesBasic bool, hideCookies func(string) string) {
	header := e.request.header.Clone()
	for name, values := range header {
		for i, value := range values {
			switch {
			case name == "Referer":
				values[i] = redact.Mark // it is an earlier page's URL, with whatever was in that
			case !ofProtocol || name == "Proxy-Authorization" || !takesBasic && strings.HasPrefix(strings.ToLower(value), "basic "):
				values[i] = redact.Header(name, value)
			}
		}
	}
	e.request.header = header
	for name, values := range e.response.header {
		if redact.IsSecretHeader(name) {
			e.response.header[name] = slices.Repeat([]string{redact.Mark}, len(values))
		}
	}
	if location := e.response.header.Get("Location"); location != "" {
		address, query, _ := strings.Cut(location, "?")
		location = hideCookies(address) + "?" + redact.FormExcept(query, slices.Concat(answerParameters, authorizeParameters))
		e.response.header.Set("Location", strings.TrimSuffix(location, "?"))
	}
}

// decompress makes the copy of a compressed body readable, or drops it.
func (m *message) decompress() {
	var plain io.Reader
	var err error
	switch encoding := strings.ToLower(m.header.Get("Content-Encoding")); {
	case encoding == "" || encoding == "identity" || m.body == "":
		return
	case encoding == "gzip" || encoding == "x-gzip":
		plain, err = gzip.NewReader(strings.NewReader(m.body))
	case encoding == "deflate":
		plain, err = zlib.NewReader(strings.NewReader(m.body))
	}
	if plain == nil || err != nil {
		m.replace("")
		return
	}
	text, err := io.ReadAll(io.LimitReader(plain, mostBodyBytes+1))
	m.body, m.truncated = string(text[:min(len(text), mostBodyBytes)]), err != nil || len(text) > mostBodyBytes
	m.inflated = int64(len(text))
}
