package store

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"

	"authlab/internal/dbrow"

	"github.com/gofrs/flock"
)

// applicationID marks a file as authlab's: "alab" in ASCII.
const applicationID = 0x616c6162

var errForeign = errors.New("it is another program's SQLite database; choose another file with --db")

// claim makes sure that the file exists, may be written and is not in use, and returns its real path.
func (s *Store) claim(name string) (string, error) {
	if err := os.MkdirAll(filepath.Dir(name), 0o700); err != nil {
		return "", err
	}
	info, err := os.Stat(name)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		// Created here because SQLite would make it readable by all, and it holds private keys.
		err = os.WriteFile(name, nil, 0o600)
	case err != nil:
	case !info.Mode().IsRegular():
		err = errors.New("it is not a regular file; --db takes a file name")
	case info.Mode().Perm()&0o200 == 0:
		err = errors.New("the file is read-only; make it writable, or choose another with --db")
	}
	if err != nil {
		return "", err
	}
	path, err := filepath.EvalSymlinks(name)
	if err != nil {
		return "", err
	}
	if path, err = filepath.Abs(path); err != nil {
		return "", err
	}
	// A file of its own, as SQLite takes its own locks on the database. A crash releases it.
	s.lock = flock.New(path + ".lock")
	locked, err := s.lock.TryLock()
	if err == nil && !locked {
		err = errors.New("it is in use by another authlab; stop that one, or use another --db or --ephemeral")
	}
	return path, err
}

// inspect returns the file's format version, 0 for a new one, without writing to it.
func inspect(ctx context.Context, path string) (int, error) {
	blank, err := checkHeader(path)
	if err != nil {
		return 0, err
	}
	if _, err := os.Stat(path + "-wal"); blank && err != nil {
		return 0, nil
	}
	// After a crash the truth is in the write-ahead log, which only SQLite can read.
	db, err := connect(path, url.Values{"mode": {"ro"}, "_pragma": {"busy_timeout(5000)"}}, 1)
	if err != nil {
		return 0, err
	}
	defer func() { _ = db.Close() }()
	var id, version, tables int
	err = db.QueryRowContext(ctx, `SELECT application_id, user_version, (SELECT count(*) FROM sqlite_schema)
		FROM pragma_application_id, pragma_user_version`).Scan(&id, &version, &tables)
	switch {
	case err != nil:
		return 0, err
	case id == 0 && tables == 0:
		return 0, nil
	case id != applicationID:
		return 0, errForeign
	case version > len(migrations()):
		return 0, fmt.Errorf("it has format version %d, from a newer authlab; this one reads up to %d: upgrade, or choose another file with --db",
			version, len(migrations()))
	}
	var verdict string
	if err := db.QueryRowContext(ctx, `PRAGMA quick_check(1)`).Scan(&verdict); err != nil {
		return 0, err
	}
	if verdict != "ok" {
		return 0, fmt.Errorf("%q. %s %s", verdict, dbrow.Corrupt, dbrow.CorruptFix)
	}
	return version, nil
}

// checkHeader refuses another program's file before SQLite puts its side files next to it.
// The offsets are from SQLite's "Database File Format", §1.3 and §1.6.
func checkHeader(path string) (blank bool, err error) {
	file, err := os.OpenFile(path, os.O_RDWR, 0)
	if err != nil {
		return false, err
	}
	defer func() { _ = file.Close() }()
	var header [108]byte
	n, err := io.ReadFull(file, header[:])
	switch {
	case n == 0 && errors.Is(err, io.EOF):
		return true, nil
	case err != nil || !bytes.HasPrefix(header[:], []byte("SQLite format 3\x00")):
		return false, errors.New("it is not a SQLite database, or is corrupt; move it away, or choose another file with --db")
	}
	id, schemaRows := binary.BigEndian.Uint32(header[68:]), binary.BigEndian.Uint16(header[103:])
	blank = id == 0 && schemaRows == 0
	if !blank && id != applicationID {
		return false, errForeign
	}
	return blank, nil
}

// restrictToOwner covers a file that was copied in with wider permissions, and its side files.
func restrictToOwner(path string) error {
	for _, name := range []string{path, path + "-wal", path + "-shm"} {
		if err := os.Chmod(name, 0o600); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return nil
}
