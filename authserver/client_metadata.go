package authserver

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/go-jose/go-jose/v4"

	"authlab/internal/finding"
	"authlab/internal/httpio"
	"authlab/internal/limit"
	"authlab/internal/oauth/account"
	"authlab/internal/oauth/jwtutil"
	"authlab/internal/oauth/protected"
)

// decodeMetadata reads a JSON object of client metadata. Unknown fields are ignored (RFC 7591 §2).
func decodeMetadata[Fields any](body []byte, into *Fields, withDPoP bool) error {
	body = bytes.TrimSpace(httpio.TrimBOM(body))
	if err := httpio.CheckJSON(body); err != nil {
		refusal := finding.From(err)
		return finding.MetadataInvalid.Refuse(refusal.Expected, refusal.Got)
	}
	if body[0] != '{' {
		return finding.MetadataInvalid.Refuse("a JSON object", "another JSON value")
	}
	err := json.Unmarshal(body, into)
	if wrong, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		field := wrong.Field[strings.LastIndex(wrong.Field, ".")+1:]
		if field == "dpop_bound_access_tokens" && !withDPoP {
			return nil // unknown to a server without DPoP; the other fields have been read
		}
		return finding.MetadataInvalid.Refuse(field+" of the type that RFC 7591 gives it", "a JSON "+wrong.Value)
	}
	return err
}

// checkMetadata checks a client's metadata and fills in the defaults, wherever the client came from.
func (s *Server) checkMetadata(ctx context.Context, c *client) error {
	c.AuthMethod = cmp.Or(c.AuthMethod, authBasic)
	c.AlwaysDPoP = c.AlwaysDPoP && s.proofs != nil
	c.Contacts = slices.DeleteFunc(c.Contacts, func(contact string) bool { return contact == "" })
	switch {
	case !slices.Contains(authMethods(), c.AuthMethod):
		return finding.MetadataInvalid.Refuse("a token_endpoint_auth_method from "+strings.Join(authMethods(), ", "), c.AuthMethod)
	case len(c.Name) > limit.ClientName:
		return finding.MetadataInvalid.Refuse(fmt.Sprintf("a client_name of at most %d bytes", limit.ClientName), "more")
	case len(c.RedirectURIs) > limit.RedirectURIs:
		return finding.RedirectInvalid.Refuse(fmt.Sprintf("at most %d redirect URIs", limit.RedirectURIs), fmt.Sprint(len(c.RedirectURIs)))
	}
	if err := s.chooseGrantTypes(ctx, c); err != nil {
		return err
	}
	if len(c.RedirectURIs) == 0 && slices.Contains(c.GrantTypes, grantCode) {
		return finding.RedirectInvalid.Refuse("at least one redirect URI", "")
	}
	c.RedirectURIs = append([]string{}, c.RedirectURIs...)
	for _, uri := range c.RedirectURIs {
		if err := s.checkRedirect(ctx, uri); err != nil {
			return err
		}
	}
	return s.checkKeys(ctx, c)
}

func (s *Server) chooseGrantTypes(ctx context.Context, c *client) error {
	asked, askedResponses := c.GrantTypes, c.ResponseTypes
	wantsOwnTokens := slices.Contains(asked, grantClient)
	c.GrantTypes, c.ResponseTypes = nil, []string{}
	// An exchange acts for any user whose token the client sees, so it is not for anyone who registers.
	mayExchange := slices.Contains(asked, grantExchange) && c.Source == account.Configured && !c.public()
	if slices.Contains(asked, grantCode) || !wantsOwnTokens && !mayExchange {
		c.GrantTypes, c.ResponseTypes = []string{grantCode, grantRefresh}, []string{"code"}
	}
	if wantsOwnTokens && s.mayUseClientCredentials(c) {
		c.GrantTypes = append(c.GrantTypes, grantClient)
	}
	if mayExchange {
		c.GrantTypes = append(c.GrantTypes, grantExchange)
	}
	if len(c.GrantTypes) == 0 {
		return finding.MetadataInvalid.Refuse("for client_credentials, a confidential client, and on a public URL one from the config file",
			"a "+string(c.Source)+" client with token_endpoint_auth_method "+c.AuthMethod)
	}
	ignored := append(protected.Missing(c.GrantTypes, asked), protected.Missing(c.ResponseTypes, askedResponses)...)
	if len(ignored) > 0 {
		finding.MetadataIgnored.Note(ctx, "grant types "+strings.Join(c.GrantTypes, " "), strings.Join(ignored, " "))
	}
	return nil
}

// mayUseClientCredentials reports whether a client may get tokens with no user. Anyone can register,
// so on an exposed server that would hand a token to anyone.
func (s *Server) mayUseClientCredentials(c *client) bool {
	return !c.public() && (c.Source == account.Configured || !s.config.Exposed)
}

func (s *Server) checkKeys(ctx context.Context, c *client) error {
	inline := len(c.JWKS) > 0 && string(c.JWKS) != "null"
	switch {
	case c.AuthMethod != authAssertion:
		c.JWKS, c.JWKSURI = nil, "" // never used, so never kept
		return nil
	case inline == (c.JWKSURI != ""):
		return finding.MetadataInvalid.Refuse("either jwks or jwks_uri, for private_key_jwt", "both or neither")
	case !inline:
		c.JWKS = nil
		_, err := s.keyFetcher(c)
		if finding.ClientDocumentRefused.Is(err) {
			finding.MetadataIgnored.Refuse(finding.From(err).Expected, finding.From(err).Got).About("jwks_uri").Note(ctx)
			return nil
		}
		return err
	}
	keys, err := jwtutil.PublicKeys(c.JWKS)
	if err != nil {
		return finding.MetadataInvalid.Refuse("jwks with the client's public keys", err.Error())
	}
	c.JWKS, err = json.Marshal(jose.JSONWebKeySet{Keys: keys})
	return err
}
