package traffic

import "authlab/internal/oauth/protected"

// Lab is what authlab knows of its own servers without seeing any traffic.
type Lab struct {
	// Resources are what tokens can be issued for. The first is the lab's own MCP server.
	Resources []protected.Resource
	Issuer    string
	// ExternalIssuer says that the issuer is someone else's, so its exchanges are not seen.
	ExternalIssuer bool
	// IdentityProviderPath is where a company's identity provider would be, on the authorization server's listener.
	IdentityProviderPath string
	// Enterprise says that the identity provider is there.
	Enterprise bool
	ConsoleURL string
	// Exposed says that other machines can reach the lab, so its demo secrets are generated.
	Exposed bool
	// Introspects says that the guard asks the issuer about each token. IntrospectionClient is its client at an external one.
	Introspects         bool
	IntrospectionClient string
}
