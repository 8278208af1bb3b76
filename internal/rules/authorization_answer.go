package rules

import (
	"cmp"
	"net/http"
	"strings"

	"authlab/internal/finding"
	"authlab/internal/text/pattern"
	"authlab/internal/traffic"
)

// The codes of an authorization that does not end in a usable code.
const (
	AuthorizationFailed = "authorization_failed"
	IssNotReturned      = "iss_not_returned"
)

var (
	htmlTag     = pattern.Lazy(`<[^>]*>`)
	aboutClient = pattern.Lazy(`(?i)redirect[_ -]?ur[il][^<>]{0,80}(match|regist|invalid|allow)|` +
		`(invalid|unregistered|unknown)[^<>]{0,30}(redirect|client)|client_unknown`)
)

// RefusesClient reports whether an issuer's page says that it does not know the client or its redirect URI.
func RefusesClient(x *traffic.Exchange) bool { return aboutClient.MatchString(x.Body) }

// AuthorizationPage judges the direct reply to an authorization request that was in order, as far as could be seen.
var AuthorizationPage = onReply(
	func(x *traffic.Exchange, f *traffic.Flow) bool {
		return x.Step == traffic.StepAuthorize && !guessed(x, f) && clientError(x) == nil
	},
	codeFlowOffered, endpointBroken,
	Rule{
		Code: AuthorizationFailed, Title: "The issuer refused the authorization request.", Party: finding.Issuer, Spec: "RFC 6749 §4.1.2.1",
		Check: func(x *traffic.Exchange, _ *traffic.Flow) *problem {
			asksToSignIn := x.Status == http.StatusUnauthorized && (strings.Contains(x.Body, "<form") || challengeText(x) != "")
			if x.Status < http.StatusBadRequest || asksToSignIn && !RefusesClient(x) {
				return nil
			}
			p := &problem{expected: "a sign-in page or a redirect", got: answered(x)}
			switch body := strings.ToLower(htmlTag().ReplaceAllString(x.Body, "")); {
			case strings.Contains(body, "redirect_uri") || strings.Contains(body, "redirect uri"):
				p.fix = "Its answer speaks of the redirect_uri. Register this one for the client; on loopback the issuer must take any port."
			case strings.Contains(body, "invalid_client") || strings.Contains(body, "client_id"):
				p.party = finding.Client
				p.fix = "Its answer speaks of the client. If the issuer has forgotten it, clear the client's saved registration so that it registers again."
			default:
				p.fix = "Read its answer. An issuer shows such a page, and does not redirect, when it does not know the client_id or the redirect_uri."
			}
			return p
		},
	},
)

var _ = onReply(
	func(x *traffic.Exchange, f *traffic.Flow) bool {
		return x.Step == traffic.StepSignIn && (f.OpenAuthorization() != nil || serverError(x, f))
	},
	endpointBroken,
)

func givesCode(x *traffic.Exchange, _ *traffic.Flow) bool {
	return x.Answers && x.Answer().Get("code") != "" && !x.Answer().Has("error")
}

// Answer judges a redirect to the client that follows a request that was in order.
var Answer = onReply(
	func(x *traffic.Exchange, _ *traffic.Flow) bool {
		return x.Answers && clientError(x.Authorization.Request) == nil
	},
	Rule{
		Code: AuthorizationFailed, Title: "The issuer's answer has no code.", Party: finding.Issuer, Spec: "RFC 6749 §4.1.2",
		Check: func(x *traffic.Exchange, f *traffic.Flow) *problem {
			if givesCode(x, f) {
				return nil
			}
			answer, scope, resource := x.Answer(), x.Authorization.Params.Get("scope"), x.Authorization.Params.Get("resource")
			p := &problem{expected: "a code", got: strings.TrimSuffix("error="+answer.Get("error")+": "+answer.Get("error_description"), ": ")}
			switch said, foreign := answer.Get("error"), foreignScope(strings.Fields(scope), resource); {
			case said == "":
				p.got, p.fix = "neither code nor error", "Put code in the redirect's query, not in its fragment."
			case said == "access_denied":
				p.note, p.summary = true, "The user or the issuer denied the request."
				p.fix = "Approve it, as a user who may use this client and these scopes."
			case (said == "invalid_scope" || said == "invalid_target") && foreign != nil:
				p.party, p.summary, p.fix = finding.Server, foreign.summary, foreign.fix
			case said == "invalid_scope":
				p.summary = "The issuer refuses the scope " + cmp.Or(scope, "(none)") + "."
				p.fix = "Define it at the issuer and allow it to this client, or have the server name scopes that the issuer knows."
			case said == "invalid_target":
				p.summary = "The issuer does not know the resource " + resource + "."
				p.fix = "Add exactly that identifier to the issuer's resources (its APIs or audiences)."
			default:
				p.fix = "The issuer's error, quoted here, says what it wants of the client; its log may say more."
			}
			return p
		},
	},
)

// State judges whether the state that was sent came back.
var State = onReply(givesCode, Rule{
	Code: "state_not_returned", Title: "The redirect's state is not the one that was sent, so a correct client discards the answer.",
	Party: finding.Issuer, Spec: "RFC 6749 §4.1.2", Requirement: Must,
	Check: func(x *traffic.Exchange, _ *traffic.Flow) *problem {
		if x.Authorization.Params.Get("state") == x.Answer().Get("state") {
			return nil
		}
		p := &problem{
			expected: "the state of the request", got: "another state",
			fix: "Return state byte for byte. If the issuer passes users on to another, keep the client's state apart from its own.",
		}
		if !x.Answer().Has("state") {
			p.got = "no state"
		}
		return p
	},
})

// Iss judges the redirect's iss against the metadata. An issuer that neither promises nor sends one is in order.
var Iss = onReply(
	func(x *traffic.Exchange, f *traffic.Flow) bool { return givesCode(x, f) && x.Issuer.ID() != "" },
	Rule{
		Code: IssNotReturned, Title: "The redirect's iss is not the issuer, so a correct client discards the answer.",
		Party: finding.Issuer, Spec: "RFC 9207 §2", Requirement: Must,
		Check: func(x *traffic.Exchange, _ *traffic.Flow) *problem {
			answer, issuer := x.Answer(), x.Issuer
			switch {
			case !answer.Has("iss") && issuer.SendsIssuer:
				return &problem{
					summary:  "The metadata promises iss and the redirect has none, so a correct client discards the answer.",
					expected: "iss=" + issuer.Issuer, got: "no iss",
					fix: "Add iss to every redirect, or take authorization_response_iss_parameter_supported out of the metadata.",
				}
			case answer.Has("iss") && answer.Get("iss") != issuer.Issuer:
				return &problem{expected: "iss=" + issuer.Issuer, got: "iss=" + answer.Get("iss"), fix: "Send as iss exactly the metadata's issuer."}
			case answer.Has("iss") && !issuer.SendsIssuer:
				return &problem{
					note: true, summary: "The redirect has an iss that the metadata does not promise, and the Go SDK discards such an answer.",
					expected: "authorization_response_iss_parameter_supported: true", fix: "Add it to the metadata.",
				}
			}
			return nil
		},
	},
)

// NoIss finds an issuer that does not name itself in its redirects.
var NoIss = asked(Rule{
	Code: IssNotReturned, Party: finding.Issuer, Spec: "MCP authorization, Authorization Response Validation", Requirement: Should,
	Title: "The redirect has no iss. That is allowed, but it is what lets a client tell one issuer's answer from another's.",
	Check: func(x *traffic.Exchange, _ *traffic.Flow) *problem {
		if x.Answer().Has("iss") {
			return nil
		}
		return &problem{
			note: true, expected: "iss=" + x.Issuer.Issuer, got: "no iss",
			fix: "Add iss to every redirect, and set authorization_response_iss_parameter_supported.",
		}
	},
})

// NoAnswer is for an authorization request that a person was given and did not finish. Probe is how long was waited.
var NoAnswer = asked(Rule{
	Code: stalledAtPage, Title: "The browser did not come back from the issuer.", Party: finding.Client,
	Check: func(x *traffic.Exchange, _ *traffic.Flow) *problem {
		return &problem{
			expected: "a redirect to " + x.Params().Get("redirect_uri"), got: "no answer within " + x.Probe,
			fix: "Finish signing in, or allow longer with --login-timeout. If the browser showed an error of the issuer's, that is the cause.",
		}
	},
})
