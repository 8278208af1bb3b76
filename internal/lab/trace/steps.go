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
	"authlab/internal/oauth/protected"
	"authlab/internal/text/redact"
)

// The part that an exchange plays in a flow.
const (
	stepPreflight        = "preflight"
	stepChallenge        = "challenge"
	stepResourceMetadata = "resource-metadata"
	stepServerMetadata   = "server-metadata"
	stepRegister         = "register"
	stepAuthorize        = "authorize"
	stepSignIn           = "sign-in"
	stepConsent          = "consent"
	stepToken            = "token"
	stepCall             = "call"
	stepKeys             = "keys"
	stepIntrospect       = "introspect"
	stepRevoke           = "revoke"
	stepUserinfo         = "userinfo"
	stepOther            = "other"
)

var endpoints = []struct{ path, step string }{
	{"/register", stepRegister}, {"/authorize", stepAuthorize}, {authpage.SignInPath, stepSignIn}, {authpage.ConsentPath, stepConsent},
	{"/token", stepToken}, {discovery.JWKSPath, stepKeys}, {"/introspect", stepIntrospect}, {"/revoke", stepRevoke}, {"/userinfo", stepUserinfo},
}

var labels = map[string]string{
	stepPreflight: "CORS preflight", stepChallenge: "Call without a token", stepResourceMetadata: "Resource metadata",
	stepServerMetadata: "Server metadata", stepRegister: "Register the client", stepAuthorize: "Ask for authorization",
	stepSignIn: "Sign in", stepConsent: "Consent", stepToken: "Ask for a token", stepCall: "MCP request", stepKeys: "Fetch the keys",
	stepIntrospect: "Introspect a token", stepRevoke: "Revoke a token", stepUserinfo: "User info", stepOther: "Other request",
}

func classify(e *exchange) string {
	if access.IsPreflight(e.method, e.request.header) {
		return stepPreflight
	}
	switch step := e.stepAtPath(); {
	case step != stepOther || e.server != ResourceServer:
		return step
	case tokenIn(e.request.header) != "":
		return stepCall
	case e.status == http.StatusUnauthorized || e.found(finding.TokenMissing) != nil:
		return stepChallenge
	case e.method == http.MethodGet && strings.Contains(e.response.body, `"authorization_servers"`):
		return stepResourceMetadata // a challenge may name any URL
	case e.status != http.StatusNotFound && e.looksLikeMCP():
		return stepCall
	}
	return stepOther
}

// stepAtPath goes by the end of the path, since an issuer may have a path of its own, or be the MCP server itself.
func (e *exchange) stepAtPath() string {
	switch {
	case strings.Contains(e.path, protected.MetadataPath):
		return stepResourceMetadata
	case strings.Contains(e.path, discovery.OAuthPath) || strings.Contains(e.path, discovery.OpenIDPath):
		return stepServerMetadata
	}
	for _, endpoint := range endpoints {
		if strings.HasSuffix(e.path, endpoint.path) {
			return endpoint.step
		}
	}
	return stepOther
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
	case e.step == stepCall && e.method == http.MethodGet:
		return "Open the event stream"
	case e.step == stepCall && e.method == http.MethodDelete:
		return "End the session"
	case e.step == stepChallenge && e.opensStream():
		return "Stream without a token"
	case e.step == stepCall:
		var call struct {
			Method string `json:"method"`
			Params struct {
				Name string `json:"name"`
			} `json:"params"`
		}
		_ = json.Unmarshal([]byte(e.request.body), &call) // any other body keeps the general label
		return cmp.Or(finding.Clip(strings.TrimSpace(call.Method+" "+call.Params.Name)), labels[stepCall])
	case e.step == stepToken:
		switch e.params().Get("grant_type") {
		case "authorization_code":
			return "Redeem the code"
		case "refresh_token":
			return "Refresh the token"
		case "client_credentials":
			return "Client credentials"
		}
	case e.step == stepConsent && e.method == http.MethodGet:
		return "Show the consent page"
	}
	return labels[e.step]
}

func (e *exchange) from() string {
	switch {
	case e.request.header.Get(flowHeader) != "":
		return ResourceServer
	case e.step == stepAuthorize || e.step == stepSignIn || e.step == stepConsent:
		return "browser"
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
	if len(event.Findings) == 0 {
		return event
	}
	hide := redact.Known(e.secrets())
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
