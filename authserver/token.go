package authserver

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/ory/fosite"

	"authlab/internal/dbrow"
	"authlab/internal/finding"
	"authlab/internal/httpio"
	"authlab/internal/oauth/idjag"
)

const (
	grantCode    = "authorization_code"
	grantRefresh = "refresh_token"
	grantClient  = "client_credentials"
	// grantExchange is only for configured clients that list it.
	grantExchange = idjag.GrantExchange
)

// grantTypes lists the grants that can succeed.
func (s *Server) grantTypes() []string {
	grants := append([]string{grantCode, grantRefresh, grantClient}, s.withProvider(grantIDJAG)...)
	if len(s.config.Resources) > 1 {
		grants = append(grants, grantExchange)
	}
	return grants
}

type tokenResponse struct {
	AccessToken  string `json:"access_token"`
	TokenType    string `json:"token_type"`
	ExpiresIn    int64  `json:"expires_in"`
	Scope        string `json:"scope"`
	RefreshToken string `json:"refresh_token,omitempty"`
	IDToken      string `json:"id_token,omitempty"`
	// IssuedTokenType answers a token exchange (RFC 8693 §2.2.1), and Resource an ID-JAG (ID-JAG §4.4.1).
	IssuedTokenType string `json:"issued_token_type,omitempty"`
	Resource        string `json:"resource,omitempty"`
}

// token is the token endpoint (RFC 6749 §3.2). Nothing is spent until every check has passed,
// so a refused request can be corrected and sent again.
func (s *Server) token(w http.ResponseWriter, r *http.Request) error {
	ctx := r.Context()
	params, err := s.readOAuthParams(w, r)
	if err != nil {
		return err
	}
	grantType, err := required(params, "grant_type")
	if err != nil {
		return err
	}
	if !slices.Contains(s.grantTypes(), grantType) && grantType != grantExchange { // which says why it has no target
		return finding.GrantUnsupported.Refuse(strings.Join(s.grantTypes(), ", "), grantType).About("grant_type", s.grantTypes()...)
	}
	proof, err := s.readProof(w, r)
	if err != nil {
		return asIDJAGRefusal(grantType, err)
	}
	c, err := s.authenticate(r, params)
	if err != nil {
		return err
	}
	if err := c.requireGrant(grantType); err != nil {
		return err
	}
	var checked *issuance
	switch grantType {
	case grantCode:
		checked, err = s.checkCodeGrant(ctx, c, params)
	case grantIDJAG:
		checked, err = s.checkIDJAGGrant(ctx, c, params)
	case grantExchange:
		checked, err = s.checkExchangeGrant(ctx, c, params)
	case grantRefresh:
		checked, err = s.checkRefreshGrant(ctx, c, params)
	default:
		checked, err = s.checkClientGrant(ctx, c, params)
	}
	if err != nil {
		return err
	}
	if err := s.bind(checked, proof); err != nil {
		return asIDJAGRefusal(grantType, err)
	}
	response, err := s.issue(ctx, checked)
	if err != nil {
		return s.refuseReuse(ctx, checked, err)
	}
	if !checked.rotatedAt.IsZero() {
		finding.RefreshInGrace.Note(ctx, "the newest refresh token", "one replaced "+time.Since(checked.rotatedAt).Round(time.Millisecond).String()+" ago")
	}
	w.Header().Set("Pragma", "no-cache")
	httpio.JSON(w, http.StatusOK, response)
	return nil
}

// issue runs a checked request through fosite.
func (s *Server) issue(ctx context.Context, checked *issuance) (tokenResponse, error) {
	checked.issuedAt = time.Now().Unix()
	usual := checked.issuedAt + int64(s.config.TokenTTL.Seconds())
	checked.validUntil = min(usual, cmp.Or(checked.validUntil, usual))
	ctx = withIssuance(ctx, checked)
	parsed := &http.Request{Method: http.MethodPost, Header: http.Header{}, Form: url.Values{}, PostForm: checked.form}
	request, err := s.oauth.NewAccessRequest(ctx, parsed, &fosite.DefaultSession{})
	if err != nil {
		return tokenResponse{}, err
	}
	issued, err := s.oauth.NewAccessResponse(ctx, request)
	if err != nil {
		return tokenResponse{}, err
	}
	response := tokenResponse{
		AccessToken: issued.GetAccessToken(), TokenType: tokenType(checked.confirmation),
		ExpiresIn: checked.validUntil - checked.issuedAt, Scope: strings.Join(checked.scopes, " "),
	}
	switch checked.form.Get("grant_type") {
	case grantExchange:
		response.IssuedTokenType = tokenTypeAccess
	case grantIDJAG:
		response.Resource = checked.client.resource.ID
	}
	response.RefreshToken, _ = issued.GetExtra("refresh_token").(string)
	if slices.Contains(checked.scopes, scopeOpenID) {
		response.IDToken, err = s.idToken(checked, response.AccessToken)
	}
	return response, err
}

// refuseReuse handles a code or refresh token that turned out to be spent. Only a request that passed every
// other check gets this far, so two parties really hold it, and the grant is revoked for both.
func (s *Server) refuseReuse(ctx context.Context, checked *issuance, err error) error {
	switch {
	case errors.Is(err, dbrow.ErrRevoked):
		return revokedGrant()
	case !errors.Is(err, dbrow.ErrSpent):
		return fromFosite(err)
	}
	// Hanging up must not be a way to replay without consequence.
	if err := s.db.RevokeGrant(context.WithoutCancel(ctx), checked.grant.ID); err != nil && !errors.Is(err, dbrow.ErrNotFound) {
		return err
	}
	if checked.form.Has("code") {
		return finding.CodeReused.Refuse("a code that has not been redeemed", "one that has")
	}
	return finding.RefreshReused.Refuse("the newest refresh token", "one that was replaced, with a grace period of "+s.config.RefreshGrace.String())
}

// checkGrant holds what the code and refresh grants share: the grant is this client's, is live, and is for this resource.
func (s *Server) checkGrant(ctx context.Context, c *client, grant dbrow.Grant, params url.Values) (*issuance, error) {
	switch user, _ := s.findUser(grant.Subject); {
	case grant.ClientID != c.ID:
		return nil, finding.GrantInvalid.Refuse("a grant issued to "+c.ID, "another client's").
			Because("The code or refresh token was issued to another client.", "Use one client_id throughout. If the client has registered again since, authorize again.")
	case grant.Revoked:
		return nil, revokedGrant()
	case user.Name != grant.Subject:
		return nil, finding.GrantInvalid.Refuse("a grant by a current user", "one by "+grant.Subject+", who has been removed")
	}
	resource, err := s.grantResource(ctx, params, grant)
	return &issuance{
		client: fositeClient{client: c, resource: resource}, grant: grant,
		scopes: within(userScopes(resource), strings.Fields(grant.Scope)),
	}, err
}

func revokedGrant() error {
	return finding.GrantInvalid.Refuse("a live grant", "one that was revoked").
		Because("The grant was revoked: on request, or because its code or a refresh token was used twice.", "")
}
