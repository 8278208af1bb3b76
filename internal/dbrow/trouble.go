package dbrow

import "errors"

// sqliteError is the driver's error. It is named by its method, so that only package store imports SQLite.
type sqliteError interface {
	error
	Code() int
}

// SQLite's result codes. The low byte of an extended code is its primary one.
const (
	codeBusy         = 5
	codeLocked       = 6
	codeReadOnly     = 8
	codeIO           = 10
	codeCorrupt      = 11
	codeFull         = 13
	codeCannotOpen   = 14
	codeNotADatabase = 26

	codeWriteFailed   = codeIO | 3<<8
	codeCannotMakeShm = codeIO | 18<<8
	codeCannotGrowShm = codeIO | 19<<8
)

// Explain says what is wrong with the database and what to do, if err is SQLite's and its code shows that. Otherwise both are "".
func Explain(err error) (summary, fix string) {
	failure, ok := errors.AsType[sqliteError](err)
	if !ok {
		return "", ""
	}
	switch code, primary := failure.Code(), failure.Code()&0xff; {
	case primary == codeBusy || primary == codeLocked:
		return "The database is busy: another program has it locked.",
			"End that program's transaction, or close it (sqlite3 or a database browser, say), and try again."
	case primary == codeFull:
		return "The database's disk is full.", "Free some room and try again, or choose another place with --db."
	case code == codeWriteFailed || code == codeCannotMakeShm || code == codeCannotGrowShm:
		return "The database could not be written, as happens when its disk is full or a quota or file size limit is reached.",
			"Free some room or raise the limit and try again, or choose another place with --db."
	case primary == codeReadOnly:
		return "The database is read-only.", "Make the file and its folder writable, or choose another with --db."
	case primary == codeIO || primary == codeCannotOpen:
		return "The system would not read or write the database's files.",
			"Check that its folder is there and writable, on a local disk with room, or choose another place with --db."
	case primary == codeCorrupt || primary == codeNotADatabase:
		return Corrupt, CorruptFix
	}
	return "", ""
}

// What is said of a database only when SQLite has found it damaged, as the advice loses data.
const (
	Corrupt    = "The database is corrupt."
	CorruptFix = "Restore a copy, or move it away to start with a new one."
)
