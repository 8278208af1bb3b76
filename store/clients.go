package store

import (
	"context"
	"database/sql"
	"time"

	"authlab/internal/limit"
	"authlab/internal/record"
)

// AddClient stores a registration, or returns record.ErrFull.
func (s *Store) AddClient(ctx context.Context, client record.Client) error {
	// Clients are only ever deleted all at once, so the highest seq is their number.
	result, err := s.writer.ExecContext(ctx, `INSERT INTO clients (id, secret_hash, metadata, created_at)
		SELECT ?, ?, ?, ? WHERE coalesce((SELECT max(seq) FROM clients), 0) < ?`,
		client.ID, client.SecretHash, client.Metadata, time.Now().UnixMilli(), limit.Clients)
	return changed(result, err, record.ErrFull)
}

// Client returns a registration, or record.ErrNotFound.
func (s *Store) Client(ctx context.Context, id string) (record.Client, error) {
	client := record.Client{ID: id}
	err := s.readers.QueryRowContext(ctx, `SELECT secret_hash, metadata FROM clients WHERE id = ?`, id).
		Scan(&client.SecretHash, &client.Metadata)
	return client, orNotFound(err)
}

// Clients returns up to most registrations, newest first.
func (s *Store) Clients(ctx context.Context, most int) ([]record.Client, error) {
	rows, err := s.readers.QueryContext(ctx, `SELECT id, secret_hash, metadata FROM clients ORDER BY seq DESC LIMIT ?`, most)
	return collect(rows, err, func(rows *sql.Rows, c *record.Client) error {
		return rows.Scan(&c.ID, &c.SecretHash, &c.Metadata)
	})
}

// SpendAssertion records a client assertion's jti, or returns record.ErrSpent if it was seen before.
func (s *Store) SpendAssertion(ctx context.Context, clientID, id string, expiresAt time.Time) error {
	result, err := s.writer.ExecContext(ctx, `INSERT INTO used_assertions VALUES (?, ?, ?) ON CONFLICT DO NOTHING`,
		clientID, id, expiresAt.UnixMilli())
	return changed(result, err, record.ErrSpent)
}
