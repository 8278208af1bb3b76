package rules

import (
	"cmp"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"authlab/internal/finding"
	"authlab/internal/oauth/jwtutil"
	"authlab/internal/oauth/protected"
)

// ClaimsOf returns a JWT's claims. For an opaque token it returns the exp that the token reply implies, if any.
func ClaimsOf(token string, reply jwtutil.Object, issued time.Time) jwtutil.Object {
	if decoded := jwtutil.Peek(token); decoded != nil {
		return decoded.Claims
	}
	life, err := strconv.ParseInt(strings.Trim(string(reply["expires_in"]), `"`), 10, 48)
	if err != nil || life <= 0 {
		return nil
	}
	return jwtutil.Object{"exp": jwtutil.Literal(strconv.FormatInt(issued.Unix()+life, 10))}
}

// OpaqueLifetime judges what [ClaimsOf] makes of an opaque token. Only its issuer knows when it ends, so that is a note.
func OpaqueLifetime(claims jwtutil.Object, now time.Time) *finding.Finding {
	if claims != nil {
		return Lifetime(claims, now)
	}
	return verdict{
		summary: "The token is opaque and the reply has no expires_in, so it may never expire.", expected: "expires_in",
		fix: "Give access tokens a life of an hour or less, and say so in expires_in.",
	}.notes(finding.TokenNeverExpires, finding.Issuer)
}

// Claims judges an access token by what it says of itself. resource and issuer may be unknown.
func Claims(claims jwtutil.Object, resource, issuer string, now time.Time) []*finding.Finding {
	found := []*finding.Finding{Lifetime(claims, now)}
	if resource != "" {
		found = append(found, Audience(claims, resource))
	}
	if wrong := (Refused{Issuer: issuer, Now: now}).inClaims(claims); wrong != nil && wrong.Code == finding.IssuerMismatch.Code {
		found = append(found, wrong)
	}
	return found
}

// Expiry returns when a JWT expires, or the zero time.
func Expiry(claims jwtutil.Object) time.Time {
	expiry, _ := claimTime(claims, "exp")
	return expiry
}

// AudienceFor returns the audience that fits the URL called, or else that URL. It is for when no metadata was seen.
func AudienceFor(claims jwtutil.Object, called string) string {
	for _, audience := range Texts(claims, "aud") {
		if Covers(audience, called) {
			return audience
		}
	}
	return called
}

// BlameForAudience makes a wrong audience the client's move if the resource parameter that it sent was missing or wrong.
// It returns any other finding as it is.
func BlameForAudience(f *finding.Finding, sent, resource, called string) *finding.Finding {
	mistake := ResourceParameter(url.Values{"resource": {sent}}, resource, called)
	if f != nil && f.Code == finding.AudienceMismatch.Code && f.Party == finding.Issuer && mistake != nil {
		f.Party, f.Fix = finding.Client, "The client asked for the resource "+cmp.Or(sent, "(none)")+". "+mistake.Fix
	}
	return f
}

// ScopesOf returns the scopes in a token's claims, or nil if it names none.
func ScopesOf(claims jwtutil.Object) []string {
	var scopes []string
	for _, text := range slices.Concat(Texts(claims, "scope"), Texts(claims, "scp")) {
		scopes = append(scopes, strings.Fields(text)...)
	}
	return scopes
}

// OnlyUserScopes reports whether a request is for OpenID Connect's scopes and no others.
func OnlyUserScopes(scopes []string) bool {
	return slices.Contains(scopes, "openid") && len(protected.Missing(protected.UserScopes(), scopes)) == 0
}

// ScopeHistory is what became of a token's scopes. A list is nil if it was not seen.
type ScopeHistory struct {
	// Told is what the server's challenge named before the client asked.
	Told, Asked, Granted []string
}

// Dropped notes scopes of the resource that were asked for and not granted.
func (h ScopeHistory) Dropped() *finding.Finding {
	dropped := protected.Missing(slices.Concat(h.Granted, protected.UserScopes()), h.Asked)
	if h.Granted == nil || len(dropped) == 0 {
		return nil
	}
	return verdict{
		summary: "The issuer did not grant " + strings.Join(dropped, " ") + ".", expected: strings.Join(h.Asked, " "), got: strings.Join(h.Granted, " "),
		fix: "Unless the user declined it, define the scope at the issuer and allow it to this client and user.",
	}.notes(finding.ScopeDropped, finding.Issuer)
}

// Lacks says whose move it is when the server wants the scopes in needed. A first step-up is only a note.
func (h ScopeHistory) Lacks(needed []string) *finding.Finding {
	lacking, words := protected.Missing(h.Granted, needed), func(scopes []string) string { return cmp.Or(strings.Join(scopes, " "), "none") }
	v := verdict{expected: strings.Join(needed, " "), got: "a token whose scopes were not seen"}
	if h.Granted != nil {
		v.got = "granted " + words(h.Granted)
	}
	if h.Asked != nil {
		v.got = "asked " + words(h.Asked) + ", " + v.got
	}
	switch {
	case len(needed) == 0:
		v.summary, v.expected, v.fix = "The server wants more scope but does not say which.", "a challenge with scope", "Put scope in the insufficient_scope challenge."
		return v.fails(finding.ScopeInsufficient, finding.Server)
	case len(lacking) == 0:
		v.summary, v.fix = "The server asks for scopes that the token was granted.", "Read scopes from the claim that the issuer uses (scope, a string; or scp), and split them on spaces."
		return v.fails(finding.ScopeInsufficient, finding.Server)
	case h.Asked != nil && len(protected.Missing(h.Asked, lacking)) == 0:
		v.summary, v.fix = "The client asked for "+words(lacking)+" and the issuer did not grant it.", "Define the scope at the issuer, allow it to this client and user, and approve it at consent."
		return v.fails(finding.ScopeInsufficient, finding.Issuer)
	case h.Asked != nil && len(protected.Missing(h.Told, lacking)) == 0:
		v.summary, v.fix = "The challenge named "+words(lacking)+" and the client did not ask for it.", "Ask for the scope in the challenge. Clear any scope that is set in the client."
		return v.fails(finding.ScopeInsufficient, finding.Client)
	}
	v.fix = finding.ScopeInsufficient.Fix
	return v.notes(finding.ScopeInsufficient, finding.Client)
}
