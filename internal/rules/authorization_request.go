package rules

import (
	"cmp"
	"slices"
	"strings"

	"authlab/internal/finding"
	"authlab/internal/oauth/pkce"
	"authlab/internal/oauth/protected"
	"authlab/internal/oauth/redirect"
	"authlab/internal/traffic"
)

// asksForCode selects an authorization request whose parameters are in it, and were not pushed beforehand.
func asksForCode(x *traffic.Exchange, f *traffic.Flow) bool {
	return x.Step == traffic.StepAuthorize && !guessed(x, f) && !x.Params().Has("request_uri")
}

// required is the rule that a request has a parameter. kind is what authlab's own issuer refuses its absence as.
func required(kind finding.Kind, name, spec string) Rule {
	return Rule{
		Code: kind.Code, Title: "The request has no " + name + ".", Party: finding.Client, Spec: spec, Requirement: Must,
		Check: func(x *traffic.Exchange, _ *traffic.Flow) *problem {
			if x.Params().Get(name) != "" {
				return nil
			}
			refusal := kind.Refuse("the parameter "+name, "").Because("The request has no "+name+".", "Send "+name+".")
			refusal.Parameter = name
			return refusedAs(x, refusal)
		},
	}
}

var _ = onRequest(asksForCode,
	required(finding.ClientUnknown, "client_id", "RFC 6749 §4.1.1"),
	required(finding.ParameterInvalid, "response_type", "RFC 6749 §4.1.1"),
)

var _ = onRequest(asksForCode, Rule{
	Code: finding.RedirectMismatch.Code, Title: "The redirect_uri is not one that the client registered.",
	Party: finding.Client, Spec: "RFC 6749 §3.1.2.3; RFC 8252 §7.3", Requirement: Must,
	Check: func(x *traffic.Exchange, _ *traffic.Flow) *problem {
		sent, registered := x.Params().Get("redirect_uri"), x.Authorization.Redirects
		matches := func(given string) bool {
			return slices.ContainsFunc(registered, func(uri string) bool { return redirect.Matches(redirect.Plain(uri), redirect.Plain(given)) })
		}
		if sent == "" || len(registered) == 0 || matches(sent) {
			return nil
		}
		refusal := finding.RedirectMismatch.Refuse(strings.Join(registered, " or "), sent).Because(
			"The redirect_uri is not one that the client registered.", "Send a registered one, byte for byte, or register again with this one.")
		refusal.Parameter, refusal.Allowed, refusal.Accepts = "redirect_uri", registered, matches
		return refusedAs(x, refusal)
	},
})

var _ = onRequest(asksForCode, Rule{
	Code: finding.PKCEMissing.Code, Title: "The authorization request has no S256 code_challenge.",
	Party: finding.Client, Spec: "MCP authorization, Authorization Code Protection; RFC 7636 §4.3", Requirement: Must,
	Check: func(x *traffic.Exchange, _ *traffic.Flow) *problem {
		_, err := pkce.ReadChallenge(x.Params())
		return refusedAs(x, err)
	},
})

const (
	resourceSpec = "MCP authorization, Resource Parameter Implementation"
	sendResource = "Send the metadata's resource, unchanged, in both the authorization request and the token request."
)

// ResourceParameter compares a request's resource with the metadata's, or with the URL called if no metadata was seen.
var ResourceParameter = onRequest(
	func(x *traffic.Exchange, f *traffic.Flow) bool {
		return asksForCode(x, f) && !x.Issuer.Unrelated && !x.Authorization.ForIdentityOnly() || x.GrantType() == traffic.GrantClient && asksForToken(x, f)
	},
	resourceSent,
	Rule{
		Code: resourceMismatch, Title: "The client asks for a token for another resource than the server that it called.",
		Party: finding.Client, Spec: resourceSpec, Requirement: Must,
		Check: func(x *traffic.Exchange, f *traffic.Flow) *problem {
			return otherResource(x.Params().Get("resource"), f)
		},
	},
)

var resourceSent = Rule{
	Code: finding.ResourceMissing.Code, Title: "The request does not name a resource, so the issuer has to guess the token's audience.",
	Party: finding.Client, Spec: resourceSpec, Requirement: Must,
	Check: func(x *traffic.Exchange, f *traffic.Flow) *problem {
		if x.Params().Get("resource") != "" {
			return nil
		}
		return &problem{note: true, expected: "resource " + cmp.Or(f.ResourceID(), f.MCPURL, "naming the MCP server"), fix: sendResource}
	},
}

// otherResource returns what is wrong with a resource parameter, or nil. Another spelling of the right one is a note.
func otherResource(sent string, f *traffic.Flow) *problem {
	want := cmp.Or(f.ResourceID(), f.MCPURL)
	p := &problem{expected: "resource " + want, got: sent, fix: sendResource}
	plain, _, _ := strings.Cut(sent, "?")
	switch spelling := (protected.Resource{ID: want, Endpoints: []string{f.MCPURL}}).Match(plain); {
	case want == "" || sent == want || spelling == protected.Equivalent:
		return nil
	case spelling != protected.Unrelated:
		return p.asNote(finding.ResourceAlias)
	case f.ResourceID() == "" && traffic.Covers(sent, f.MCPURL):
		return nil
	}
	return p
}

// asNote makes the problem a note of one of the kinds that authlab's own servers report.
func (p *problem) asNote(kind finding.Kind) *problem {
	p.note, p.code, p.spec, p.summary = true, kind.Code, kind.Rule, cmp.Or(p.summary, kind.Summary)
	return p
}
