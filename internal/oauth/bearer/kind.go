package bearer

import (
	"maps"
	"slices"
	"strings"

	"authlab/internal/finding"
	"authlab/internal/oauth/jwtutil"
	"authlab/internal/text/fold"
)

// The other credentials that an issuer may mark as such, or call active.
const (
	RefreshToken = "a refresh token"
	IDToken      = "an ID token"
	Code         = "an authorization code"
	LogoutToken  = "a logout token"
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
		return RefreshToken
	case HasAny(claims, "at_hash", "c_hash"):
		return IDToken
	case HasAny(claims, "nonce") && !HasAny(claims, "scope", "scp") && !slices.ContainsFunc(marks(claims), NamesAccessToken):
		return IDToken // some access tokens have a nonce too, but they have scopes
	}
	return ""
}

// OnlySignIn reports whether claims are a user's, with no scope, no role and no mark of an access token.
// An ID token need have neither nonce nor at_hash, so where its aud is accepted, nothing else tells it apart.
func OnlySignIn(claims jwtutil.Object) bool {
	subject := claims.Text("sub")
	isClient := subject == "" || claims.Text("idtyp") == "app" || claims.Text("gty") == "client-credentials" ||
		slices.ContainsFunc([]string{"client_id", "azp", "cid", "appid"}, func(name string) bool { return claims.Text(name) == subject })
	return !isClient && !HasAny(claims, "scope", "scp", "roles", "role", "permissions") && !slices.ContainsFunc(marks(claims), NamesAccessToken)
}

func marks(claims jwtutil.Object) (values []string) {
	for _, name := range slices.Sorted(maps.Keys(claims)) {
		switch fold.Name(name) {
		case "tokenuse", "tokenusage", "tokentype", "tokenname", "tokenkind", "typ", "tty":
			values = append(values, claims.Text(name))
		}
	}
	return values
}

// WrongKind refuses another kind of credential, such as [OtherKind] names.
func WrongKind(kind string) *finding.Refusal {
	fix := "Send the access_token from the token response."
	switch kind {
	case RefreshToken:
		fix = "Send the access_token. A refresh token goes only to the token endpoint, with grant_type=refresh_token, to get a new one."
	case IDToken:
		fix = "Send the access_token, not the id_token, which only tells the client who signed in."
	case Code:
		fix = "Redeem the code at the token endpoint, with its code_verifier, and send the access_token from that response."
	}
	return finding.TokenTypeWrong.Refuse("an access token", kind).Because("This is "+kind+", not an access token.", fix)
}

// NamesAccessToken reports whether a token type, however it is spelled, is that of an access token.
func NamesAccessToken(tokenType string) bool {
	return slices.Contains([]string{"bearer", "dpop", "access", "at"}, typeWord(tokenType))
}

func kindNamed(tokenType string) string {
	switch typeWord(tokenType) {
	case "refresh", "offline", "rt":
		return RefreshToken
	case "id", "idt", "identity":
		return IDToken
	case "code", "authorizationcode":
		return Code
	case "devicecode", "usercode":
		return "a device code"
	case "logout":
		return LogoutToken
	}
	return ""
}

// typeWord makes one word of Refresh, refresh-token and urn:ietf:params:oauth:token-type:refresh_token.
func typeWord(tokenType string) string {
	return strings.TrimSuffix(fold.Name(tokenType[strings.LastIndex(tokenType, ":")+1:]), "token")
}

// HasAny reports whether any of the names is a claim that is not null.
func HasAny(claims jwtutil.Object, names ...string) bool {
	return slices.ContainsFunc(names, func(name string) bool { return claims[name] != nil && string(claims[name]) != "null" })
}
