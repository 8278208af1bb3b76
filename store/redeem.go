package store

import (
	"context"
	"database/sql"
	"time"

	"authlab/internal/dbrow"
)

// AddCode stores a new grant with the code that redeems it.
func (s *Store) AddCode(ctx context.Context, code dbrow.Code) error {
	g := code.Grant
	return s.write(ctx, func(tx *sql.Tx) error {
		if _, err := tx.ExecContext(ctx, `INSERT INTO grants
			(id, client_id, subject, resource, scope, auth_time, created_at, expires_at) VALUES (?, ?, ?, ?, ?, ?, ?, ?)`,
			g.ID, g.ClientID, g.Subject, g.Resource, g.Scope,
			g.AuthTime.UnixMilli(), time.Now().UnixMilli(), code.ExpiresAt.UnixMilli()); err != nil {
			return err
		}
		_, err := tx.ExecContext(ctx, `INSERT INTO codes (hash, grant_id, redirect_uri, challenge, nonce, key_thumbprint, expires_at)
			VALUES (?, ?, ?, ?, ?, ?, ?)`, code.Hash, g.ID, code.RedirectURI, code.Challenge, code.Nonce, code.Key, code.ExpiresAt.UnixMilli())
		return err
	})
}

// Code returns a code, spent or not, or dbrow.ErrNotFound.
func (s *Store) Code(ctx context.Context, hash string) (dbrow.Code, error) {
	code := dbrow.Code{Hash: hash}
	err := s.readers.QueryRowContext(ctx, `SELECT `+grantColumns+`, c.redirect_uri, c.challenge, c.nonce, c.key_thumbprint, c.expires_at
		FROM codes c JOIN grants g ON g.id = c.grant_id WHERE c.hash = ?`, hash).
		Scan(grantFields(&code.Grant, &code.RedirectURI, &code.Challenge, &code.Nonce, &code.Key, millis{&code.ExpiresAt})...)
	return code, orNotFound(err)
}

// RefreshToken returns a refresh token, spent or not, or dbrow.ErrNotFound.
func (s *Store) RefreshToken(ctx context.Context, hash string) (dbrow.RefreshToken, error) {
	var token dbrow.RefreshToken
	err := s.readers.QueryRowContext(ctx, `SELECT `+grantColumns+`, t.key_thumbprint, t.expires_at, t.spent_at
		FROM refresh_tokens t JOIN grants g ON g.id = t.grant_id WHERE t.hash = ?`, hash).
		Scan(grantFields(&token.Grant, &token.Key, millis{&token.ExpiresAt}, millis{&token.SpentAt})...)
	return token, orNotFound(err)
}

// Redeem spends a code or refresh token and stores its successor, all or nothing.
// The spending is a compare-and-swap, so of any number of parallel attempts one wins and the rest
// get dbrow.ErrSpent. A revoked grant gives dbrow.ErrRevoked.
func (s *Store) Redeem(ctx context.Context, r dbrow.Redemption) error {
	return s.write(ctx, func(tx *sql.Tx) error {
		if err := spend(ctx, tx, r); err != nil {
			return err
		}
		result, err := tx.ExecContext(ctx, `UPDATE grants SET expires_at = max(expires_at, ?) WHERE id = ? AND NOT revoked`,
			r.GrantExpiresAt.UnixMilli(), r.GrantID)
		if err := changed(result, err, dbrow.ErrRevoked); err != nil {
			return err
		}
		_, err = tx.ExecContext(ctx, `INSERT INTO refresh_tokens (hash, grant_id, key_thumbprint, expires_at) VALUES (?, ?, ?, ?)`,
			r.NewHash, r.GrantID, r.NewKey, r.NewExpiresAt.UnixMilli())
		return err
	})
}

func spend(ctx context.Context, tx *sql.Tx, r dbrow.Redemption) error {
	now := time.Now().UnixMilli()
	if r.CodeHash != "" {
		result, err := tx.ExecContext(ctx, `UPDATE codes SET spent_at = ? WHERE hash = ? AND spent_at IS NULL`, now, r.CodeHash)
		return changed(result, err, dbrow.ErrSpent)
	}
	// spent_at keeps its first value, so reuse cannot stretch the grace period.
	result, err := tx.ExecContext(ctx, `UPDATE refresh_tokens SET spent_at = coalesce(spent_at, ?1)
		WHERE hash = ?2 AND (spent_at IS NULL OR (?3 > 0 AND spent_at + ?3 > ?1))`, now, r.RefreshHash, r.Grace.Milliseconds())
	return changed(result, err, dbrow.ErrSpent)
}
