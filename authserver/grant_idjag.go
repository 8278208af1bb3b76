package authserver

import (
	"context"
	"net/url"
	"strings"

	"authlab/internal/dbrow"
	"authlab/internal/finding"
	"authlab/internal/oauth/idjag"
	"authlab/internal/oauth/protected"
)

// grantIDJAG is redeemed only by a server that has an identity provider.
const grantIDJAG = idjag.GrantJWTBearer

// withProvider returns the metadata values that are true only with an identity provider.
func (s *Server) withProvider(values ...string) []string {
	if s.provider == nil {
		return nil
	}
	return values
}

// checkIDJAGGrant checks an ID-JAG (RFC 7523 §2.1; ID-JAG §4.4). The company has decided, so nobody is asked
// for consent. Nothing is stored and there is no refresh token: the client must go back to the provider,
// which keeps the company in charge.
func (s *Server) checkIDJAGGrant(ctx context.Context, c *client, params url.Values) (*issuance, error) {
	if c.public() {
		return nil, finding.IDJAGClientPublic.Refuse("a client with a secret or keys", "the public client "+c.ID)
	}
	assertion, err := required(params, "assertion")
	if err != nil {
		return nil, err
	}
	trust := idjag.Trust{Provider: s.provider.config.Issuer, Keys: s.provider.PublicKeys(), Audience: s.config.Issuer}
	grant, err := trust.Verify(assertion, c.ID)
	if err != nil {
		return nil, err
	}
	if user, _ := s.findUser(grant.Subject); user.Name != grant.Subject {
		return nil, finding.GrantInvalid.Refuse("an ID-JAG for a current user", "one for "+grant.Subject).Because("The ID-JAG's user has no account here.", "")
	}
	resource, err := s.idJAGResource(ctx, params, grant)
	if err != nil {
		return nil, err
	}
	scopes := within(strings.Fields(grant.Scope), resource.ScopeNames())
	if asked := protected.Missing([]string{scopeOffline}, strings.Fields(params.Get("scope"))); len(asked) > 0 {
		if len(protected.Missing(scopes, asked)) > 0 {
			return nil, finding.IDJAGScopeWider.Refuse("no more than "+strings.Join(scopes, " "), params.Get("scope"))
		}
		scopes = within(asked, scopes)
	}
	return &issuance{
		client: fositeClient{client: c, resource: resource}, scopes: scopes, boundTo: grant.Confirmation.Thumbprint,
		grant: dbrow.Grant{Subject: grant.Subject}, form: url.Values{"grant_type": {grantIDJAG}},
	}, nil
}

// idJAGResource returns the ID-JAG's resource. The request need not name it again, and cannot name another.
func (s *Server) idJAGResource(ctx context.Context, params url.Values, grant idjag.Claims) (protected.Resource, error) {
	granted, spelling := protected.Find(s.config.Resources, grant.Resource)
	if spelling != protected.Exact {
		return granted, finding.IDJAGResourceMismatch.Refuse(protected.IDs(s.config.Resources), grant.Resource).
			As(finding.GrantInvalid.Status, finding.GrantInvalid.OAuth)
	}
	for _, name := range params["resource"] {
		if named, _ := protected.Find(s.config.Resources, name); named.ID != granted.ID {
			return granted, finding.IDJAGResourceMismatch.Refuse("the ID-JAG's resource, "+granted.ID, name)
		}
	}
	if !params.Has("resource") {
		return granted, nil
	}
	return s.chooseResource(ctx, params, granted)
}

// asIDJAGRefusal gives a missing proof the error that the draft's "Proof-of-Possession During ID-JAG Exchange" asks for.
func asIDJAGRefusal(grantType string, err error) error {
	if grantType != grantIDJAG || !finding.DPoPProofMissing.Is(err) {
		return err
	}
	return finding.From(err).As(finding.GrantInvalid.Status, finding.GrantInvalid.OAuth)
}
