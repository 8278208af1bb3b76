package resource

import (
	"net/http"
	"regexp"
	"slices"
	"strings"

	"authlab/internal/finding"
	"authlab/internal/limit"
	"authlab/internal/oauth/bearer"
	"authlab/internal/oauth/jwtutil"
	"authlab/internal/oauth/protected"
)

// A guard cannot tell whether it was set up by flags or in Go, so its advice names both.
const (
	useIntrospection = "start authlab with --verify introspect, --introspect-client-id and --introspect-client-secret (in Go, Options.Introspection)"
	acceptAudience   = "name it with --audience (in Go, Options.Audiences); every server that takes that aud then shares its tokens"
)

// registeredSecret is the shape of the secrets that the built-in issuer gives out.
var registeredSecret = regexp.MustCompile(`^[A-Z2-7]{52}$`)

// explain words a refusal of check from what came. It decides nothing: the answer stays a 401.
func (g *Guard) explain(r *http.Request, c *claims, err error) error {
	refusal, token := finding.From(err), g.token(r.Header)
	switch {
	case refusal.Status != http.StatusUnauthorized || token == "" || len(token) > limit.Token:
		return err
	case len(r.Header.Values("Authorization")) > 1:
		return refusal.Because("The request has several Authorization headers.", bearer.SendOneHeader)
	case c != nil && refusal.Code != finding.AudienceMismatch.Code:
		return g.explainClaims(refusal, c)
	}
	if mistaken := bearer.Mistaken(token); mistaken != nil {
		switch refusal.Code {
		case finding.TokenTypeWrong.Code, finding.AudienceMismatch.Code, finding.SignatureInvalid.Code:
			return refusal.Because(mistaken.Summary, mistaken.Fix)
		}
		return mistaken
	}
	if c != nil {
		return g.explainAudience(refusal, c)
	}
	if said := jwtutil.Peek(token); said != nil {
		return g.explainUnverified(refusal, said)
	}
	return g.explainOpaque(refusal, token)
}

func (g *Guard) explainOpaque(refusal *finding.Refusal, token string) error {
	const getOne = "Send the access_token from the token response, whole and without quotes. A client's ID, its secret or an API key is not one."
	switch inactive := refusal.Code == finding.TokenRevoked.Code; {
	case !inactive && refusal.Code != finding.TokenMalformed.Code:
		return refusal
	case g.options.BuiltInIssuer && registeredSecret.MatchString(token):
		return bearer.WrongKind(bearer.ClientSecret).Coded(finding.TokenMalformed)
	case g.options.BuiltInIssuer && inactive:
		return refusal.Coded(finding.TokenMalformed).Because("The access token is malformed, and the issuer says that it is inactive.", getOne)
	case g.options.BuiltInIssuer:
		return refusal.Because("The access token is malformed: this issuer's are JWTs, and it is not one.", getOne)
	case g.options.Introspection == nil:
		return refusal.Because("The token is opaque, not a JWT, so this server cannot verify it by itself.",
			"If the issuer's access tokens are opaque, "+useIntrospection+". Otherwise: "+getOne)
	}
	return refusal
}

// explainUnverified reads what a JWT says of itself. That proves nothing, but often tells where it came from.
func (g *Guard) explainUnverified(refusal *finding.Refusal, said *jwtutil.Decoded) error {
	foreign, issuer := !g.options.BuiltInIssuer, said.Claims.Text("iss")
	switch code := refusal.Code; {
	case code == finding.SignatureInvalid.Code && said.Header["nonce"] != nil:
		return refusal.Because("", "The nonce in its header marks a token for Microsoft Graph, which only Graph can verify. Ask for a scope of this server's own API.")
	case issuer != "" && strings.TrimSuffix(issuer, "/") != strings.TrimSuffix(g.issuer.name(), "/"):
		return refusal.Because("", "It says that it is from "+finding.Clip(issuer)+". Get one from "+g.issuer.name()+", the issuer that this server trusts.")
	case foreign && code == finding.AlgorithmRefused.Code && strings.HasPrefix(said.Header.Text("alg"), "HS"):
		return refusal.Because("", "It is signed with a shared secret, which this server does not hold. Have the issuer sign with a key pair, or "+useIntrospection+".")
	case foreign && code == finding.KeyUnknown.Code:
		return refusal.Because("", "Get a new token: the issuer has withdrawn that key, or does not list it at its jwks_uri.")
	case foreign && code == finding.TokenTypeWrong.Code && !g.options.AcceptPlainJWT:
		return refusal.Because("", refusal.Fix+" If the issuer's access tokens have typ JWT or none, set Options.AcceptPlainJWT.")
	}
	return refusal
}

func (g *Guard) explainClaims(refusal *finding.Refusal, c *claims) error {
	switch {
	case refusal.Code == finding.IssuerMismatch.Code && strings.HasPrefix(c.Issuer, "https://sts.windows.net/"):
		return refusal.Because("", "This is an Entra v1 token. Set requestedAccessTokenVersion to 2 in the API's app registration.")
	case refusal.Code == finding.IssuerMismatch.Code && !g.options.BuiltInIssuer:
		return refusal.Because("", "The trusted issuer vouches for it, but under another name. Give this server the name that is in iss, or mend the issuer's own URL setting.")
	case refusal.Code == finding.TokenMalformed.Code && refusal.Summary == finding.TokenMalformed.Summary:
		return refusal.Because("", "The token came whole, so it is the issuer that must send "+refusal.Expected+".")
	}
	return refusal
}

// explainAudience cannot see what the client asked for, so it names each party that may be the cause.
func (g *Guard) explainAudience(refusal *finding.Refusal, c *claims) error {
	ask, own := "Have the client send "+g.id+" as the resource parameter when it asks for the token.", g.described()
	isURL := func(audience string) bool {
		return strings.HasPrefix(audience, "http://") || strings.HasPrefix(audience, "https://")
	}
	switch foreign := !g.options.BuiltInIssuer; {
	case len(c.Audience) == 0:
		if c.active {
			ask = "Check that it is the access_token: an issuer calls a refresh token active too. " + ask
		}
		return refusal.Because("The token has no audience (aud), so nothing says that it is for this server.",
			ask+" If it does, the issuer ignores that parameter: have it put that identifier in aud, in its tokens and introspection responses.")
	case slices.ContainsFunc(c.Audience, func(audience string) bool { return own.Match(audience) != protected.Unrelated }):
		fix := "Have the issuer send exactly " + g.id + "."
		if foreign {
			fix += " It may be repeating the URL that the client calls: connect to that identifier. To accept this spelling, " + acceptAudience + "."
		}
		return refusal.Because("The token's audience (aud) is a URL of this server, but not its identifier.", fix)
	case foreign && !slices.ContainsFunc(c.Audience, isURL):
		return refusal.Because("The token's audience (aud) is one of the issuer's own names, not this server's identifier.",
			"Have the issuer put "+g.id+" in aud. If it cannot, and its name does stand for this server, "+acceptAudience+".")
	}
	return refusal.Because("", ask+" If it does, the issuer's setting or this server's identifier is wrong: make the two equal.")
}

// described returns the resource with the URLs at which it is served.
func (g *Guard) described() protected.Resource {
	own := protected.Resource{ID: g.id}
	origin, _, _ := strings.Cut(g.metadataURL, protected.MetadataPath)
	for _, path := range g.endpoints {
		own.Endpoints = append(own.Endpoints, origin+path)
	}
	return own
}
