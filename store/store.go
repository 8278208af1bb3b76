// Package store keeps authlab's gifts, clients, grants and keys in one SQLite file.
//
// It is a part of the stack and takes the stack's internal types; programs use package stack.
package store

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"time"

	"github.com/gofrs/flock"
	_ "modernc.org/sqlite" // registers the driver

	"authlab/internal/dbrow"
)

// Store is an open database, safe for concurrent use.
type Store struct {
	// SQLite takes one writer at a time, so writes queue for one connection and never find the file busy.
	writer    *sql.DB
	readers   *sql.DB
	listGifts *sql.Stmt
	lock      *flock.Flock
	tempDir   string
}

// Open opens the database, creating and seeding it if it is new.
// A file that is not authlab's, is damaged or is from a newer release is refused and left as it is.
func Open(ctx context.Context, database dbrow.Database) (*Store, error) {
	s, path := &Store{}, database.Path
	if path == "" {
		// An in-memory database would be a different one on each connection.
		dir, err := os.MkdirTemp("", "authlab-")
		if err != nil {
			return nil, fmt.Errorf("temporary database: %w", err)
		}
		s.tempDir, path = dir, filepath.Join(dir, "authlab.db")
	}
	if err := s.open(ctx, path); err != nil {
		if summary, fix := dbrow.Explain(err); summary != "" {
			err = fmt.Errorf("%w. %s %s", err, summary, fix)
		}
		return nil, errors.Join(fmt.Errorf("database %s: %w", path, err), s.Close())
	}
	return s, nil
}

func (s *Store) open(ctx context.Context, name string) error {
	path, err := s.claim(name)
	if err != nil {
		return err
	}
	version, err := inspect(ctx, path)
	if err != nil {
		return err
	}
	if err := restrictToOwner(path); err != nil {
		return err
	}
	// NORMAL survives a killed process whole; a power cut can lose the last commits.
	synchronous := "NORMAL"
	if s.tempDir != "" {
		synchronous = "OFF"
	}
	s.writer, err = connect(path, url.Values{"_txlock": {"immediate"}, "_pragma": {
		"busy_timeout(5000)", "synchronous(" + synchronous + ")", "journal_mode(WAL)",
		"foreign_keys(1)", "journal_size_limit(8388608)",
	}}, 1)
	if err != nil {
		return err
	}
	if err := s.migrate(ctx, version); err != nil {
		return err
	}
	readers := min(runtime.GOMAXPROCS(0)*2, 8)
	if s.readers, err = connect(path, url.Values{"_pragma": {"busy_timeout(5000)", "query_only(1)"}}, readers); err != nil {
		return err
	}
	s.listGifts, err = s.readers.PrepareContext(ctx, listGiftsSQL)
	return err
}

func connect(path string, options url.Values, connections int) (*sql.DB, error) {
	// As a URL, so that a ? or # in the file's name stays part of the name.
	address := url.URL{Scheme: "file", Path: "/" + strings.TrimPrefix(filepath.ToSlash(path), "/"), RawQuery: options.Encode()}
	db, err := sql.Open("sqlite", address.String())
	if err != nil {
		return nil, err
	}
	db.SetMaxOpenConns(connections)
	db.SetMaxIdleConns(connections)
	return db, nil
}

// Close closes the database, and removes it if it was temporary.
func (s *Store) Close() error {
	var errs []error
	// The writer goes last: the last connection folds the write-ahead log into the file.
	for _, db := range []*sql.DB{s.readers, s.writer} {
		if db != nil {
			errs = append(errs, db.Close())
		}
	}
	if s.lock != nil {
		errs = append(errs, s.lock.Close())
	}
	if s.tempDir != "" {
		errs = append(errs, os.RemoveAll(s.tempDir))
	}
	return errors.Join(errs...)
}

// write runs change in one transaction. change must use only tx: the writer has no second connection.
func (s *Store) write(ctx context.Context, change func(tx *sql.Tx) error) error {
	tx, err := s.writer.BeginTx(ctx, nil)
	if err != nil {
		return err
	}
	defer func() { _ = tx.Rollback() }() // does nothing after a commit
	if err := change(tx); err != nil {
		return err
	}
	return tx.Commit()
}

// changed turns a statement that matched no row into the error otherwise.
func changed(result sql.Result, err, otherwise error) error {
	if err != nil {
		return err
	}
	rows, err := result.RowsAffected()
	if err == nil && rows == 0 {
		return otherwise
	}
	return err
}

func orNotFound(err error) error {
	if errors.Is(err, sql.ErrNoRows) {
		return dbrow.ErrNotFound
	}
	return err
}

// collect reads every row with scan. The result is never nil, so it encodes as [].
func collect[T any](rows *sql.Rows, err error, scan func(*sql.Rows, *T) error) ([]T, error) {
	if err != nil {
		return nil, err
	}
	defer func() { _ = rows.Close() }()
	all := []T{}
	for rows.Next() {
		all = append(all, *new(T))
		if err := scan(rows, &all[len(all)-1]); err != nil {
			return nil, err
		}
	}
	return all, rows.Err()
}

// millis scans a time stored as Unix milliseconds. NULL is the zero time.
type millis struct{ into *time.Time }

func (m millis) Scan(value any) error {
	if n, ok := value.(int64); ok {
		*m.into = time.UnixMilli(n)
	}
	return nil
}
