package rules

import (
	"cmp"
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"authlab/internal/finding"
	"authlab/internal/oauth/jwtutil"
	"authlab/internal/oauth/protected"
	"authlab/internal/text/pattern"
	"authlab/internal/traffic"
)

// longLife is the longest that an access token lives without remark.
const longLife = 24 * time.Hour

// Audience judges whether a JWT's aud names resource. An audience that is no web URL, as Entra's are,
// may be the issuer's own name for it, which cannot be told from outside: that is a note.
func Audience(claims jwtutil.Object, resource string) *finding.Finding {
	audiences := Texts(claims, "aud")
	if slices.ContainsFunc(audiences, func(aud string) bool { return protected.Resource{ID: resource}.Match(aud) != protected.Unrelated }) {
		return nil
	}
	v := verdict{
		expected: "aud " + resource, got: describe("aud", claims["aud"]),
		fix: "Have the issuer put the resource parameter in aud, or map this client's tokens to the audience " + resource + "; then have the server require it.",
	}
	switch {
	case len(audiences) == 0:
		v.summary = "The token has no audience (aud), so every server that trusts this issuer would take it."
	// Entra's is a GUID too where one application is both client and API.
	case len(audiences) == 1 && audiences[0] == cmp.Or(claims.Text("client_id"), claims.Text("azp")) && claims["tid"] == nil:
		v.summary = "The token's audience (aud) is the client, as an ID token's is, not this resource."
	// Keycloak's and Supabase's defaults, which each puts in all of its tokens.
	case len(protected.Missing([]string{"account", "authenticated"}, audiences)) == 0:
		v.summary = "The token's audience (aud) is the issuer's default for every token, not this resource."
	case !slices.ContainsFunc(audiences, isWebURL):
		v.summary = "The token's audience (aud) is a name, not this resource. Every server that accepts that name shares its tokens."
		return v.notes(finding.AudienceMismatch, finding.Issuer)
	}
	return v.fails(finding.AudienceMismatch, finding.Issuer)
}

// claimTime reads a NumericDate.
func claimTime(claims jwtutil.Object, name string) (time.Time, bool) {
	var at *float64
	if json.Unmarshal(claims[name], &at) != nil || at == nil {
		return time.Time{}, false
	}
	return time.Unix(int64(min(max(*at, 0), 1e15)), 0), true
}

// Life returns how long a JWT lives, from its iat or else from now, and whether it expires at all.
func Life(claims jwtutil.Object, now time.Time) (time.Duration, bool) {
	expiry, expires := claimTime(claims, "exp")
	if issued, ok := claimTime(claims, "iat"); ok {
		now = issued
	}
	return expiry.Sub(now).Round(time.Second), expires
}

// Lifetime judges whether a JWT expires, and how soon.
func Lifetime(claims jwtutil.Object, now time.Time) *finding.Finding {
	v := verdict{expected: "exp within an hour or so", got: describe("exp", claims["exp"]), fix: "Issue access tokens that live an hour or less, and let clients refresh."}
	life, expires := Life(claims, now)
	expiry, _ := claimTime(claims, "exp")
	switch {
	case !expires:
		return v.fails(finding.TokenNeverExpires, finding.Issuer)
	case expiry.Year() > now.Year()+1000:
		v.summary, v.fix = "The token's exp is thousands of years away: it seems to be in milliseconds.", "Give exp in seconds since 1970."
		return v.fails(finding.TokenNeverExpires, finding.Issuer)
	case life > longLife:
		v.got += fmt.Sprintf(", a life of %.1f days", life.Hours()/24)
		return v.notes(finding.TokenLongLived, finding.Issuer)
	}
	return nil
}

// Refused is what is known when a server turns away a token that should work. Only Token and Reply are needed.
type Refused struct {
	Token string
	// Resource and Issuer are what the resource metadata names.
	Resource, Issuer string
	// Reply is the refusal. Anonymous is the server's answer to a request with no token.
	Reply, Anonymous *traffic.Exchange
	Now              time.Time
	// GoodProof says that the token was asked for and sent with DPoP proofs that were in order. TokenType is the token reply's.
	GoodProof bool
	TokenType string
}

var noTokenWords = pattern.Lazy(`(?i)\b(missing|no|without)( an?| the)? (authorization|auth|bearer|access token|token|credentials)\b|(header|token) (is )?missing`)

// SaysNoToken reports whether a refusal says, in so many words, that no token came.
func SaysNoToken(reply *traffic.Exchange) bool {
	return noTokenWords.MatchString(reply.Reason()) && !strings.Contains(strings.ToLower(reply.Reason()), "invalid")
}

// FreshToken gives the likeliest reason why a server refused a fresh token. It always finds something.
func FreshToken(r Refused) *finding.Finding {
	challenge, _ := r.Reply.Challenge()
	v := verdict{expected: "a result", got: answered(r.Reply)}
	stripped := verdict{
		expected: "an answer to the token", got: v.got + ", as with no token",
		fix: "Have each proxy, gateway or CDN before the server forward Authorization.",
	}
	if challenge.Error == "insufficient_scope" {
		v.summary = "The server wants the scope " + cmp.Or(challenge.Scope, "(not named)") + ", which the token lacks."
		v.fix = "Have the issuer grant it, and have the server read it from the claim that the issuer uses (scope or scp)."
		return v.fails(finding.ScopeInsufficient, finding.Issuer)
	}
	if broken := Endpoint("MCP endpoint", finding.Server, r.Reply); broken != nil {
		return broken
	}
	if r.Reply.Status != http.StatusUnauthorized && r.Reply.Status != http.StatusForbidden {
		v.summary, v.fix = "The server took the token but gave no result.", "The fault is behind the guard: read the server's log for this request."
		return v.fails(finding.FreshTokenRefused, finding.Server)
	}
	if unproven := r.inProof(); unproven != nil {
		return unproven
	}
	same := r.sameAsAnonymous()
	if (same || r.Anonymous == nil) && SaysNoToken(r.Reply) {
		return stripped.fails(finding.AuthorizationStripped, finding.Server)
	}
	token := jwtutil.Peek(r.Token)
	if token != nil {
		if cause := r.inClaims(token.Claims); cause != nil {
			cause.Level, cause.Got = finding.LevelError, finding.Clip(cause.Got+", and "+v.got)
			return cause
		}
	}
	switch reason := strings.ToLower(r.Reply.Reason() + challenge.Description); {
	case same:
		stripped.summary = "The server answers as though no token came: something strips the Authorization header, unless it gives every refusal the same answer."
		stripped.fix += " If they do, the server's log must say why it refuses the token."
		return stripped.fails(finding.AuthorizationStripped, finding.Server)
	case token == nil:
		v.fix = "The token is opaque. A server that expects a JWT must introspect it, or the issuer must be set to give JWTs for this resource."
	case strings.EqualFold(token.Header.Text("alg"), "none"):
		v.summary, v.fix = "The token is unsigned (alg none), and the server is right to refuse it.", "Have the issuer sign its access tokens."
		return v.fails(finding.AlgorithmRefused, finding.Issuer)
	case strings.Contains(reason, "aud"):
		v.summary = "The server refuses the audience, although aud is the resource that it publishes."
		v.got, v.fix = describe("aud", token.Claims["aud"])+", and "+v.got, "Expect as aud exactly the resource that the metadata publishes."
		return v.fails(finding.AudienceMismatch, finding.Server)
	case r.Reply.Status == http.StatusForbidden:
		v.fix = "The token's aud, iss and times are in order. Look for a role or scope that this user lacks, and name a scope in an insufficient_scope challenge."
	default:
		v.fix = fmt.Sprintf("The token's aud, iss and times are in order. Check that the server expects those very strings, reaches the issuer's keys, and allows alg %s and typ %s.",
			token.Header.Text("alg"), cmp.Or(token.Header.Text("typ"), "(none)"))
	}
	return v.fails(finding.FreshTokenRefused, finding.Server)
}

func (r Refused) sameAsAnonymous() bool {
	return r.Anonymous != nil && r.Reply.Status == r.Anonymous.Status && r.Reply.Reason() == r.Anonymous.Reason() &&
		slices.Equal(r.Reply.Header.Values("WWW-Authenticate"), r.Anonymous.Header.Values("WWW-Authenticate")) &&
		(r.Reply.Reason() != "" || r.Reply.Body == r.Anonymous.Body)
}

// inClaims finds what a correct server would refuse the token for, in the order of the guard's checks.
func (r Refused) inClaims(claims jwtutil.Object) *finding.Finding {
	if r.Issuer != "" && claims.Text("iss") != r.Issuer {
		return verdict{
			expected: "iss " + r.Issuer, got: describe("iss", claims["iss"]), fix: "Have the issuer sign with the same issuer URL that its metadata and the server name.",
		}.fails(finding.IssuerMismatch, finding.Issuer)
	}
	if wrong := Audience(claims, r.Resource); wrong != nil && r.Resource != "" {
		return wrong
	}
	const clock = "Get a new token. If this one is new, check the issuer's clock and its tokens' lifetime."
	now := "a token that is valid at " + r.Now.UTC().Format(time.RFC3339)
	expiry, expires := claimTime(claims, "exp")
	if expires && !expiry.After(r.Now) {
		return verdict{expected: now, got: "exp " + expiry.UTC().Format(time.RFC3339), fix: clock}.fails(finding.TokenExpired, finding.Issuer)
	}
	if start, ok := claimTime(claims, "nbf"); ok && start.After(r.Now) {
		return verdict{expected: now, got: "nbf " + start.UTC().Format(time.RFC3339), fix: "Check the issuer's clock."}.fails(finding.TokenNotYetValid, finding.Issuer)
	}
	if !expires {
		return Lifetime(claims, r.Now)
	}
	if audiences := Texts(claims, "aud"); r.Resource != "" && !slices.Contains(audiences, r.Resource) {
		return verdict{
			summary: "The token's audience (aud) is spelt differently from resource, and servers compare the two as strings.", expected: "aud " + r.Resource,
			got: describe("aud", claims["aud"]), fix: "Use one spelling in the metadata, at the issuer and in the server's check.",
		}.fails(finding.AudienceMismatch, finding.Issuer)
	}
	return nil
}
