package resource

import (
	"strings"

	// Unlike encoding/json, this fork matches names exactly and refuses a repeated one.
	"github.com/go-jose/go-jose/v4/json"
	"github.com/go-jose/go-jose/v4/jwt"

	"authlab/internal/finding"
)

// claims is what a token says (RFC 9068 §2.2), or what introspection says about it (RFC 7662 §2.2).
type claims struct {
	jwt.Claims
	ClientID        string           `json:"client_id"`
	AuthorizedParty string           `json:"azp"`
	Scope           scopeList        `json:"scope"`
	SCP             scopeList        `json:"scp"`
	Confirmation    *json.RawMessage `json:"cnf"`

	Active    bool   `json:"active"`
	TokenType string `json:"token_type"`

	AccessTokenHash string `json:"at_hash"`
	Type            string `json:"typ"`
	TokenUse        string `json:"token_use"`

	// proof says why the claims are believed.
	proof string
}

func parseClaims(payload []byte) (claims, error) {
	var c claims
	if err := json.Unmarshal(payload, &c); err != nil {
		return c, finding.TokenMalformed.Refuse("claims of the types in RFC 7519", err.Error())
	}
	return c, nil
}

// scopes returns a copy, because requests with the same token share its lists.
func (c *claims) scopes() []string {
	if c.Scope != nil {
		return append([]string{}, c.Scope...)
	}
	return append([]string{}, c.SCP...)
}

// marksOtherToken knows the marks that issuers without typ at+jwt put on their other tokens.
func (c *claims) marksOtherToken() bool {
	return c.AccessTokenHash != "" || c.TokenUse == "id" || c.Type == "ID" || c.Type == "Refresh" || c.Type == "Offline"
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
