package store_test

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"authlab/internal/dbrow"
	"authlab/internal/limit"
	lt "authlab/internal/testkit/labtest"
	"authlab/store"
)

var alice = dbrow.Owner{Subject: "alice"}

func open(t *testing.T, path string) *store.Store {
	t.Helper()
	db, err := store.Open(t.Context(), dbrow.Database{Path: path})
	lt.Must(t, err)
	t.Cleanup(func() { _ = db.Close() })
	return db
}

func newPath(t *testing.T) string { return filepath.Join(t.TempDir(), "authlab.db") }

func TestTheFileHasTheNameGivenAndIsItsOwnersAlone(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("it has neither these names nor these permissions")
	}
	path := filepath.Join(t.TempDir(), "new dir", "what?mode=ro#100%ü.db")
	lt.Must(t, open(t, path).Close())
	lt.Must(t, os.Chmod(path, 0o644))
	lt.Must(t, open(t, path).SetSetting(t.Context(), "a", "b"))
	for _, suffix := range []string{"", "-wal", "-shm"} {
		info, err := os.Stat(path + suffix)
		lt.Must(t, err)
		lt.Equal(t, info.Mode().Perm(), 0o600)
	}
}

func TestAFileThatCannotBeUsedIsRefusedByNameAndLeftUntouched(t *testing.T) {
	ours := func(change func(path string, content []byte)) func(string) {
		return func(path string) {
			lt.Must(t, open(t, path).Close())
			content, _ := os.ReadFile(path)
			change(path, content)
		}
	}
	write := func(path string, content []byte) { lt.Must(t, os.WriteFile(path, content, 0o600)) }
	for _, c := range []struct {
		cause string
		make  func(path string)
	}{
		{"not a SQLite database", func(path string) { write(path, []byte(strings.Repeat("my notes\n", 50))) }},
		{"not a SQLite database", func(path string) { write(path, []byte("x")) }},
		{"another program's", func(path string) { lt.Query(t, path, "CREATE TABLE gifts (name)") }},
		{"another program's", func(path string) { lt.Query(t, path, "PRAGMA application_id = 7") }},
		{"format version 99, from a newer authlab", ours(func(path string, _ []byte) { lt.Query(t, path, "PRAGMA user_version = 99") })},
		{"corrupt", ours(func(path string, content []byte) { write(path, content[:len(content)/2]) })},
		{"corrupt", ours(func(path string, content []byte) {
			copy(content[len(content)/2:], bytes.Repeat([]byte{0xff}, 8192))
			write(path, content)
		})},
		{"read-only", ours(func(path string, _ []byte) { lt.Must(t, os.Chmod(path, 0o400)) })},
	} {
		path := newPath(t)
		c.make(path)
		before, _ := os.ReadFile(path)
		_, err := store.Open(t.Context(), dbrow.Database{Path: path})
		lt.Fails(t, err, path, c.cause)
		after, _ := os.ReadFile(path)
		lt.Equal(t, bytes.Equal(before, after), true)
	}
	_, err := store.Open(t.Context(), dbrow.Database{Path: t.TempDir()})
	lt.Fails(t, err, "not a regular file")
}

func TestAFileIsOpenOnceAtATimeByAnyName(t *testing.T) {
	path, link := newPath(t), newPath(t)
	first := open(t, path)
	lt.Must(t, os.Symlink(path, link))
	for _, name := range []string{path, link} {
		_, err := store.Open(t.Context(), dbrow.Database{Path: name})
		lt.Fails(t, err, "in use by another authlab")
	}
	lt.Must(t, first.Close())
	open(t, link)
}

func TestGiftsAndClientsStopAtTheirLimits(t *testing.T) {
	path, ctx := newPath(t), t.Context()
	db := open(t, path)
	lt.Query(t, path, lt.UpTo(limit.GiftsPerUser-4)+`INSERT INTO gifts (issuer, subject, title, recipient, notes) SELECT '', 'alice', i, '', '' FROM n`)
	lt.Query(t, path, lt.UpTo(limit.Clients-1)+`INSERT INTO clients SELECT i, i, '', '{}', 0 FROM n`)
	add := func(owner dbrow.Owner) error {
		_, err := db.AddGift(ctx, owner, dbrow.Gift{Title: "Kite"})
		return err
	}

	lt.Must(t, add(alice))
	lt.Equal(t, add(alice), dbrow.ErrFull)
	lt.Must(t, add(dbrow.Owner{Subject: "bob"}))
	lt.Must(t, db.DeleteGift(ctx, alice, 1))
	lt.Must(t, add(alice))

	lt.Must(t, db.AddClient(ctx, dbrow.Client{ID: "last"}))
	lt.Equal(t, db.AddClient(ctx, dbrow.Client{ID: "one more"}), dbrow.ErrFull)
	lt.Must(t, db.Reset(ctx))
	lt.Must(t, db.AddClient(ctx, dbrow.Client{ID: "one more"}))
}

// This is the revocation that lands between a token request's checks and its write.
func TestARevokedGrantCannotBeRedeemed(t *testing.T) {
	db, ctx, until := open(t, newPath(t)), t.Context(), time.Now().Add(time.Hour)
	lt.Must(t, db.AddCode(ctx, dbrow.Code{Hash: "code", Grant: dbrow.Grant{ID: "grant"}, ExpiresAt: until}))
	lt.Must(t, db.RevokeGrant(ctx, "grant"))
	err := db.Redeem(ctx, dbrow.Redemption{CodeHash: "code", GrantID: "grant", GrantExpiresAt: until, NewHash: "new", NewExpiresAt: until})
	lt.Equal(t, errors.Is(err, dbrow.ErrRevoked), true)
	_, err = db.RefreshToken(ctx, "new")
	lt.Equal(t, errors.Is(err, dbrow.ErrNotFound), true)
}

func TestAWeekOfSweepsKeepsWhatIsLiveAndTheFileItsSize(t *testing.T) {
	path, ctx := newPath(t), t.Context()
	db := open(t, path)
	grant := func(id string, until time.Time) {
		lt.Must(t, db.AddCode(ctx, dbrow.Code{Hash: id, Grant: dbrow.Grant{ID: id}, ExpiresAt: until}))
		lt.Must(t, db.Redeem(ctx, dbrow.Redemption{CodeHash: id, GrantID: id, GrantExpiresAt: until, NewHash: id, NewExpiresAt: until}))
		lt.Must(t, db.RevokeAccessToken(ctx, id, until))
		lt.Must(t, db.SpendAssertion(ctx, "client", id, until))
	}
	grant("live", time.Now().AddDate(1, 0, 0))
	var pages []string
	for day := range 7 {
		evening := time.Now().AddDate(0, 0, day+1)
		for i := range 100 {
			grant(fmt.Sprintf("%d-%040d", day, i), evening.Add(-time.Hour))
		}
		lt.Must(t, db.Sweep(ctx, evening))
		pages = append(pages, lt.Query(t, path, "PRAGMA page_count"))
	}
	lt.Equal(t, pages[6], pages[1])
	for _, table := range []string{"codes", "refresh_tokens", "grants", "revoked_tokens", "used_assertions"} {
		lt.Equal(t, lt.Query(t, path, "SELECT count(*) FROM "+table), "1")
	}
}
