package rules

import (
	"cmp"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"authlab/internal/finding"
	"authlab/internal/httpio"
	"authlab/internal/oauth/pkce"
	"authlab/internal/oauth/protected"
	"authlab/internal/oauth/redirect"
	advice "authlab/internal/rules"
	"authlab/internal/text/pattern"
	"authlab/internal/traffic"
)

// clientsMove turns a refusal that authlab's own servers would give into a finding about someone's client.
func clientsMove(err error) *finding.Finding {
	if err == nil {
		return nil
	}
	f := finding.From(err).Finding
	f.Party = finding.Client
	return &f
}

func explain(step string, params url.Values, refusal *finding.Refusal) (summary, fix string) {
	refusal.Summary, refusal.Fix = "", ""
	refusal = advice.Explain(&traffic.Exchange{Step: step, URL: "?" + params.Encode()}, nil, refusal)
	return refusal.Summary, refusal.Fix
}

// advised returns the verdict with a closer summary and fix, if there are any.
func (v verdict) advised(summary, fix string) verdict {
	v.summary, v.fix = cmp.Or(summary, v.summary), cmp.Or(fix, v.fix)
	return v
}

// ResourceParameter compares a request's resource with the metadata's, or with the URL called if no metadata was seen.
func ResourceParameter(params url.Values, resource, called string) *finding.Finding {
	sent, want := params.Get("resource"), cmp.Or(resource, called)
	v := verdict{expected: "resource " + cmp.Or(want, "naming the MCP server"), got: sent, fix: "Send the metadata's resource, unchanged, in both the authorization and the token request."}
	if sent == "" {
		v.summary = "The request does not name a resource, so the issuer has to guess the token's audience."
		return v.notes(finding.ResourceMissing, finding.Client)
	}
	plain, _, _ := strings.Cut(sent, "?")
	switch spelling := (protected.Resource{ID: want, Endpoints: []string{called}}).Match(plain); {
	case want == "" || sent == want || spelling == protected.Equivalent:
		return nil
	case spelling != protected.Unrelated:
		return v.notes(finding.ResourceAlias, finding.Client)
	case resource == "" && Covers(sent, called):
		return nil
	}
	v.summary = "The client asks for a token for another resource than the server that it called."
	return v.fails(finding.ResourceMismatch, finding.Client)
}

// Covers reports whether the URL called is the resource or lies under it.
func Covers(resource, called string) bool {
	mismatch := ResourceMatch(resource, called)
	return mismatch == nil || mismatch.Level == finding.LevelNote
}

// CodeChallenge judges the PKCE challenge of an authorization request.
func CodeChallenge(asked url.Values) *finding.Finding {
	_, err := pkce.ReadChallenge(asked)
	return clientsMove(err)
}

// Verifier compares a token request's verifier with the authorization request's challenge, if that was in order.
func Verifier(asked, redeemed url.Values) *finding.Finding {
	if CodeChallenge(asked) != nil {
		return nil
	}
	return clientsMove(pkce.CheckVerifier(redeemed.Get("code_verifier"), asked.Get("code_challenge")))
}

// Redirect compares an authorization request's redirect_uri with those that the client registered, if any are known.
func Redirect(asked url.Values, registered []string) *finding.Finding {
	sent := asked.Get("redirect_uri")
	matches := func(given string) bool {
		return slices.ContainsFunc(registered, func(uri string) bool { return redirect.Matches(redirect.Plain(uri), redirect.Plain(given)) })
	}
	if sent == "" || len(registered) == 0 || matches(sent) {
		return nil
	}
	return verdict{
		summary: "The redirect_uri is not one that the client registered.", expected: strings.Join(registered, " or "), got: sent,
		fix: "Send a registered one, byte for byte, or register again with this one.",
	}.advised(explain(traffic.StepAuthorize, asked, finding.RedirectMismatch.Refuse("", "").About("", registered...).Accepting(matches))).fails(finding.RedirectMismatch, finding.Client)
}

// SameLegs compares a token request with the authorization request that its code came from.
func SameLegs(asked, redeemed url.Values) *finding.Finding {
	changed := func(name string) bool {
		return asked.Get(name) != "" && redeemed.Get(name) != "" && asked.Get(name) != redeemed.Get(name)
	}
	about := func(name string) verdict {
		return verdict{
			summary:  "The " + name + " of the token request is not that of the authorization request.",
			expected: name + " " + asked.Get(name), got: redeemed.Get(name),
			fix: "Keep the " + name + " from the authorization request, and send the same text when redeeming the code.",
		}
	}
	switch {
	case changed("client_id"):
		return about("client_id").fails(finding.ClientChanged, finding.Client)
	case changed("redirect_uri"):
		return about("redirect_uri").advised(explain(traffic.StepToken, redeemed, finding.RedirectMismatch.Refuse("", "").About("", asked.Get("redirect_uri")))).fails(finding.RedirectMismatch, finding.Client)
	case changed("resource") && (protected.Resource{ID: asked.Get("resource")}).Match(redeemed.Get("resource")) == protected.Unrelated:
		return about("resource").fails(finding.ResourceMismatch, finding.Client)
	case changed("resource"):
		return about("resource").notes(finding.ResourceAlias, finding.Client)
	case asked.Get("redirect_uri") != "" && redeemed.Get("redirect_uri") == "":
		v := about("redirect_uri")
		v.summary = "The token request leaves out the redirect_uri, which OAuth 2.0 issuers require."
		return v.notes(finding.RedirectOmitted, finding.Client)
	case asked.Get("resource") != "" && redeemed.Get("resource") == "":
		return ResourceParameter(redeemed, asked.Get("resource"), "")
	}
	return nil
}

// Reuse is the finding about a code or a rotated refresh token that comes a second time.
func Reuse(grantType string) *finding.Finding {
	if grantType == "refresh_token" {
		return verdict{
			summary: "The client sent a refresh token that had already been replaced.", expected: "the newest refresh token", got: "an earlier one",
			fix: "Save the refresh_token of each reply, and refresh once at a time.",
		}.fails(finding.RefreshReused, finding.Client)
	}
	return verdict{
		summary: "The client redeemed a code for the second time.", expected: "a code that has not been redeemed", got: "one that has",
		fix: "Redeem a code once. Look for a callback handler that runs twice.",
	}.fails(finding.CodeReused, finding.Client)
}

// LetThrough is the issuer's share in a client's mistake that it must refuse and did not. It is nil for other mistakes.
func LetThrough(mistake *finding.Finding) *finding.Finding {
	if mistake == nil || mistake.Level != finding.LevelError {
		return nil
	}
	check, ok := map[string]string{
		finding.PKCEMismatch.Code: "the verifier against the challenge", finding.PKCEMissing.Code: "that PKCE is used, with S256",
		finding.RedirectMismatch.Code: "the redirect_uri, as an exact string", finding.ClientChanged.Code: "that the code is this client's",
		finding.CodeReused.Code: "that a code works only once",
	}[mistake.Code]
	if !ok {
		return nil
	}
	f := *mistake
	f.Party, f.Summary, f.Fix = finding.Issuer, "The issuer went on, although it must refuse this, as it would a thief's request.", "Have the issuer check "+check+"."
	return &f
}

var tag = pattern.Lazy(`<[^>]*>`)

// AuthorizationPage judges the direct reply to an authorization request that was in order, as far as could be seen.
func AuthorizationPage(reply *traffic.Exchange) *finding.Finding {
	if broken := Endpoint("authorization endpoint", finding.Issuer, reply); broken != nil || reply.Status < http.StatusBadRequest {
		return broken
	}
	if reply.Status == http.StatusUnauthorized && (strings.Contains(reply.Body, "<form") || reply.Header.Get("WWW-Authenticate") != "") {
		return nil // it asks the user to sign in
	}
	v := verdict{summary: "The issuer refused the authorization request.", expected: "a sign-in page or a redirect", got: answered(reply)}
	switch body := strings.ToLower(tag().ReplaceAllString(reply.Body, "")); {
	case strings.Contains(body, "redirect_uri") || strings.Contains(body, "redirect uri"):
		v.fix = "Its answer speaks of the redirect_uri. Register this one for the client; on loopback the issuer must take any port."
	case strings.Contains(body, "invalid_client") || strings.Contains(body, "client_id"):
		v.fix = "Its answer speaks of the client. If the issuer has forgotten it, clear the client's saved registration so that it registers again."
		return v.fails(finding.AuthorizationFailed, finding.Client)
	default:
		v.fix = "Read its answer. An issuer shows such a page, and does not redirect, when it does not know the client_id or the redirect_uri."
	}
	return v.fails(finding.AuthorizationFailed, finding.Issuer)
}

// TokenRequestForm judges how a token request that was refused is encoded.
func TokenRequestForm(request *traffic.Exchange) *finding.Finding {
	const form = "application/x-www-form-urlencoded"
	v := verdict{expected: "Content-Type: " + form, got: httpio.MediaType(request.RequestHeader)}
	if v.got == form {
		return nil
	}
	v.summary, v.fix = "The token request is not a form.", "Post the parameters as a form."
	explained := advice.Explain(request, nil, &finding.Refusal{Finding: finding.Finding{Code: finding.BodyMalformed.Code}})
	return v.advised(explained.Summary, explained.Fix).fails(finding.BodyMalformed, finding.Client)
}

// UnknownGrant explains the refusal of a code or refresh token that was not seen to be issued.
// A refresh token may just have run out, which a correct client gets over.
func UnknownGrant(grantType string, reply *traffic.Exchange) *finding.Finding {
	if reply.Object().Text("error") != "invalid_grant" {
		return nil
	}
	v := verdict{expected: "200 with tokens", got: answered(reply), fix: "Authorize again, and send the code exactly as it comes, decoded once."}
	if grantType == "refresh_token" {
		v.summary, v.fix = "The issuer no longer takes this refresh token.", "Drop the saved tokens and authorize again."
		return v.notes(finding.GrantInvalid, finding.Client)
	}
	v.summary = "The issuer refused the grant, which is not one that it was seen to give out."
	return v.fails(finding.GrantInvalid, finding.Client)
}
