package stack

import (
	"time"
)

// Config describes a stack. Each field is the command-line flag or config-file key of the same name.
// The zero value is a throw-away stack on free loopback ports.
type Config struct {
	// A port of 0 picks a free one, and the URLs follow.
	MCPPort, AuthPort, ConsolePort int
	// Listen is an IP address to bind in place of loopback.
	Listen string
	// ResourceID and Issuer are public URLs in place of http://localhost:PORT.
	ResourceID, Issuer string
	// PublicURL sets both to one URL, for one tunnel. Whenever the two share an origin, the MCP port serves both servers.
	PublicURL string
	// AllowHosts are other names by which the two servers may be called, as from a container. No URL changes.
	AllowHosts []string
	// AllowOrigins are web origins that may call the two servers, besides loopback ones.
	AllowOrigins []string
	// InsecurePublic keeps the demo passwords, one-click sign-in and AutoApprove off loopback.
	InsecurePublic bool
	// ConsoleToken protects the console, which then binds Listen too.
	ConsoleToken string
	// TLSCert and TLSKey are PEM files with which the two servers speak https.
	TLSCert, TLSKey string
	// CACert is a file of certificates to trust, besides the system's, in all that the stack fetches.
	CACert string

	// DB is the SQLite file. If empty, a temporary one is used and removed by Close.
	DB string

	// Algorithm is "RS256" (the default), "ES256" or "EdDSA".
	Algorithm string
	// TokenTyp is the typ of access tokens: "at+jwt" (the default) or "JWT".
	TokenTyp string
	// TokenTTL defaults to 15 minutes, and RefreshTTL to 7 days.
	TokenTTL, RefreshTTL time.Duration
	// RefreshGrace is how long a rotated refresh token still works: 30 seconds by default, and not at all if negative.
	RefreshGrace time.Duration
	// AutoApprove names a user who approves every request, with no pages.
	AutoApprove string
	// Verify is "jwt" (the default) or "introspect".
	Verify string
	// ScopeChallenge is "403" (the default), "401" or "tool-result".
	ScopeChallenge string
	// InitialScopes are named by the first challenge, and granted when none is asked for. The default is the first scope.
	InitialScopes []string
	// LazyAuth lets initialize and the lists through with no token.
	LazyAuth bool
	// DPoP is "" (off), "optional", "required" or "nonce".
	DPoP string
	// Enterprise adds a company's identity provider, at the issuer's URL plus /idp.
	Enterprise bool
	// Strict refuses the client quirks that a spec forbids.
	Strict bool
	// CIMD accepts client ID metadata documents.
	CIMD bool
	// Faults are on from the start. Each is a name, or NAME=N for N times.
	Faults []string

	// Users and Clients are added to the demo ones, and replace one of the same name.
	Users   []User
	Clients []Client
	// ClientDocuments are client ID metadata documents, as JSON, that are used without being fetched.
	ClientDocuments []string
	// EnterprisePolicy says who may have which scopes from the identity provider. If empty, everyone may have all.
	EnterprisePolicy []EnterpriseRule
	// Resources are other servers that tokens can be issued for.
	Resources []Resource

	// Upstream is an MCP server to protect in place of GiftGenius.
	Upstream string
	// UpstreamHeaders are sent to it with each request. Each is "Name: value".
	UpstreamHeaders []string
	// Command is a stdio MCP server, with its arguments, to protect in place of GiftGenius.
	Command []string
	// ToolScopes gives the scopes that the upstream's tools need. Any other tool needs mcp:tools.
	ToolScopes map[string][]string
	// ExternalIssuer is trusted in place of the built-in authorization server.
	ExternalIssuer string
	// Audiences are accepted as aud besides the resource's identifier, for an external issuer that cannot send that.
	Audiences []string
	// IntrospectClientID and IntrospectClientSecret sign in to the external issuer when Verify is "introspect".
	IntrospectClientID, IntrospectClientSecret string
	// IntrospectURL is its introspection endpoint, if its metadata names none. Verify then defaults to "introspect".
	IntrospectURL string
	// ScopePrefix comes before each scope's name at the external issuer, as "api://gifts/" does at Entra.
	ScopePrefix string
}

// User is someone who can sign in. Only Name is needed: the password then is the name, as for the demo users.
type User struct {
	Name, Password, FullName, Email string
	// Claims is a JSON object, which is added to the user's access tokens, ID tokens and userinfo.
	Claims string
}

// Client is a client that need not register. With a Secret, JWKS or JWKSURI it is confidential.
type Client struct {
	ID, Name, Secret string
	RedirectURIs     []string
	// GrantTypes defaults to all that the other fields make possible, except token exchange.
	GrantTypes []string
	// JWKS is a JWK Set as JSON. It or JWKSURI selects private_key_jwt.
	JWKS, JWKSURI string
	// Claims is a JSON object, which is added to the client's own tokens, those of client credentials.
	Claims string
}

// EnterpriseRule lets some users have some scopes through some clients. An empty Users or Clients means all.
type EnterpriseRule struct {
	Users, Clients, Scopes []string
}

// Resource is a server that verifies the stack's tokens by itself.
type Resource struct {
	ID, Name string
	// Scopes lists all of its scopes. The first is granted when none is asked for.
	Scopes []Scope
}

// Scope is a permission, with the words that the consent page shows for it.
type Scope struct {
	Name, Description string
}
