package store

import (
	"context"
	"database/sql"

	"authlab/internal/dbrow"
	"authlab/internal/limit"
)

// Every statement here names the owner, so another user's gift is simply not found.

const listGiftsSQL = `SELECT id, title, recipient, notes FROM gifts WHERE issuer = ? AND subject = ? ORDER BY id LIMIT ?`

// Gifts returns up to most of the owner's gifts, oldest first.
func (s *Store) Gifts(ctx context.Context, owner dbrow.Owner, most int) ([]dbrow.Gift, error) {
	// The read is short, and a cancellable context would cost two goroutines to watch it.
	rows, err := s.listGifts.QueryContext(context.WithoutCancel(ctx), owner.Issuer, owner.Subject, most)
	return collect(rows, err, func(rows *sql.Rows, g *dbrow.Gift) error {
		return rows.Scan(&g.ID, &g.Title, &g.Recipient, &g.Notes)
	})
}

// GiftCounts returns up to most of the owners who have gifts.
func (s *Store) GiftCounts(ctx context.Context, most int) ([]dbrow.GiftCount, error) {
	rows, err := s.readers.QueryContext(ctx, `SELECT issuer, subject, gifts FROM gift_counts WHERE gifts > 0 LIMIT ?`, most)
	return collect(rows, err, func(rows *sql.Rows, c *dbrow.GiftCount) error {
		return rows.Scan(&c.Issuer, &c.Subject, &c.Count)
	})
}

// AddGift stores gift and returns it with its ID, or dbrow.ErrFull.
func (s *Store) AddGift(ctx context.Context, owner dbrow.Owner, gift dbrow.Gift) (dbrow.Gift, error) {
	result, err := s.writer.ExecContext(ctx, `INSERT INTO gifts (issuer, subject, title, recipient, notes)
		SELECT ?1, ?2, ?3, ?4, ?5
		WHERE NOT EXISTS (SELECT 1 FROM gift_counts WHERE issuer = ?1 AND subject = ?2 AND gifts >= ?6)`,
		owner.Issuer, owner.Subject, gift.Title, gift.Recipient, gift.Notes, limit.GiftsPerUser)
	if err := changed(result, err, dbrow.ErrFull); err != nil {
		return dbrow.Gift{}, err
	}
	gift.ID, err = result.LastInsertId()
	return gift, err
}

// UpdateGift applies change and returns the gift, or dbrow.ErrNotFound.
func (s *Store) UpdateGift(ctx context.Context, owner dbrow.Owner, id int64, change dbrow.GiftChange) (dbrow.Gift, error) {
	var gift dbrow.Gift
	// In a transaction: RETURNING yields its row before the commit, which could still fail.
	err := s.write(ctx, func(tx *sql.Tx) error {
		return tx.QueryRowContext(ctx, `UPDATE gifts
			SET title = coalesce(?, title), recipient = coalesce(?, recipient), notes = coalesce(?, notes)
			WHERE id = ? AND issuer = ? AND subject = ? RETURNING id, title, recipient, notes`,
			change.Title, change.Recipient, change.Notes, id, owner.Issuer, owner.Subject,
		).Scan(&gift.ID, &gift.Title, &gift.Recipient, &gift.Notes)
	})
	return gift, orNotFound(err)
}

// DeleteGift deletes a gift, or returns dbrow.ErrNotFound.
func (s *Store) DeleteGift(ctx context.Context, owner dbrow.Owner, id int64) error {
	result, err := s.writer.ExecContext(ctx, `DELETE FROM gifts WHERE id = ? AND issuer = ? AND subject = ?`,
		id, owner.Issuer, owner.Subject)
	return changed(result, err, dbrow.ErrNotFound)
}
