package store

import (
	"context"
	"database/sql"
	"time"

	"authlab/internal/dbrow"
)

const grantColumns = `g.id, g.client_id, g.subject, g.resource, g.scope, g.auth_time, g.created_at, g.expires_at, g.revoked`

// grantFields returns the destinations for grantColumns, followed by more.
func grantFields(g *dbrow.Grant, more ...any) []any {
	return append([]any{
		&g.ID, &g.ClientID, &g.Subject, &g.Resource, &g.Scope,
		millis{&g.AuthTime}, millis{&g.CreatedAt}, millis{&g.ExpiresAt}, &g.Revoked,
	}, more...)
}

// Grant returns a grant, or dbrow.ErrNotFound.
func (s *Store) Grant(ctx context.Context, id string) (dbrow.Grant, error) {
	var grant dbrow.Grant
	err := s.readers.QueryRowContext(ctx, `SELECT `+grantColumns+` FROM grants g WHERE id = ?`, id).Scan(grantFields(&grant)...)
	return grant, orNotFound(err)
}

// Grants returns up to most grants, newest first.
func (s *Store) Grants(ctx context.Context, most int) ([]dbrow.Grant, error) {
	rows, err := s.readers.QueryContext(ctx, `SELECT `+grantColumns+` FROM grants g ORDER BY rowid DESC LIMIT ?`, most)
	return collect(rows, err, func(rows *sql.Rows, g *dbrow.Grant) error { return rows.Scan(grantFields(g)...) })
}

// ConsentedScopes returns the distinct scope strings of a user's live grants to a client at a resource.
func (s *Store) ConsentedScopes(ctx context.Context, clientID, subject, resource string) ([]string, error) {
	rows, err := s.readers.QueryContext(ctx, `SELECT DISTINCT scope FROM grants
		WHERE client_id = ? AND subject = ? AND resource = ? AND NOT revoked AND expires_at > ?`,
		clientID, subject, resource, time.Now().UnixMilli())
	return collect(rows, err, func(rows *sql.Rows, scope *string) error { return rows.Scan(scope) })
}

// HasGrant reports whether any user has a grant to a client.
func (s *Store) HasGrant(ctx context.Context, clientID string) (bool, error) {
	var has bool
	err := s.readers.QueryRowContext(ctx, `SELECT EXISTS (SELECT 1 FROM grants WHERE client_id = ? AND NOT revoked)`, clientID).Scan(&has)
	return has, err
}

// RevokeGrant ends a grant with its code and refresh tokens, or returns dbrow.ErrNotFound.
func (s *Store) RevokeGrant(ctx context.Context, id string) error {
	result, err := s.writer.ExecContext(ctx, `UPDATE grants SET revoked = 1 WHERE id = ?`, id)
	return changed(result, err, dbrow.ErrNotFound)
}

// RevokeAccessToken records one access token as revoked until it would have expired.
func (s *Store) RevokeAccessToken(ctx context.Context, id string, expiresAt time.Time) error {
	_, err := s.writer.ExecContext(ctx, `INSERT INTO revoked_tokens VALUES (?, ?) ON CONFLICT DO NOTHING`, id, expiresAt.UnixMilli())
	return err
}

// AccessTokenRevoked reports whether a token is revoked, itself or through its grant. grantID may be "".
func (s *Store) AccessTokenRevoked(ctx context.Context, id, grantID string) (bool, error) {
	var revoked bool
	err := s.readers.QueryRowContext(ctx, `SELECT EXISTS (SELECT 1 FROM revoked_tokens WHERE id = ?1)
		OR (?2 != '' AND NOT EXISTS (SELECT 1 FROM grants WHERE id = ?2 AND NOT revoked))`, id, grantID).Scan(&revoked)
	return revoked, err
}
