package trace

import (
	"compress/gzip"
	"compress/zlib"
	"io"
	"net/http"
	"slices"
	"strings"

	"authlab/internal/httpio"
	"authlab/internal/text/pattern"
	"authlab/internal/text/redact"
)

// The parameters that are kept of a stranger's exchanges. Nobody can say what a password is called, so all others go.
var (
	authorizeParameters = strings.Fields(`response_type response_mode client_id redirect_uri scope state resource audience nonce prompt
		max_age login_hint code_challenge code_challenge_method dpop_jkt request_uri`)
	answerParameters = strings.Fields(`code state iss error error_description`)
	tokenParameters  = strings.Fields(`grant_type client_id client_secret client_assertion client_assertion_type code code_verifier
		redirect_uri refresh_token scope resource audience assertion subject_token subject_token_type requested_token_type token token_type_hint`)
	clientMetadata = strings.Fields(`redirect_uris token_endpoint_auth_method token_endpoint_auth_signing_alg grant_types response_types scope
		client_name client_uri logo_uri tos_uri policy_uri contacts jwks jwks_uri software_id software_version application_type dpop_bound_access_tokens`)
)

var (
	mcpMethod = pattern.Lazy(`"method"\s*:\s*"(initialize"|ping"|[a-z]+\\?/)`)
	// plainHeader matches the headers whose values are kept of a page.
	plainHeader = pattern.Lazy(`^(Accept|Content-|Sec-|Access-Control-)|^(User-Agent|Origin|Connection|Upgrade|Cache-Control|Date|Vary|Server|Allow|Location|Retry-After|Www-Authenticate)$`)
)

// NamesMCPMethod tells an MCP request from other JSON-RPC, by which some sites sign their users in.
func NamesMCPMethod(body string) bool { return mcpMethod.MatchString(body) }

// keepOnlyProtocol leaves of an exchange what OAuth and MCP define. Of a page it leaves the names of the fields.
func (e *exchange) keepOnlyProtocol() {
	var inQuery, inBody []string
	query, body := e.query, e.request.body
	keepsRequest, keepsReply, isPage := false, true, false
	switch e.step {
	case StepCall, StepChallenge:
		keepsRequest = body == "" || NamesMCPMethod(body)
		inQuery, inBody, keepsReply = []string{"access_token"}, []string{"jsonrpc", "id", "method"}, keepsRequest || e.status >= http.StatusBadRequest
	case StepRegister:
		inBody = clientMetadata
	case StepToken, StepIntrospect, StepRevoke:
		inQuery, inBody = tokenParameters, tokenParameters
	case StepAuthorize:
		inQuery, keepsReply, isPage = authorizeParameters, e.status >= http.StatusBadRequest, true
	case StepSignIn, StepOther:
		keepsReply, isPage = false, true // it may repeat what was typed, or hold a session
	}
	e.query = redact.FormExcept(query, inQuery)
	switch {
	case keepsRequest:
	case httpio.MediaType(e.request.header) == "application/x-www-form-urlencoded" && !strings.HasPrefix(body, "{"):
		e.request.body = redact.FormExcept(body, inBody)
	default:
		e.request.replace(redact.JSONExcept(body, inBody))
	}
	switch {
	case !keepsReply:
		e.response.replace("")
	case e.status >= http.StatusBadRequest && (query != e.query || body != e.request.body): // a refusal may quote the request
		e.response.body = redact.New(append(redact.Dropped(query, e.query), redact.Dropped(body, e.request.body)...)...).Known(e.response.body)
	}
	cookies := append((&http.Request{Header: e.request.header}).Cookies(), (&http.Response{Header: e.response.header}).Cookies()...)
	e.hideHeaders(isPage)
	e.hideCookieValues(cookies)
}

func (m *message) replace(body string) {
	m.body, m.truncated = body, m.truncated || body == "" && m.length > 0
}

func (e *exchange) hideHeaders(isPage bool) {
	// Basic credentials are a client's at these endpoints, and a user's anywhere else.
	takesBasic := e.step == StepToken || e.step == StepIntrospect || e.step == StepRevoke
	e.request.header = e.request.header.Clone()
	for name, values := range e.request.header {
		for i, value := range values {
			switch {
			case name == "Authorization" && (isPage || !takesBasic && strings.HasPrefix(strings.ToLower(value), "basic ")):
				values[i] = redact.New().Header(name, value)
			case name == "Referer" || name == "Proxy-Authorization" || isPage && !plainHeader.MatchString(name):
				values[i] = redact.Mark
			}
		}
	}
	for name, values := range e.response.header {
		if redact.IsSecretHeader(name) || isPage && !plainHeader.MatchString(name) {
			e.response.header[name] = slices.Repeat([]string{redact.Mark}, len(values))
		}
	}
	if address, query, ok := strings.Cut(e.response.header.Get("Location"), "?"); ok {
		e.response.header.Set("Location", address+"?"+redact.FormExcept(query, slices.Concat(answerParameters, authorizeParameters)))
	}
}

// hideCookieValues is for a server that repeats a cookie in its paths, its headers or its replies.
func (e *exchange) hideCookieValues(cookies []*http.Cookie) {
	if len(cookies) == 0 {
		return
	}
	var values []string
	for _, cookie := range cookies {
		values = append(values, cookie.Value)
	}
	// The other replies that are kept are the protocol's, and the flow is followed by what is in them.
	if e.step == StepCall || e.step == StepChallenge || e.step == StepAuthorize || e.step == StepUserinfo {
		e.response.body = redact.New(values...).Known(e.response.body)
	}
	hide := redact.New(slices.DeleteFunc(values, func(value string) bool { return !redact.LooksRandom(value) || strings.Contains(value, "://") })...).Known
	answer := e.answer()
	e.path = hide(e.path)
	for name, values := range e.response.header {
		// So is the answer to a client, which may keep its state in a cookie on the same host.
		if name != "Location" || !answer.Has("code") && !answer.Has("error") {
			for i := range values {
				values[i] = hide(values[i])
			}
		}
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
