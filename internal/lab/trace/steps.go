package trace

import (
	"cmp"
	"encoding/json"
	"net/http"
	"slices"
	"strings"

	"authlab/internal/finding"
	"authlab/internal/lab/access"
	"authlab/internal/lab/labapi"
	"authlab/internal/oauth/authpage"
	"authlab/internal/oauth/discovery"
	"authlab/internal/oauth/idjag"
	"authlab/internal/oauth/protected"
	"authlab/internal/text/redact"
)

// The part that an exchange plays in a flow.
const (
	StepPreflight        = "preflight"
	StepChallenge        = "challenge"
	StepResourceMetadata = "resource-metadata"
	StepServerMetadata   = "server-metadata"
	StepRegister         = "register"
	StepAuthorize        = "authorize"
	StepSignIn           = "sign-in"
	StepConsent          = "consent"
	StepToken            = "token"
	StepCall             = "call"
	StepKeys             = "keys"
	StepIntrospect       = "introspect"
	StepRevoke           = "revoke"
	StepUserinfo         = "userinfo"
	StepOther            = "other"
)

var endpoints = []struct{ path, step string }{
	{"/register", StepRegister}, {"/authorize", StepAuthorize}, {authpage.SignInPath, StepSignIn}, {authpage.ConsentPath, StepConsent},
	{"/token", StepToken}, {discovery.JWKSPath, StepKeys}, {"/introspect", StepIntrospect}, {"/revoke", StepRevoke}, {"/userinfo", StepUserinfo},
}

var labels = map[string]string{
	StepPreflight: "CORS preflight", StepChallenge: "Call without a token", StepResourceMetadata: "Resource metadata",
	StepServerMetadata: "Server metadata", StepRegister: "Register the client", StepAuthorize: "Ask for authorization",
	StepSignIn: "Sign in", StepConsent: "Consent", StepToken: "Ask for a token", StepCall: "MCP request", StepKeys: "Fetch the keys",
	StepIntrospect: "Introspect a token", StepRevoke: "Revoke a token", StepUserinfo: "User info", StepOther: "Other request",
}

func classify(e *exchange) string {
	if access.IsPreflight(e.method, e.request.header) {
		return StepPreflight
	}
	switch step := e.stepAtPath(); {
	case step != StepOther || e.server != ResourceServer:
		return step
	case tokenIn(e.request.header) != "":
		return StepCall
	case e.status == http.StatusUnauthorized || e.found(finding.TokenMissing) != nil:
		return StepChallenge
	case e.method == http.MethodGet && strings.Contains(e.response.body, `"authorization_servers"`):
		return StepResourceMetadata // a challenge may name any URL
	case e.status != http.StatusNotFound && e.looksLikeMCP():
		return StepCall
	}
	return StepOther
}

// stepAtPath goes by the end of the path, since an issuer may have a path of its own, or be the MCP server itself.
func (e *exchange) stepAtPath() string {
	switch {
	case strings.Contains(e.path, protected.MetadataPath):
		return StepResourceMetadata
	case strings.Contains(e.path, discovery.OAuthPath) || strings.Contains(e.path, discovery.OpenIDPath):
		return StepServerMetadata
	}
	for _, endpoint := range endpoints {
		if strings.HasSuffix(e.path, endpoint.path) {
			return endpoint.step
		}
	}
	return StepOther
}

func (e *exchange) looksLikeMCP() bool {
	return e.method == http.MethodPost && strings.Contains(e.request.body, `"method"`) ||
		e.opensStream() || e.request.header.Get(sessionHeader) != ""
}

func (e *exchange) opensStream() bool {
	return e.method == http.MethodGet && strings.Contains(e.request.header.Get("Accept"), "text/event-stream")
}

func (e *exchange) label() string {
	switch {
	case e.step == StepCall && e.method == http.MethodGet:
		return "Open the event stream"
	case e.step == StepCall && e.method == http.MethodDelete:
		return "End the session"
	case e.step == StepChallenge && e.opensStream():
		return "Stream without a token"
	case e.step == StepCall:
		var call struct {
			Method string `json:"method"`
			Params struct {
				Name string `json:"name"`
			} `json:"params"`
		}
		_ = json.Unmarshal([]byte(e.request.body), &call) // any other body keeps the general label
		return cmp.Or(finding.Clip(strings.TrimSpace(call.Method+" "+call.Params.Name)), labels[StepCall])
	case e.step == StepToken:
		switch e.params().Get("grant_type") {
		case "authorization_code":
			return "Redeem the code"
		case "refresh_token":
			return "Refresh the token"
		case "client_credentials":
			return "Client credentials"
		case idjag.GrantExchange:
			return "Exchange for a grant"
		case idjag.GrantJWTBearer:
			return "Redeem the grant"
		}
	case e.step == StepSignIn && e.foreign && e.method == http.MethodPost:
		return "Send the page's form"
	case e.step == StepSignIn && e.foreign:
		return "The issuer's page"
	case e.step == StepConsent && e.method == http.MethodGet:
		return "Show the consent page"
	}
	return labels[e.step]
}

func (e *exchange) from() string {
	switch {
	case e.request.header.Get(flowHeader) != "" || e.foreign && (e.step == StepIntrospect || e.step == StepKeys):
		return ResourceServer
	case e.step == StepAuthorize || e.step == StepSignIn || e.step == StepConsent:
		return "browser"
	case e.step == StepOther && !slices.Contains([]string{"", "empty"}, e.request.header.Get("Sec-Fetch-Dest")):
		return "browser" // a page's icon, say
	}
	return "client"
}

// event is the exchange in brief, as the log prints it. A client may put a token anywhere, so its text is redacted.
func (e *exchange) event(stalls map[int64]Stall) labapi.Event {
	event := labapi.Event{
		ID: e.id, Flow: e.flow.id, Time: e.started, Duration: float64(e.duration.Microseconds()) / 1000,
		From: e.from(), Server: e.server, Step: e.step, Label: redact.Tokens(e.label()),
		Method: finding.Clip(e.method), Path: redact.Tokens(finding.Clip(e.path)), Status: e.status, Findings: e.allFindings(),
	}
	if stall, ok := stalls[e.id]; ok && !slices.Contains(event.Findings, stall.Finding) {
		event.Findings = append(event.Findings, stall.Finding)
	}
	if len(event.Findings) == 0 && e.status < http.StatusBadRequest {
		return event
	}
	hide := redact.New(e.secrets()...).Text
	event.Label, event.Path = hide(event.Label), hide(event.Path)
	for i := range event.Findings {
		f := &event.Findings[i]
		hideIn(f, hide)
		if f.Code == finding.FaultInjected.Code {
			event.Faults = append(event.Faults, f.Got)
		}
	}
	return event
}
