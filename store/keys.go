package store

import (
	"context"
	"database/sql"
	"errors"
	"time"

	"authlab/internal/dbrow"
)

// Keys returns the signing keys, newest first.
func (s *Store) Keys(ctx context.Context) ([]dbrow.Key, error) {
	rows, err := s.readers.QueryContext(ctx, `SELECT id, algorithm, pkcs8 FROM signing_keys ORDER BY seq DESC`)
	return collect(rows, err, func(rows *sql.Rows, k *dbrow.Key) error {
		return rows.Scan(&k.ID, &k.Algorithm, &k.PKCS8)
	})
}

// AddKey stores a signing key and forgets all but the newest keep.
func (s *Store) AddKey(ctx context.Context, key dbrow.Key, keep int) error {
	return s.write(ctx, func(tx *sql.Tx) error {
		if _, err := tx.ExecContext(ctx, `INSERT INTO signing_keys (id, algorithm, pkcs8, created_at) VALUES (?, ?, ?, ?)`,
			key.ID, key.Algorithm, key.PKCS8, time.Now().UnixMilli()); err != nil {
			return err
		}
		_, err := tx.ExecContext(ctx, `DELETE FROM signing_keys WHERE seq <= (SELECT max(seq) FROM signing_keys) - ?`, keep)
		return err
	})
}

// Setting returns the value kept under name, or "".
func (s *Store) Setting(ctx context.Context, name string) (string, error) {
	var value string
	err := s.readers.QueryRowContext(ctx, `SELECT value FROM settings WHERE name = ?`, name).Scan(&value)
	if errors.Is(err, sql.ErrNoRows) {
		return "", nil
	}
	return value, err
}

// SetSetting keeps value under name.
func (s *Store) SetSetting(ctx context.Context, name, value string) error {
	_, err := s.writer.ExecContext(ctx, `INSERT OR REPLACE INTO settings VALUES (?, ?)`, name, value)
	return err
}
