package authserver

import (
	"context"
	"errors"
	"net/url"
	"slices"
	"strings"

	"authlab/internal/dbrow"
	"authlab/internal/finding"
	"authlab/internal/oauth/account"
	"authlab/internal/oauth/protected"
)

// The token types of RFC 8693 §3. Our access tokens are both.
const (
	tokenTypeAccess = "urn:ietf:params:oauth:token-type:access_token"
	tokenTypeJWT    = "urn:ietf:params:oauth:token-type:jwt"
)

// delegation holds the claims that only an exchanged token has.
type delegation struct {
	Actor *actor `json:"act,omitempty"`
	// ExchangedFrom lists the audiences of the tokens that it came from, the first one first.
	ExchangedFrom []string `json:"exchanged_from,omitempty"`
}

// actor is the client that acts for the subject, and those that did before it (RFC 8693 §4.1).
type actor struct {
	Subject  string `json:"sub"`
	ClientID string `json:"client_id,omitempty"`
	Earlier  *actor `json:"act,omitempty"`
}

// checkExchangeGrant checks a token exchange (RFC 8693). A server that was sent a user's access token gets one for
// the server behind it, in place of passing the first on. The new token ends with the old one's expiry and grant.
func (s *Server) checkExchangeGrant(ctx context.Context, c *client, params url.Values) (*issuance, error) {
	if err := checkTokenTypes(params, []string{tokenTypeAccess, ""}, []string{tokenTypeAccess, tokenTypeJWT}); err != nil {
		return nil, err
	}
	subject, err := s.readSubjectToken(ctx, params)
	if err != nil {
		return nil, err
	}
	earlier := slices.Concat(subject.ExchangedFrom, subject.Audience)
	resource, err := s.exchangeTarget(ctx, params, earlier)
	if err != nil {
		return nil, err
	}
	scopes, err := exchangeScopes(ctx, params, resource)
	return &issuance{
		client: fositeClient{client: c, resource: resource}, scopes: scopes, validUntil: subject.Expiry.Time().Unix(),
		grant: dbrow.Grant{ID: subject.all.Text("grant_id"), Subject: subject.Subject},
		delegation: delegation{
			Actor: &actor{Subject: account.ClientSubjectPrefix + c.ID, ClientID: c.ID, Earlier: subject.Actor}, ExchangedFrom: earlier,
		},
		form: url.Values{"grant_type": {grantExchange}},
	}, err
}

// checkTokenTypes holds an exchange to the types that its issuer takes. The first of each list is the usual one.
func checkTokenTypes(params url.Values, requested, subject []string) error {
	switch {
	case !slices.Contains(requested, params.Get("requested_token_type")):
		return finding.ParameterInvalid.Refuse("requested_token_type "+requested[0], params.Get("requested_token_type"))
	case !slices.Contains(subject, params.Get("subject_token_type")):
		return finding.ParameterInvalid.Refuse("subject_token_type "+subject[0], params.Get("subject_token_type"))
	case params.Has("actor_token") || params.Has("actor_token_type"):
		return finding.ParameterInvalid.Refuse("no actor_token", "one, or its type").
			Because("This server takes no actor_token: the actor is the client that authenticates.", "Leave out actor_token and actor_token_type.")
	}
	return nil
}

func (s *Server) readSubjectToken(ctx context.Context, params url.Values) (liveToken, error) {
	raw, err := required(params, "subject_token")
	if err != nil {
		return liveToken{}, err
	}
	token, err := s.readAccessToken(ctx, raw)
	if _, spelling := protected.Find(s.config.Resources, strings.Join(token.Audience, " ")); err == nil && spelling != protected.Exact {
		err = finding.AudienceMismatch.Refuse("a token for "+protected.IDs(s.config.Resources), "one for "+strings.Join(token.Audience, " "))
	}
	if err == nil && token.Subject == "" {
		err = finding.TokenMalformed.Refuse("a sub claim", "no sub claim")
	}
	if reason, refused := errors.AsType[*finding.Refusal](err); refused {
		err = finding.SubjectTokenInvalid.Refuse(reason.Expected, reason.Got).Because(
			"The subject_token is not a live access token from this server.",
			"Send the access token that your server was called with. If that has expired or was revoked, answer your caller with a 401.")
	}
	return token, err
}

// exchangeTarget returns the resource that the request names, as resource or as audience. It is never an earlier one:
// by one exchange or by several, a token could otherwise come back with wider scopes, or without its DPoP key.
func (s *Server) exchangeTarget(ctx context.Context, params url.Values, earlier []string) (protected.Resource, error) {
	names := slices.Concat(params["resource"], params["audience"])
	if len(names) == 0 {
		return protected.Resource{}, finding.ExchangeTargetWrong.Refuse("a resource parameter", "")
	}
	resource, err := s.chooseResource(ctx, url.Values{"resource": names}, protected.Resource{})
	if err == nil && slices.Contains(earlier, resource.ID) {
		err = finding.ExchangeTargetWrong.Refuse("a resource other than "+strings.Join(earlier, " and "), resource.ID)
	}
	return resource, err
}

// exchangeScopes returns the resource's scopes that an exchange asks for. No user is there to grant the identity scopes.
func exchangeScopes(ctx context.Context, params url.Values, resource protected.Resource) ([]string, error) {
	asked, err := chooseScopes(ctx, params.Get("scope"), append(resource.ScopeNames(), scopeOffline), resource.InitialScopes())
	return within(resource.ScopeNames(), asked), err
}
