package store_test

import (
	"bytes"
	"database/sql"
	"os"
	"strings"
	"testing"

	"authlab/internal/dbrow"
	lt "authlab/internal/testkit/labtest"
	"authlab/store"
)

// asAnotherProgram runs statements on a connection that stays open until the result is closed.
func asAnotherProgram(t *testing.T, path, statements string) *sql.DB {
	other, err := sql.Open("sqlite", path)
	lt.Must(t, err)
	t.Cleanup(func() { _ = other.Close() })
	_, err = other.Exec(statements)
	lt.Must(t, err)
	return other
}

func TestALockedFileIsBusyNotCorrupt(t *testing.T) {
	t.Parallel() // it waits out SQLite's busy timeout
	path := newPath(t)
	lt.Must(t, open(t, path).Close())
	other := asAnotherProgram(t, path, "PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE")
	_, err := store.Open(t.Context(), dbrow.Database{Path: path})
	lt.Fails(t, err, path, "busy", "another program")
	lt.Lacks(t, err.Error(), "corrupt", "move it")
	lt.Must(t, other.Close())
	open(t, path)
}

func TestAFailedWriteNamesItsCause(t *testing.T) {
	t.Parallel()
	for cause, bring := range map[string]func(db *store.Store, path string){
		"is busy": func(db *store.Store, path string) {
			lt.Must(t, db.OnWriter("PRAGMA busy_timeout = 0"))
			asAnotherProgram(t, path, "BEGIN IMMEDIATE")
		},
		"is full":      func(db *store.Store, _ string) { lt.Must(t, db.OnWriter("PRAGMA max_page_count = 1")) },
		"is read-only": func(db *store.Store, _ string) { lt.Must(t, db.OnWriter("PRAGMA query_only = 1")) },
		"is corrupt": func(db *store.Store, path string) {
			lt.Must(t, db.OnWriter("PRAGMA wal_checkpoint(TRUNCATE); PRAGMA shrink_memory"))
			content, _ := os.ReadFile(path)
			copy(content[4096:], bytes.Repeat([]byte{0xff}, len(content)))
			lt.Must(t, os.WriteFile(path, content, 0o600))
		},
	} {
		path := newPath(t)
		db := open(t, path)
		bring(db, path)
		summary, _ := dbrow.Explain(db.SetSetting(t.Context(), "a", strings.Repeat("b", 100_000)))
		lt.Contains(t, summary, cause)
	}
	summary, _ := dbrow.Explain(open(t, newPath(t)).OnWriter("SELECT nonsense"))
	lt.Equal(t, summary, "")
}
