package main

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"net/url"
	"strings"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"
	"github.com/modelcontextprotocol/go-sdk/auth"
)

type claims struct {
	jwt.Claims
	Scope string `json:"scope"`
}

func (s settings) verify(ctx context.Context, token string, _ *http.Request) (*auth.TokenInfo, error) {
	read := s.checkSignature
	if s.Tokens == "opaque" {
		read = s.introspect
	}
	var c claims
	if read(ctx, token, &c) != nil || c.ValidateWithLeeway(jwt.Expected{Issuer: s.Issuer, AnyAudience: jwt.Audience{s.URL, s.URL + "/"}}, 0) != nil {
		return nil, auth.ErrInvalidToken
	}
	info := &auth.TokenInfo{Scopes: strings.Fields(c.Scope), Expiration: c.Expiry.Time(), Extra: map[string]any{"user": c.Subject}}
	if s.BindsSessions {
		info.UserID = c.Subject
	}
	return info, nil
}

func (s settings) checkSignature(ctx context.Context, token string, c *claims) error {
	signed, err := jwt.ParseSigned(token, []jose.SignatureAlgorithm{jose.ES256, jose.RS256})
	if err != nil {
		return err
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, s.KeysURL, nil)
	if err != nil {
		return err
	}
	var keys jose.JSONWebKeySet
	if err := fetch(request, &keys); err != nil {
		return err
	}
	return signed.Claims(keys, c)
}

// introspect leaves c empty for an inactive token, which then fails for its issuer.
func (s settings) introspect(ctx context.Context, token string, c *claims) error {
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, s.IntrospectionURL, strings.NewReader("token="+url.QueryEscape(token)))
	if err != nil {
		return err
	}
	request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	request.SetBasicAuth(s.Introspector.ID, s.Introspector.Secret)
	return fetch(request, c)
}

func fetch[T claims | jose.JSONWebKeySet](request *http.Request, reply *T) error {
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return err
	}
	return errors.Join(json.NewDecoder(response.Body).Decode(reply), response.Body.Close())
}
