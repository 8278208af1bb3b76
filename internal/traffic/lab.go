package traffic

import (
	"authlab/internal/oauth/protected"
	"authlab/internal/text/redact"
)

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
	// Secrets are configured values that authlab sends to another server, which may repeat them in a reply.
	Secrets []string
}

// WithoutSecrets returns the exchange with none of the lab's Secrets in its reply or its findings.
func (l *Lab) WithoutSecrets(x *Exchange) *Exchange {
	if len(l.Secrets) == 0 {
		return x
	}
	clean, hide := x.Clone(), redact.New(l.Secrets...).Known
	clean.Body, clean.Header = hide(x.Body), x.Header.Clone()
	for _, values := range clean.Header {
		for i, value := range values {
			values[i] = hide(value)
		}
	}
	for i, f := range clean.Findings {
		clean.Findings[i] = f.Edited(hide)
	}
	return clean
}
