package authserver

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	"authlab/internal/dbrow"
	"authlab/internal/finding"
	"authlab/internal/labconfig"
	"authlab/internal/oauth/account"
	"authlab/internal/oauth/jwtutil"
)

// client is a client from any source.
type client struct {
	account.Listing
	secretHash      string
	redirectPattern *regexp.Regexp
	claims          jwtutil.Object
}

func (c *client) public() bool { return c.AuthMethod == authNone }

func (c *client) requireGrant(grantType string) error {
	// An ID-JAG names its client, and that is the permission.
	if grantType == grantIDJAG || slices.Contains(c.GrantTypes, grantType) {
		return nil
	}
	return finding.GrantNotAllowed.Refuse(strings.Join(c.GrantTypes, " or "), grantType)
}

// findClient looks for a client among the configured ones, the metadata documents and the registrations.
func (s *Server) findClient(ctx context.Context, id string) (*client, error) {
	if c, ok := s.known[id]; ok {
		return c, nil
	}
	if strings.HasPrefix(id, "https://") || strings.HasPrefix(id, "http://") {
		return s.fetchDocument(ctx, id)
	}
	row, err := s.db.Client(ctx, id)
	if errors.Is(err, dbrow.ErrNotFound) {
		return nil, s.unknownClient(id)
	}
	if err != nil {
		return nil, err
	}
	return clientFromRow(row)
}

// unknownClient quotes the ID, unless it is a configured client's secret.
// An exposed server does not look, because the answer would confirm a guessed secret.
func (s *Server) unknownClient(id string) error {
	const expected = "the client_id of a registered client"
	isSecretOf := func(c *client) bool { return equal(hash(id), c.secretHash) }
	if !s.config.Exposed && slices.ContainsFunc(slices.Collect(maps.Values(s.known)), isSecretOf) {
		return finding.ClientUnknown.Refuse(expected, "a client secret").About("client_secret")
	}
	return finding.ClientUnknown.Refuse(expected, id).About("client_id", slices.Sorted(maps.Keys(s.known))...)
}

func clientFromRow(row dbrow.Client) (*client, error) {
	c := &client{Listing: account.Listing{ID: row.ID, Source: account.Registered}, secretHash: row.SecretHash}
	return c, json.Unmarshal([]byte(row.Metadata), &c.Metadata)
}

// loadKnownClients checks configured clients and pinned documents by the rules of registration.
func (s *Server) loadKnownClients(ctx context.Context) (map[string]*client, error) {
	known := map[string]*client{}
	add := func(key string, c *client, err error) error {
		if err != nil {
			refusal := finding.From(err).Explained(ctx)
			return labconfig.Errorf(key, "expected %s; got %s", refusal.Expected, refusal.Got)
		}
		if known[c.ID] != nil {
			return labconfig.Errorf(key, "the client %q is defined twice", c.ID)
		}
		known[c.ID] = c
		return nil
	}
	for _, configured := range s.config.Clients {
		c := &client{Listing: account.Listing{ID: configured.ID, Source: account.Configured, Metadata: configured.Metadata}}
		c.redirectPattern, c.claims = configured.RedirectPattern, configured.Claims
		if configured.Secret != "" {
			c.secretHash = hash(configured.Secret)
		}
		if err := add(configured.Setting, c, s.checkMetadata(ctx, c)); err != nil {
			return nil, err
		}
	}
	for i, document := range s.config.Documents {
		c, err := s.parseDocument(ctx, []byte(document))
		if err := add(fmt.Sprintf("client-documents[%d]", i), c, err); err != nil {
			return nil, err
		}
	}
	return known, nil
}

// hash is how codes, refresh tokens and secrets are stored.
// They are long random strings, so a slow password hash would add only delay.
func hash(secret string) string { return jwtutil.Digest(secret) }
