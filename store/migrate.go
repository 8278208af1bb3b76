package store

import (
	"context"
	"database/sql"
	"embed"
	"fmt"
	"io/fs"
)

// A released migration is never edited: a change to the schema is a new file.
//
//go:embed migrations/*.sql
var migrationFiles embed.FS

//go:embed seed.sql
var seedSQL string

// migrations lists the files in order. A database's format version is how many it has had.
func migrations() []string {
	names, _ := fs.Glob(migrationFiles, "migrations/*.sql") // fails only on a bad pattern
	return names
}

// migrate brings the database from version to the newest, all or nothing, and seeds a new one.
func (s *Store) migrate(ctx context.Context, version int) error {
	all := migrations()
	if version == len(all) {
		return s.writer.PingContext(ctx)
	}
	return s.write(ctx, func(tx *sql.Tx) error {
		for _, name := range all[version:] {
			script, err := migrationFiles.ReadFile(name)
			if err != nil {
				return err
			}
			if _, err := tx.ExecContext(ctx, string(script)); err != nil {
				return fmt.Errorf("%s: %w", name, err)
			}
		}
		if version == 0 {
			if _, err := tx.ExecContext(ctx, seedSQL); err != nil {
				return err
			}
		}
		_, err := tx.ExecContext(ctx, fmt.Sprintf("PRAGMA application_id = %d; PRAGMA user_version = %d", applicationID, len(all)))
		return err
	})
}
