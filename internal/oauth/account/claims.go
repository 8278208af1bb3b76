package account

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"authlab/internal/oauth/bearer"
	"authlab/internal/oauth/jwtutil"
)

// protocolClaims are set by the authorization server, or decide what a token is and what it allows.
var protocolClaims = []string{
	"iss", "sub", "aud", "exp", "nbf", "iat", "jti", "client_id", "azp", "scope", "scp", "cnf", "act", "may_act",
	"nonce", "auth_time", "at_hash", "c_hash", "s_hash", "active", "token_type", "grant_id", "exchanged_from",
}

// CheckClaim refuses a claim that cannot be configured for a user or a client.
func CheckClaim(name string, value json.RawMessage) error {
	// Some JSON parsers, Go's among them, take SUB for sub.
	sameName := func(owned string) bool { return strings.EqualFold(owned, name) }
	switch kind := bearer.OtherKind(jwtutil.Object{name: value}); {
	case name == "" || name != strings.TrimSpace(name):
		return fmt.Errorf("%q is not a claim's name: it needs some text, with no space around it", name)
	case slices.ContainsFunc(protocolClaims, sameName):
		return fmt.Errorf("the claim %s belongs to the protocol, and cannot be configured; use a name of your own, such as roles", name)
	case kind != "":
		return fmt.Errorf("this would mark each access token as %s, which servers refuse", kind)
	}
	return nil
}
