package labconfig

import "time"

// The defaults that the command line shows and the stack applies.
const (
	MCPPort     = 3000
	AuthPort    = 4000
	ConsolePort = 4001

	Algorithm    = "RS256"
	TokenType    = "at+jwt"
	TokenTTL     = 15 * time.Minute
	RefreshTTL   = 7 * 24 * time.Hour
	RefreshGrace = 30 * time.Second

	// TokenTypePlain is the other typ that access tokens can have. ID tokens always have it.
	TokenTypePlain = "JWT"

	VerifyJWT        = "jwt"
	VerifyIntrospect = "introspect"
)

// Algorithms lists the algorithms that tokens can be signed with.
func Algorithms() []string { return []string{Algorithm, "ES256", "EdDSA"} }
