package bearer

import (
	"maps"
	"slices"
	"strings"

	"authlab/internal/oauth/jwtutil"
)

// The credentials that get sent in an access token's place.
const (
	refreshToken = "a refresh token"
	idToken      = "an ID token"
	code         = "an authorization code"
	logoutToken  = "a logout token"
)

// OtherKind says what claims, or an introspection response, are about if that is not an access token. Otherwise it
// returns "". No standard claim tells, so issuers have their own: token_use (Cognito, Hydra), token_usage (OpenIddict),
// tokenName (ForgeRock), typ (Keycloak) and more.
func OtherKind(claims jwtutil.Object) string {
	saysAccess := false
	for _, name := range slices.Sorted(maps.Keys(claims)) {
		switch mark := fold(name); mark {
		case "tokenuse", "tokenusage", "tokentype", "tokenname", "tokenkind", "typ", "type", "tty":
			value := claims.Text(name)
			if kind := kindNamed(value); kind != "" {
				return kind
			}
			// These two have no other meaning, so an unknown value is not an access token either.
			if value != "" && !NamesAccessToken(value) && (mark == "tokenuse" || mark == "tokenusage") {
				return "a token whose " + name + " is not access"
			}
			saysAccess = saysAccess || NamesAccessToken(value)
		}
	}
	has := func(name string) bool { return claims[name] != nil }
	// Some access tokens have a nonce too, but they have scopes.
	if has("at_hash") || has("c_hash") || has("nonce") && !saysAccess && !has("scope") && !has("scp") {
		return idToken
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
	case "logout":
		return logoutToken
	}
	return ""
}

// typeWord makes one word of Refresh, refresh-token and urn:ietf:params:oauth:token-type:refresh_token.
func typeWord(tokenType string) string {
	return strings.TrimSuffix(fold(tokenType[strings.LastIndex(tokenType, ":")+1:]), "token")
}

// fold makes one name of access_token, accessToken and Access-Token.
func fold(name string) string {
	return strings.Map(func(r rune) rune {
		if r == '_' || r == '-' || r == ' ' {
			return -1
		}
		return r
	}, strings.ToLower(name))
}
