package authserver

import (
	"context"
	"net/url"
	"strings"

	"authlab/internal/dbrow"
	"authlab/internal/finding"
	"authlab/internal/oauth/account"
)

// checkClientGrant checks a client credentials grant (RFC 6749 §4.4): a token for the client itself.
// There is no user, so there are no identity scopes, and nothing is stored.
func (s *Server) checkClientGrant(ctx context.Context, c *client, params url.Values) (*issuance, error) {
	if !s.mayUseClientCredentials(c) {
		return nil, finding.GrantNotAllowed.Refuse("a client from the config file, since this server is public", "a "+string(c.Source)+" one")
	}
	resource, err := s.chooseResource(ctx, params, s.config.Resources[0])
	if err != nil {
		return nil, err
	}
	scopes, err := s.chooseFirstScopes(ctx, params, append(resource.ScopeNames(), scopeOffline), resource)
	if err != nil {
		return nil, err
	}
	scopes = within(resource.ScopeNames(), scopes)
	return &issuance{
		client: fositeClient{client: c, resource: resource}, scopes: scopes,
		grant: dbrow.Grant{Subject: account.ClientSubjectPrefix + c.ID},
		form:  url.Values{"grant_type": {grantClient}, "scope": {strings.Join(scopes, " ")}},
	}, nil
}
