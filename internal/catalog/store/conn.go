package store

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"strings"

	"modernc.org/sqlite"
	sqlite3 "modernc.org/sqlite/lib"
)

var (
	errDamaged     = errors.New("the catalog is damaged or cut short: restore it from a copy, or make it again")
	errOverwritten = errors.New("the catalog was changed while it was read: try again")
)

// conn is one connection. It keeps its first error, after which its methods do
// nothing, so a series of statements needs one check at the end.
type conn struct {
	db         *sql.DB
	sql        *sql.Conn
	statements map[string]*sql.Stmt
	err        error

	// unlocked is the file as it was when it was opened without locks, or nil.
	unlocked os.FileInfo
	path     string
}

// args are the parameters of a statement.
type args = []any

// dial opens a database. A writer waits up to a minute for another's transaction.
func dial(path, options string) *conn {
	c := &conn{path: path, statements: map[string]*sql.Stmt{}}
	if path = filepath.ToSlash(path); !strings.HasPrefix(path, "/") {
		path = "/" + path // A Windows drive.
	}
	address := url.URL{Scheme: "file", Path: path, RawQuery: options + "&_pragma=busy_timeout(60000)&_pragma=trusted_schema(0)"}
	if c.db, c.err = sql.Open("sqlite", address.String()); c.err == nil {
		var err error
		c.sql, err = c.db.Conn(context.Background())
		c.fail(err)
	}
	return c
}

func (c *conn) close() (err error) {
	for _, statement := range c.statements {
		err = errors.Join(err, statement.Close())
	}
	if c.sql != nil {
		err = errors.Join(err, c.sql.Close())
	}
	if c.db != nil {
		err = errors.Join(err, c.db.Close())
	}
	*c = conn{err: os.ErrClosed}
	return err
}

// codeOf returns SQLite's primary result code, or 0.
func codeOf(err error) int {
	if e, ok := errors.AsType[*sqlite.Error](err); ok {
		return e.Code() & 0xff
	}
	return 0
}

func (c *conn) fail(err error) {
	if c.err != nil || err == nil {
		return
	}
	switch c.err = err; codeOf(err) {
	case sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_ERROR: // The statements are fixed, so a table is missing.
		c.err = fmt.Errorf("%w (%w)", errDamaged, err)
	case sqlite3.SQLITE_BUSY:
		c.err = fmt.Errorf("another program keeps the catalog locked (%w)", err)
	case sqlite3.SQLITE_READONLY, sqlite3.SQLITE_CANTOPEN:
		c.err = fmt.Errorf("no permission for the catalog or its folder (%w)", err)
	}
}

// check returns the first error, or says that what was read may be torn.
func (c *conn) check() error {
	if was := c.unlocked; was != nil {
		if now, err := os.Stat(c.path); err == nil && os.SameFile(was, now) && (!now.ModTime().Equal(was.ModTime()) || now.Size() != was.Size()) {
			c.err = errOverwritten
		}
	}
	return c.err
}

// script runs statements that are used once.
func (c *conn) script(text string) {
	if c.err == nil {
		_, err := c.sql.ExecContext(context.Background(), text)
		c.fail(err)
	}
}

func (c *conn) prepare(query string) *sql.Stmt {
	if c.err != nil {
		return nil
	}
	statement := c.statements[query]
	if statement == nil {
		var err error
		if statement, err = c.sql.PrepareContext(context.Background(), query); err != nil {
			c.fail(err)
			return nil
		}
		c.statements[query] = statement
	}
	return statement
}

// exec runs a statement and reports whether it changed a row.
func (c *conn) exec(query string, values ...any) bool {
	statement := c.prepare(query)
	if statement == nil {
		return false
	}
	result, err := statement.ExecContext(context.Background(), values...)
	if err != nil {
		c.fail(err)
		return false
	}
	changed, err := result.RowsAffected()
	c.fail(err)
	return changed > 0
}

// each scans each row into the targets and calls next, until that returns false.
// next must not run the same query.
func (c *conn) each(query string, values, targets args, next func() bool) {
	statement := c.prepare(query)
	if statement == nil {
		return
	}
	rows, err := statement.QueryContext(context.Background(), values...)
	if err != nil {
		c.fail(err)
		return
	}
	defer rows.Close()
	for c.err == nil && rows.Next() {
		if err := rows.Scan(targets...); err != nil {
			c.fail(fmt.Errorf("%w (%w)", errDamaged, err))
		} else if !next() {
			break
		}
	}
	c.fail(rows.Err())
}

// get scans the first row, and reports whether there is one.
func (c *conn) get(query string, values args, targets ...any) (found bool) {
	c.each(query, values, targets, func() bool { found = true; return false })
	return found
}

// column returns all rows of a query for one value.
func column[T any](c *conn, query string, values ...any) (all []T) {
	var value T
	c.each(query, values, args{&value}, func() bool { all = append(all, value); return true })
	return all
}

// sum scans a column into a hash.
type sum [32]byte

func (s *sum) Scan(value any) error {
	b, _ := value.([]byte)
	if len(b) != len(s) {
		return errors.New("not a hash")
	}
	copy(s[:], b)
	return nil
}
