package traffic

import (
	"cmp"
	"net/http"
	"strconv"
	"strings"
	"time"

	"authlab/internal/oauth/dpop"
	"authlab/internal/oauth/idjag"
	"authlab/internal/oauth/jwtutil"
	"authlab/internal/oauth/pkce"
)

// Grant is a token request, and what came of it.
type Grant struct {
	// Resource is the parameter that the client sent, in this request or in the one that gave its code or refresh token.
	Resource string
	Scopes   Scopes
	// Seen says that the code or refresh token was seen to be issued, and recently enough that it should work.
	// Reused says that it had been redeemed or replaced already.
	Seen, Reused bool

	// The rest is set if tokens came. Reply holds the members of the reply.
	At                        time.Time
	Issuer                    string
	Reply                     jwtutil.Object
	AccessToken, RefreshToken string
	// Expiry is when expires_in ends, or the zero time.
	Expiry time.Time
	// Proved says that the request had a good DPoP proof, and Key is that proof's key if the token is bound to it.
	Proved bool
	Key    string

	// replaced says that a later reply has brought another refresh token.
	replaced bool
}

// Scopes is what became of a token's scopes. A list is nil if it was not seen.
type Scopes struct {
	// Challenged is what the server's challenge named before the client asked.
	Challenged, Asked, Granted []string
}

// scopeList is never nil, which would mean that the scopes were not seen.
func scopeList(scope string) []string { return append([]string{}, strings.Fields(scope)...) }

// TokenRefused reports whether a token endpoint answered with anything but tokens.
func (x *Exchange) TokenRefused() bool { return x.Status != http.StatusOK || x.Field("error") != "" }

func (f *Flow) learnGrant(x *Exchange) {
	if x.Method != http.MethodPost {
		return
	}
	if !x.Guessed {
		f.Pending = nil
	}
	form := x.Form()
	g := &Grant{Resource: form.Get("resource"), Seen: true}
	x.Issuer, x.Grant = f.issuerAt(x.Place()), g
	switch x.GrantType() {
	case GrantCode:
		a := f.authorizationFor(form.Get("code"), form.Get("code_verifier"))
		if x.Authorization, g.Seen = a, a != nil && a.Code != ""; a != nil {
			g.Resource, g.Reused = cmp.Or(g.Resource, a.Params.Get("resource")), a.Redeemed
			g.Scopes = Scopes{Challenged: a.Challenged, Asked: scopeList(a.Params.Get("scope"))}
		}
	case GrantRefresh:
		earlier := f.grantOfRefresh(x)
		if g.Seen = earlier != nil && x.Time.Sub(earlier.At) < time.Hour; earlier != nil {
			g.Resource, g.Scopes, g.Reused = cmp.Or(g.Resource, earlier.Resource), earlier.Scopes, earlier.replaced
			g.RefreshToken = earlier.RefreshToken
			earlier.replaced = earlier.replaced || !x.TokenRefused() // if the reply brings no other, g is found in its place
		}
	case GrantClient:
		g.Scopes = Scopes{Challenged: strings.Fields(f.Challenge.Scope), Asked: scopeList(form.Get("scope"))}
	case idjag.GrantExchange:
		return // what it gives is no access token
	}
	if !x.TokenRefused() && !x.Partial {
		f.gotPastDiscovery()
		f.learnTokens(x, g)
	}
}

func (f *Flow) grantOfRefresh(x *Exchange) *Grant {
	sent := x.Form().Get("refresh_token")
	return f.Site.grants.find(func(g *Grant) bool { return sent != "" && g.RefreshToken == sent })
}

// authorizationFor finds a code's request. Where the code was not seen, or could have been credited to another
// browser's request, the verifier says which it was.
func (f *Flow) authorizationFor(code, verifier string) *Authorization {
	byCode := f.Site.authorizations.find(func(a *Authorization) bool { return a.Code != "" && a.Code == code })
	proves := func(a *Authorization) bool {
		challenge, err := pkce.ReadChallenge(a.Params)
		return err == nil && jwtutil.Digest(verifier) == challenge
	}
	if byCode != nil && (byCode.Params.Has("state") || byCode.Redeemed || proves(byCode)) {
		return byCode
	}
	return cmp.Or(f.Site.authorizations.find(func(a *Authorization) bool {
		return !a.Redeemed && (byCode != nil || a.Code == "") && proves(a)
	}), byCode)
}

func (f *Flow) learnTokens(x *Exchange, g *Grant) {
	reply := x.Object()
	g.At, g.Issuer, g.Reply = x.End(), x.Issuer.ID(), reply
	g.AccessToken, g.RefreshToken = x.Field("access_token"), cmp.Or(x.Field("refresh_token"), g.RefreshToken)
	forIdentity := x.Authorization != nil && x.Authorization.ForIdentityOnly() && g.Resource == "" && reply["id_token"] != nil
	if g.AccessToken == "" || x.Issuer.Unrelated || forIdentity {
		return
	}
	if life, err := strconv.ParseInt(strings.Trim(string(reply["expires_in"]), `"`), 10, 48); err == nil && life > 0 {
		g.Expiry = time.Unix(g.At.Unix()+life, 0)
	}
	proof, err := dpop.Parse(x.RequestHeader.Get(dpop.Header))
	if g.Proved = err == nil; g.Proved && strings.EqualFold(x.Field("token_type"), dpop.Scheme) {
		g.Key = proof.Thumbprint
	}
	x.Token = NewToken(g.AccessToken, g)
	switch claimed := x.Token.ClaimedScopes(); {
	case strings.HasPrefix(string(reply["scope"]), `"`):
		g.Scopes.Granted = scopeList(reply.Text("scope"))
	case claimed != nil:
		g.Scopes.Granted = claimed
	case g.Scopes.Granted == nil && len(g.Scopes.Asked) > 0:
		g.Scopes.Granted = g.Scopes.Asked // silence means that all was granted (RFC 6749 §5.1)
	}
	f.Site.grants.add(g)
}

func (f *Flow) advanceGrant(x *Exchange) {
	if a := x.Authorization; a != nil && x.TokenRefused() {
		a.Refused = cmp.Or(a.Refused, x)
	} else if a != nil {
		a.Redeemed = true
	}
	if x.Token != nil {
		f.Unsent = x
	}
}
