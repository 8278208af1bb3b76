package labtest

import (
	"database/sql"
	"errors"
	"fmt"
	"testing"
)

// Query runs SQL on a database file as another program would, and returns the first value, if any.
func Query(t testing.TB, path, statement string) (value string) {
	t.Helper()
	db, err := sql.Open("sqlite", path+"?_pragma=busy_timeout(5000)")
	Must(t, err)
	defer func() { Must(t, db.Close()) }()
	if err := db.QueryRow(statement).Scan(&value); !errors.Is(err, sql.ErrNoRows) {
		Must(t, err)
	}
	return value
}

// UpTo begins a statement with the table n, whose column i counts from 1 to last.
func UpTo(last int) string {
	return fmt.Sprintf("WITH n(i) AS (SELECT 1 UNION ALL SELECT i+1 FROM n WHERE i < %d) ", last)
}
