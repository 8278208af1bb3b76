package rules

import (
	"cmp"
	"maps"
	"net/url"
	"slices"
	"strings"

	"authlab/internal/finding"
	"authlab/internal/oauth/protected"
	"authlab/internal/traffic"
)

// Some issuers let a client leave out a parameter or choose its own scopes. Where one refuses, and speaks of that very
// parameter, the request is the cause.

// refusedParameter returns the client's mistake that an issuer's words point to, or nil. request is what it refused.
func refusedParameter(request *traffic.Exchange, f *traffic.Flow, said string) *problem {
	if f.Probing {
		return nil
	}
	params, said := request.Params(), strings.ToLower(said)
	mentions := func(words ...string) bool {
		return slices.ContainsFunc(words, func(word string) bool { return strings.Contains(said, word) })
	}
	authorizing, resource := request.Step == traffic.StepAuthorize, params.Get("resource")
	var p *problem
	switch aboutResource := mentions("invalid_target", "resource") && !mentions("resource owner"); {
	case authorizing && params.Get("redirect_uri") == "" && mentions("redirect"):
		p = leftOut(request, finding.ParameterInvalid, "redirect_uri")
	case authorizing && params.Get("state") == "" && slices.Contains(wordsIn(said), "state"):
		p = leftOut(request, finding.ParameterInvalid, "state")
	case aboutResource && resource == "":
		p = leftOut(request, finding.ResourceMissing, "resource")
		p.expected, p.fix = "resource "+cmp.Or(f.ResourceID(), f.MCPURL, "naming the MCP server"), sendResource
	case aboutResource && request.Grant != nil && request.Grant.LacksResource:
		p = &problem{
			code: finding.ResourceMissing.Code, spec: resourceSpec, summary: "The authorization request had no resource, so its code is not good for one.",
			expected: "resource in both requests", got: "it in the token request only", fix: sendResource,
		}
	case aboutResource && f.ResourceID() != "" && resource != f.ResourceID():
		p = &problem{
			code: resourceMismatch, spec: resourceSpec, summary: "The resource is not the metadata's, and the issuer compares the two as strings.",
			expected: "resource " + f.ResourceID(), got: resource, fix: sendResource,
		}
	case mentions("scope"):
		p = refusedScope(request, f, said)
	default:
		for _, name := range slices.Sorted(maps.Keys(params)) {
			switch {
			case !slices.Contains(wordsIn(said), name):
			case params.Get(name) == "":
				p = leftOut(request, finding.ParameterInvalid, name)
			case slices.Contains(optionalParameters, name) && mentions("invalid_request"):
				p = &problem{
					code: finding.ParameterInvalid.Code, spec: "RFC 6749 §4.1.2.1", summary: "The issuer refuses the request's " + name + ", which MCP does not need.",
					expected: "another " + name + ", or none", got: params.Get(name), fix: "Leave " + name + " out, or send a value that the issuer takes.",
				}
			}
		}
	}
	if p != nil {
		p.party = cmp.Or(p.party, finding.Client)
	}
	return p
}

var optionalParameters = []string{"prompt", "response_mode", "nonce", "max_age", "login_hint", "audience", "dpop_jkt"}

func wordsIn(text string) []string {
	return strings.FieldsFunc(text, func(r rune) bool { return strings.ContainsRune(" \t\r\n,;'\"`()[]{}<>=\\", r) })
}

// leftOut is a parameter that has no value. kind is what authlab's own issuer calls its absence.
func leftOut(x *traffic.Exchange, kind finding.Kind, name string) *problem {
	return refusedAs(x, kind.Refuse("the parameter "+name, "").Because("The request has no "+name+".", "Send "+name+".").About(name))
}

// serverScopes returns every scope that the MCP server has named to the client.
func serverScopes(f *traffic.Flow) []string {
	return protected.Unique(slices.Concat(f.EveryScope(), strings.Fields(f.Challenge.Scope)))
}

// grantedScopes returns those of the client's latest token, which it asks for again when it steps up.
func grantedScopes(f *traffic.Flow) []string {
	return cmp.Or(f.Granted, &traffic.Grant{}).Scopes.Granted
}

// refusedScope finds a scope parameter that the servers did not point the client to.
func refusedScope(request *traffic.Exchange, f *traffic.Flow, said string) *problem {
	asked, named := strings.Fields(request.Params().Get("scope")), serverScopes(f)
	p := &problem{code: finding.ScopeInvalid.Code, spec: scopeStrategy, expected: "scope " + words(named), got: words(asked)}
	if request.GrantType() == traffic.GrantRefresh {
		granted := request.Grant.Scopes.Granted
		if granted == nil || len(protected.Missing(granted, asked)) == 0 {
			return nil
		}
		p.spec, p.summary, p.expected = "RFC 6749 §6", "The refresh asks for a scope that was not granted.", "scope "+words(granted)+", or none"
		p.fix = "Leave scope out of a refresh. To add a scope, authorize again."
		return p
	}
	if len(asked) == 0 && len(named) > 0 && request.GrantType() != traffic.GrantCode {
		p.summary, p.fix = "The request has no scope, although the server names some.", "Send as scope the challenge's, or else the resource metadata's scopes_supported."
		return p
	}
	if request.Params().Get("scope") == `""` && f.Anonymous != nil && strings.Contains(challengeText(f.Anonymous), `scope=""`) {
		p.party, p.summary = finding.Server, `The challenge has scope="", and the TypeScript SDK takes the two quotes for a scope.`
		p.fix = "Leave scope out of the challenge if it names none."
		return p
	}
	// The issuer may say which of them it means.
	if kept := protected.Missing(protected.Missing(wordsIn(said), asked), asked); len(kept) > 0 {
		asked = kept
	}
	listed := request.Issuer.Scopes
	unknown := protected.Missing(slices.Concat(named, listed, grantedScopes(f)), asked)
	// offline_access and the like are the cause only if the issuer is known to take all the rest.
	if len(resourceScopes(unknown)) > 0 && len(named) > 0 || len(unknown) > 0 && (len(listed) > 0 || len(named) > 0) && len(protected.Missing(slices.Concat(listed, unknown), asked)) == 0 {
		summary, fix := unknownScopes(request.Params().Get("scope"), protected.Unique(slices.Concat(named, listed)))
		p.summary = cmp.Or(summary, "The client asks for the scope "+finding.Clip(words(unknown))+", which neither the server nor the issuer names.")
		p.fix = cmp.Or(fix, "Leave it out of scope.")
		return p
	}
	if c := request.Client; c != nil && c.Asked.Scope != "" && c.Scope != "" && len(resourceScopes(protected.Missing(strings.Fields(c.Asked.Scope+" "+c.Scope), asked))) > 0 {
		p.code, p.summary, p.expected = finding.ScopeBeyondRegistration.Code, "The client asks for a scope that it did not register.", "scope from among "+c.Scope
		p.fix = "Register with every scope that the client may ask for, or with no scope."
		return p
	}
	return nil
}

// namedByServer reports whether a request's scope or resource, whichever an error is about, is the MCP server's choice.
// If the issuer refuses that, the client has done as it was told.
func namedByServer(said string, params url.Values, f *traffic.Flow) bool {
	if said == "invalid_target" {
		return f.ResourceID() != "" || f.MCPURL != ""
	}
	asked := resourceScopes(strings.Fields(params.Get("scope")))
	return len(asked) == 0 || len(protected.Missing(slices.Concat(serverScopes(f), grantedScopes(f)), asked)) == 0
}
