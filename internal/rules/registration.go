package rules

import (
	"net/http"
	"strings"

	"authlab/internal/finding"
	"authlab/internal/traffic"
)

const registrationFailed = "registration_failed"

// posted selects a POST of a step that its endpoint answered, whatever the answer.
func posted(step string) condition {
	return func(x *traffic.Exchange, f *traffic.Flow) bool {
		return x.Step == step && x.Method == http.MethodPost && !isFollowed(x) && !guessed(x, f)
	}
}

// RegistrationShape judges the members of a reply that accepts a registration.
var RegistrationShape = asked(Rule{
	Code: registrationFailed, Title: "SDKs reject the registration reply.", Party: finding.Issuer, Spec: "RFC 7591 §3.2.1", Requirement: Must,
	Check: func(x *traffic.Exchange, _ *traffic.Flow) *problem {
		if !x.Succeeded() || x.Partial {
			return nil
		}
		return shape{
			required: map[string]form{"client_id": aString, "redirect_uris": aList},
			optional: map[string]form{
				"client_secret": aString, "client_id_issued_at": aNumber, "client_secret_expires_at": aNumber, "token_endpoint_auth_method": aString,
				"grant_types": aList, "response_types": aList, "client_name": aString, "client_uri": aURL, "logo_uri": aString, "scope": aString,
				"contacts": aList, "tos_uri": aString, "policy_uri": aString, "jwks_uri": aURL, "software_id": aString, "software_version": aString,
			},
		}.check(x)
	},
})

// Registration judges the reply to a dynamic registration.
var Registration = onReply(posted(traffic.StepRegister), postRedirected, endpointBroken, RegistrationShape.Rules[0], Rule{
	Code: registrationFailed, Title: "The issuer advertises registration, but refused it.", Party: finding.Issuer, Spec: "RFC 7591 §3.2",
	Check: func(x *traffic.Exchange, _ *traffic.Flow) *problem {
		if x.Succeeded() {
			return nil
		}
		p := &problem{expected: "201 with a client_id", got: answered(x)}
		switch {
		case x.Refuses():
			p.fix = "MCP clients have no initial access token. Allow anonymous registration, " +
				"or take registration_endpoint out of the metadata and hand out a client ID."
		case x.Redirects():
			p.summary, p.fix = "The registration endpoint redirects.", "Publish as registration_endpoint the URL that it redirects to."
		case x.Status == http.StatusTooManyRequests:
			p.fix = "Wait, or raise the limit on registrations."
		case strings.Contains(strings.ToLower(x.Body), "redirect"):
			p.fix = "Allow loopback redirect URIs, on any port: desktop and command-line clients have no other."
		default:
			p.fix = "Accept a public client with the authorization_code and refresh_token grants, and ignore fields that you do not know."
		}
		return p
	},
})

// ScopeUnregistrable is for a registration that named a scope. It finds a refusal that speaks of that.
var ScopeUnregistrable = asked(Rule{
	Code: registrationFailed, Title: "Registration works only with no scope.", Party: finding.Issuer, Spec: "RFC 7591 §2",
	Check: func(x *traffic.Exchange, _ *traffic.Flow) *problem {
		if x.Field("client_id") != "" || x.Form().Get("scope") == "" || !strings.Contains(strings.ToLower(x.Reason()), "scope") {
			return nil
		}
		return &problem{note: true, expected: "201 with a client_id", got: answered(x), fix: "Let clients register the scopes that the server asks for."}
	},
})
