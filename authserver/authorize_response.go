package authserver

import (
	"net/http"
	"net/url"
	"strings"

	"github.com/ory/fosite"

	"authlab/internal/dbrow"
	"authlab/internal/finding"
)

// approve has fosite issue a code for what the user granted, and sends it to the client.
func (s *Server) approve(w http.ResponseWriter, r *http.Request, request authorization, who login, scopes []string) error {
	redirect, err := url.Parse(request.redirectURI)
	if err != nil {
		return err
	}
	// Built by hand because fosite's own parser refuses a short state and a free port on localhost.
	approved := fosite.NewAuthorizeRequest()
	approved.Client = fositeClient{client: request.client, resource: request.resource}
	approved.ResponseTypes = fosite.Arguments{"code"}
	approved.RedirectURI = redirect
	approved.RequestedScope, approved.GrantedScope = scopes, scopes
	approved.RequestedAudience, approved.GrantedAudience = []string{request.resource.ID}, []string{request.resource.ID}
	approved.Form = url.Values{"code_challenge": {request.challenge}, "code_challenge_method": {"S256"}}

	ctx := withIssuance(r.Context(), &issuance{code: dbrow.Code{
		RedirectURI: request.redirectURI, Challenge: request.challenge, Nonce: request.nonce, Key: request.codeKey,
		Grant: dbrow.Grant{
			ID: approved.GetID(), ClientID: request.client.ID, Subject: who.user, AuthTime: who.at,
			Resource: request.resource.ID, Scope: strings.Join(scopes, " "),
		},
	}})
	response, err := s.oauth.NewAuthorizeResponse(ctx, approved, &fosite.DefaultSession{Subject: who.user})
	if err != nil {
		return fromFosite(err)
	}
	s.redirect(w, request, url.Values{"code": {response.GetCode()}})
	return nil
}

func (s *Server) redirectRefusal(w http.ResponseWriter, r *http.Request, request authorization, err error) {
	refusal := finding.From(err).Report(r.Context())
	s.redirect(w, request, url.Values{"error": {refusal.OAuth}, "error_description": {refusal.Description()}})
}

// redirect is the only way back to a client, so every answer has iss (RFC 9207) and the state as it came.
// 303 makes the browser drop a posted form; 307 would hand the password to the client (RFC 9700 §4.12).
func (s *Server) redirect(w http.ResponseWriter, request authorization, answer url.Values) {
	answer.Set("iss", s.config.Issuer)
	if request.state != "" {
		answer.Set("state", request.state)
	}
	separator := "?"
	if strings.Contains(request.redirectURI, "?") {
		separator = "&"
	}
	w.Header().Set("Location", request.redirectURI+separator+answer.Encode())
	w.WriteHeader(http.StatusSeeOther)
}
