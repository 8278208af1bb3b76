package bearer

import (
	"maps"
	"slices"
	"strings"

	"authlab/internal/finding"
	"authlab/internal/oauth/jwtutil"
	"authlab/internal/text/redact"
)

// The credentials that get sent in an access token's place.
const (
	refreshToken = "a refresh token"
	idToken      = "an ID token"
	code         = "an authorization code"
	logoutToken  = "a logout token"
	idJAG        = "an ID-JAG"
	proof        = "a DPoP proof"
	assertion    = "a client assertion"
	ClientSecret = "a client secret"
)

// MarkedKind says what an issuer has marked claims as, if that is not an access token. Otherwise it returns "".
// No standard claim tells, so issuers have their own: token_use (Cognito, Hydra), token_usage (OpenIddict),
// tokenName (ForgeRock), typ (Keycloak) and more.
func MarkedKind(claims jwtutil.Object) string {
	for _, mark := range marks(claims) {
		if kind := kindNamed(mark); kind != "" {
			return kind
		}
	}
	return ""
}

// OtherKind is [MarkedKind] where no header says at+jwt, so that what only other tokens usually have counts too.
func OtherKind(claims jwtutil.Object) string {
	switch kind := MarkedKind(claims); {
	case kind != "":
		return kind
	case typeWord(claims.Text("type")) == "refresh": // with any other value, type may be the issuer's own business
		return refreshToken
	case has(claims, "at_hash", "c_hash"):
		return idToken
	case has(claims, "nonce") && !has(claims, "scope", "scp") && !slices.ContainsFunc(marks(claims), NamesAccessToken):
		return idToken // some access tokens have a nonce too, but they have scopes
	}
	return ""
}

func marks(claims jwtutil.Object) (values []string) {
	for _, name := range slices.Sorted(maps.Keys(claims)) {
		switch redact.FoldName(name) {
		case "tokenuse", "tokenusage", "tokentype", "tokenname", "tokenkind", "typ", "tty":
			values = append(values, claims.Text(name))
		}
	}
	return values
}

// WrongKind refuses a credential that [OtherKind] has named, and says what to do with it.
func WrongKind(kind string) *finding.Refusal {
	fix := "Send the access_token from the token response."
	switch kind {
	case refreshToken:
		fix = "Send the access_token. A refresh token goes only to the token endpoint, with grant_type=refresh_token, to get a new one."
	case idToken:
		fix = "Send the access_token, not the id_token, which only tells the client who signed in."
	case code:
		fix = "Redeem the code at the token endpoint, with its code_verifier, and send the access_token from that response."
	case idJAG:
		fix = "Redeem it at the authorization server's token endpoint with the jwt-bearer grant, and send the access_token from that response."
	case proof:
		fix = "Send the proof in the DPoP header, and the access token in Authorization."
	case assertion, ClientSecret:
		fix = "Use it at the token endpoint to get an access token, and send that."
	}
	return finding.TokenTypeWrong.Refuse("an access token", kind).Because("This is "+kind+", not an access token.", fix)
}

// kindOfJWT is [OtherKind] for a whole JWT, whose header may tell too.
func kindOfJWT(token *jwtutil.Decoded) string {
	claims := token.Claims
	switch strings.TrimPrefix(strings.ToLower(token.Header.Text("typ")), "application/") {
	case "at+jwt":
		return MarkedKind(claims)
	case "oauth-id-jag+jwt":
		return idJAG
	case "dpop+jwt":
		return proof
	case "client-authentication+jwt":
		return assertion
	case "logout+jwt":
		return logoutToken
	case "rt+jwt":
		return refreshToken
	}
	switch kind := OtherKind(claims); {
	case kind != "" || has(claims, "scope", "scp"):
		return kind
	case claims.Text("iss") != "" && claims.Text("iss") == claims.Text("sub") && has(claims, "jti"):
		return assertion // RFC 7523 §3
	case has(claims, "auth_time") && claims.Text("aud") != "" && !strings.Contains(claims.Text("aud"), ":") && !has(claims, "client_id"):
		return idToken // a sign-in, addressed to a client
	}
	return ""
}

// NamesAccessToken reports whether a token type, however it is spelt, is that of an access token.
func NamesAccessToken(tokenType string) bool {
	return slices.Contains([]string{"bearer", "dpop", "access", "at"}, typeWord(tokenType))
}

func kindNamed(tokenType string) string {
	switch typeWord(tokenType) {
	case "refresh", "offline", "rt":
		return refreshToken
	case "id", "idt", "identity":
		return idToken
	case "code", "authorizationcode":
		return code
	case "devicecode", "usercode":
		return "a device code"
	case "logout":
		return logoutToken
	}
	return ""
}

// typeWord makes one word of Refresh, refresh-token and urn:ietf:params:oauth:token-type:refresh_token.
func typeWord(tokenType string) string {
	return strings.TrimSuffix(redact.FoldName(tokenType[strings.LastIndex(tokenType, ":")+1:]), "token")
}

// has reports whether any of the names is a claim that is not null.
func has(claims jwtutil.Object, names ...string) bool {
	return slices.ContainsFunc(names, func(name string) bool { return claims[name] != nil && string(claims[name]) != "null" })
}
