package resource

import (
	"cmp"
	"strings"

	// Unlike encoding/json, this fork matches names exactly and refuses a repeated one.
	"github.com/go-jose/go-jose/v4/json"
	"github.com/go-jose/go-jose/v4/jwt"

	"authlab/internal/finding"
	"authlab/internal/oauth/bearer"
	"authlab/internal/oauth/jwtutil"
)

// claims is what a token says (RFC 9068 §2.2), or what introspection says about it (RFC 7662 §2.2).
type claims struct {
	jwt.Claims
	client string
	// userClaim names the member that stood in for sub, if one did.
	userClaim string
	// scopes is shared by the requests that send one token.
	scopes       []string
	confirmation jwtutil.Object
	// markedKind is set if the issuer marked the token as something other than an access token.
	// otherKind is also set if it only looks like one, which counts unless its typ says at+jwt.
	markedKind, otherKind string
	// onlySignIn is set if it names a user and shows no sign of granting anything, like an ID token.
	onlySignIn bool
	// active is set if the issuer has just said so, in which case exp is optional (RFC 7662 §2.2).
	active bool
	// proof says why the claims are believed.
	proof string
}

// parseMembers reads a JSON object. A member that is null counts as absent.
func parseMembers(payload []byte) (jwtutil.Object, error) {
	var members jwtutil.Object
	if err := json.Unmarshal(payload, &members); err != nil {
		return nil, finding.TokenMalformed.Refuse("a JSON object of claims, each named once", err.Error())
	}
	for name, raw := range members {
		if string(raw) == "null" {
			delete(members, name)
		}
	}
	return members, nil
}

// readClaims checks the types of the claims that decide access. An issuer may use any other name as it likes.
func readClaims(members jwtutil.Object) (claims, error) {
	c := claims{markedKind: bearer.MarkedKind(members), otherKind: bearer.OtherKind(members), onlySignIn: bearer.OnlySignIn(members)}
	c.client, _ = firstName(members, "client_id", "azp", "cid", "appid", "clientId")
	c.ID, _ = firstName(members, "jti")
	var scope, scp scopeList
	err := cmp.Or(
		read(members, "iss", &c.Issuer), read(members, "sub", &c.Subject), read(members, "aud", &c.Audience),
		read(members, "exp", &c.Expiry), read(members, "nbf", &c.NotBefore), read(members, "iat", &c.IssuedAt),
		read(members, "scope", &scope), read(members, "scp", &scp), read(members, "cnf", &c.confirmation),
	)
	if c.scopes = scope; len(scope) == 0 {
		c.scopes = scp
	}
	return c, err
}

func read[Value any](members jwtutil.Object, name string, value *Value) error {
	if raw, present := members[name]; present && json.Unmarshal(raw, value) != nil {
		return finding.TokenMalformed.Refuse("claims of the types in RFC 7519", name+" of another type")
	}
	return nil
}

// firstName returns the first of the named members that is an identifier, as text or as a number, and which it was.
func firstName(members jwtutil.Object, names ...string) (value, name string) {
	for _, name := range names {
		if text := members.Text(name); text != "" {
			return text, name
		}
		if raw := string(members[name]); raw != "" && strings.Trim(raw, "0123456789") == "" {
			return raw, name
		}
	}
	return "", ""
}

// scopeList reads scopes as one string, which is the standard, or as a list, which some issuers send.
type scopeList []string

func (s *scopeList) UnmarshalJSON(data []byte) error {
	var text string
	if json.Unmarshal(data, &text) != nil {
		return json.Unmarshal(data, (*[]string)(s))
	}
	*s = strings.FieldsFunc(text, func(r rune) bool { return r == ' ' })
	return nil
}
