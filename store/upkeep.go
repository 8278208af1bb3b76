package store

import (
	"context"
	"database/sql"
	"time"
)

// Sweep deletes what expired before now. SQLite reuses the freed pages, so the file stops growing.
func (s *Store) Sweep(ctx context.Context, now time.Time) error {
	// In small batches, so that a request's write never waits long behind a backlog.
	const batch = 500
	for _, statement := range []string{
		`DELETE FROM codes WHERE hash IN (SELECT hash FROM codes WHERE expires_at < ? LIMIT ?)`,
		`DELETE FROM refresh_tokens WHERE hash IN (SELECT hash FROM refresh_tokens WHERE expires_at < ? LIMIT ?)`,
		`DELETE FROM grants WHERE rowid IN (SELECT rowid FROM grants WHERE expires_at < ? LIMIT ?)`,
		`DELETE FROM revoked_tokens WHERE id IN (SELECT id FROM revoked_tokens WHERE expires_at < ? LIMIT ?)`,
		`DELETE FROM used_assertions WHERE (client_id, id) IN
			(SELECT client_id, id FROM used_assertions WHERE expires_at < ? LIMIT ?)`,
	} {
		for deleted := int64(batch); deleted == batch; {
			result, err := s.writer.ExecContext(ctx, statement, now.UnixMilli(), batch)
			if err != nil {
				return err
			}
			if deleted, err = result.RowsAffected(); err != nil {
				return err
			}
		}
	}
	return nil
}

// Reset returns gifts, clients and grants to those of a new database.
// Keys and settings stay, and so do the records that keep a revoked token or a used assertion out.
func (s *Store) Reset(ctx context.Context) error {
	return s.write(ctx, func(tx *sql.Tx) error {
		_, err := tx.ExecContext(ctx, `DELETE FROM codes; DELETE FROM refresh_tokens; DELETE FROM grants;
			DELETE FROM clients; DELETE FROM gifts; DELETE FROM gift_counts; DELETE FROM sqlite_sequence;`+seedSQL)
		return err
	})
}
