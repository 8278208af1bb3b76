package authserver

import (
	"cmp"
	"context"
	"maps"
	"slices"

	"github.com/go-jose/go-jose/v4"

	"authlab/internal/oauth/account"
	"authlab/internal/oauth/jwtutil"
)

// These methods are for whoever runs the server. No endpoint reaches them.

// Sign signs any claims as an access token.
func (s *Server) Sign(claims jwtutil.Object) (string, error) {
	return jwtutil.Sign(s.keys.current().accessSigner, claims)
}

// RotateKey starts signing with a new key and returns its ID. Earlier keys stay published.
func (s *Server) RotateKey(ctx context.Context) (string, error) { return s.keys.rotate(ctx) }

// PublicKeys returns the published keys, the one in use first.
func (s *Server) PublicKeys() []jose.JSONWebKey { return slices.Clone(s.keys.current().public) }

// TokenType returns the typ of access tokens.
func (s *Server) TokenType() string { return s.keys.tokenType }

// SignOutEveryone ends every browser session and unfinished sign-in, and forgets failed ones.
func (s *Server) SignOutEveryone() {
	s.sessions.renewKey()
	s.pending.clear()
	s.failures.clear()
	if s.provider != nil {
		s.provider.SignOutEveryone()
	}
}

// Clients lists the configured clients, and then up to most registered ones, newest first.
func (s *Server) Clients(ctx context.Context, most int) ([]account.Listing, error) {
	clients := slices.SortedFunc(maps.Values(s.known), func(a, b *client) int { return cmp.Compare(a.ID, b.ID) })
	rows, err := s.db.Clients(ctx, most)
	if err != nil {
		return nil, err
	}
	for _, row := range rows {
		registered, err := clientFromRow(row)
		if err != nil {
			return nil, err
		}
		clients = append(clients, registered)
	}
	listings := make([]account.Listing, len(clients))
	for i, c := range clients {
		listings[i] = c.Listing
	}
	return listings, nil
}
