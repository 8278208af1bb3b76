package stack

import (
	"context"
	"net/http"

	"authlab/internal/labconfig"
	"authlab/internal/oauth/account"
	"authlab/internal/oauth/idjag"
)

func (s *settings) checkEnterprise() error {
	switch {
	case s.Enterprise && s.ExternalIssuer != "":
		return labconfig.Errorf("enterprise", "its grants are redeemed by the built-in authorization server, which --external-issuer turns off")
	case !s.Enterprise && len(s.EnterprisePolicy) > 0:
		return labconfig.Errorf("enterprise-policy", "it applies only with --enterprise")
	}
	return nil
}

// withIdentityProvider returns what the authorization server's listener serves: auth, and the company's provider if there is one.
func (s *Stack) withIdentityProvider(ctx context.Context, settings *settings, auth http.Handler) (http.Handler, error) {
	if !settings.Enterprise {
		return auth, nil
	}
	var rules []account.Rule
	for _, rule := range settings.EnterprisePolicy {
		rules = append(rules, account.Rule(rule))
	}
	s.lab.Info.IdentityProvider = s.lab.Info.Issuer + idjag.ProviderPath
	return s.lab.Auth.AddIdentityProvider(ctx, rules)
}
