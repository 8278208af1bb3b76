package store

import (
	"context"
	"database/sql"
	"time"

	"authlab/internal/dbrow"
	"authlab/internal/limit"
)

// AddClient stores a registration, or returns dbrow.ErrFull.
func (s *Store) AddClient(ctx context.Context, client dbrow.Client) error {
	// Clients are only ever deleted all at once, so the highest seq is their number.
	result, err := s.writer.ExecContext(ctx, `INSERT INTO clients (id, secret_hash, metadata, created_at)
		SELECT ?, ?, ?, ? WHERE coalesce((SELECT max(seq) FROM clients), 0) < ?`,
		client.ID, client.SecretHash, client.Metadata, time.Now().UnixMilli(), limit.Clients)
	return changed(result, err, dbrow.ErrFull)
}

// Client returns a registration, or dbrow.ErrNotFound.
func (s *Store) Client(ctx context.Context, id string) (dbrow.Client, error) {
	client := dbrow.Client{ID: id}
	err := s.readers.QueryRowContext(ctx, `SELECT secret_hash, metadata FROM clients WHERE id = ?`, id).
		Scan(&client.SecretHash, &client.Metadata)
	return client, orNotFound(err)
}

// Clients returns up to most registrations, newest first.
func (s *Store) Clients(ctx context.Context, most int) ([]dbrow.Client, error) {
	rows, err := s.readers.QueryContext(ctx, `SELECT id, secret_hash, metadata FROM clients ORDER BY seq DESC LIMIT ?`, most)
	return collect(rows, err, func(rows *sql.Rows, c *dbrow.Client) error {
		return rows.Scan(&c.ID, &c.SecretHash, &c.Metadata)
	})
}

// SpendAssertion records a client assertion's jti, or returns dbrow.ErrSpent if it was seen before.
func (s *Store) SpendAssertion(ctx context.Context, clientID, id string, expiresAt time.Time) error {
	result, err := s.writer.ExecContext(ctx, `INSERT INTO used_assertions VALUES (?, ?, ?) ON CONFLICT DO NOTHING`,
		clientID, id, expiresAt.UnixMilli())
	return changed(result, err, dbrow.ErrSpent)
}
