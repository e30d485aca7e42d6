package store

import (
	"database/sql"
	"errors"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/stdlib"
	_ "modernc.org/sqlite" // The driver.
)

// dialect is all the SQL in which the two databases differ.
type dialect struct {
	shared bool
	types  *strings.Replacer
	// lock takes the writers' lock until the transaction ends.
	lock                  string
	forUpdate, skipLocked string
	// elements is a table of the JSON array $1, with the column "value".
	elements            string
	clock, size, tables string
}

// connectSQLite returns, as connectPostgres does, what to call the database in a message.
func (s *Store) connectSQLite(file string) (place string, err error) {
	s.dialect = dialect{
		types:    strings.NewReplacer("{id}", "INTEGER PRIMARY KEY AUTOINCREMENT", "{name}", "TEXT", "{bytes}", "BLOB", "{roomy}", ""),
		elements: `json_each($1)`,
		size:     `SELECT page_count * page_size FROM pragma_page_count, pragma_page_size`,
		tables:   `SELECT name FROM sqlite_schema WHERE type = 'table'`,
	}
	place = "the database " + file
	path, err := filepath.Abs(file)
	if err == nil {
		err = ensureFile(path)
	}
	if err != nil {
		return place, err
	}
	address := url.URL{Scheme: "file", Path: path, RawQuery: "_pragma=busy_timeout(30000)&_pragma=trusted_schema(0)&_pragma=foreign_keys(1)"}
	// Neither call connects, and the driver is known.
	s.reader, _ = sql.Open("sqlite", address.String()+"&_pragma=query_only(1)")
	s.writer, _ = sql.Open("sqlite", address.String()+"&_txlock=immediate&_pragma=synchronous(FULL)&_pragma=cache_size(-16000)&_pragma=journal_size_limit(16777216)")
	s.limit(1)
	return place, nil
}

// ensureFile makes the file if need be. It opens no file that exists, since closing
// one would drop this process's locks on it.
func ensureFile(path string) error {
	file, err := os.OpenFile(path, os.O_CREATE|os.O_EXCL|os.O_WRONLY, 0o600)
	if err == nil {
		return file.Close()
	} else if !errors.Is(err, os.ErrExist) {
		return err
	} else if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return fmt.Errorf("%s is not a file", path)
	}
	return nil
}

// keepPrivate closes a database to other users: it holds secrets. The file must have proved to be ours.
func keepPrivate(file string) error {
	path, err := filepath.EvalSymlinks(file) // SQLite puts its other files beside the target.
	if err != nil {
		return err
	}
	for _, name := range []string{path, path + "-wal", path + "-shm"} {
		info, err := os.Stat(name)
		switch {
		case err != nil: // SQLite gives a new file the database's mode.
		case !info.Mode().IsRegular():
			return fmt.Errorf("%s is not a file", name)
		case info.Mode().Perm()&0o077 != 0:
			if err := os.Chmod(name, 0o600); err != nil {
				return fmt.Errorf("other users can open it: %w", err)
			}
		}
	}
	return nil
}

func (s *Store) connectPostgres(address string) (place string, err error) {
	s.dialect = dialect{
		shared: true,
		types: strings.NewReplacer("{id}", "BIGINT GENERATED ALWAYS AS IDENTITY PRIMARY KEY", "{name}", `TEXT COLLATE "C"`,
			"{bytes}", "BYTEA", "{roomy}", "WITH (fillfactor = 45)"),
		lock:       `SELECT pg_advisory_xact_lock(110386774241903)`, // "dendro"
		forUpdate:  ` FOR UPDATE`,
		skipLocked: ` FOR UPDATE SKIP LOCKED`,
		elements:   `json_array_elements(CAST($1 AS json))`,
		clock:      `SELECT CAST(floor(extract(epoch FROM clock_timestamp()) * 1000) AS BIGINT)`,
		size:       `SELECT pg_database_size(current_database())`,
		tables:     `SELECT tablename FROM pg_tables WHERE schemaname = current_schema()`,
	}
	// A password with a bare / ? or # would be read as the host or the database, and
	// the driver's own errors quote those. So nothing of such an address is repeated.
	u, err := url.Parse(address)
	if err != nil || u.Scheme != "postgres" && u.Scheme != "postgresql" || u.Opaque != "" ||
		strings.Count(address, "@") > 1 || u.User == nil && strings.Contains(address, "@") {
		return "the database", errors.New("its address must be a file or postgres://USER:PASSWORD@HOST/NAME, with any of @ / ? # % in a part written as %XX")
	}
	config, err := pgx.ParseConfig(address)
	if err != nil {
		return "the database", errors.New("a setting in its URL or in the PG* variables is not valid, or names a file that cannot be read")
	}
	if config.ConnectTimeout == 0 {
		config.ConnectTimeout = 10 * time.Second
	}
	for name, value := range map[string]string{
		"application_name": "dendro-fleet",
		// A server that is cut off must not keep the writers' lock.
		"idle_in_transaction_session_timeout": "10s",
		// Tables grow from nothing within seconds, and a plan that was kept from then would scan them.
		"plan_cache_mode": "force_custom_plan",
		"jit":             "off",
	} {
		if config.RuntimeParams[name] == "" {
			config.RuntimeParams[name] = value
		}
	}
	s.reader, s.writer = stdlib.OpenDB(*config), stdlib.OpenDB(*config)
	s.limit(4)
	return "the PostgreSQL database on " + config.Host, nil
}

func (s *Store) limit(writers int) {
	const readers = 4
	s.reader.SetMaxOpenConns(readers)
	s.reader.SetMaxIdleConns(readers)
	s.writer.SetMaxOpenConns(writers)
	s.writer.SetMaxIdleConns(writers)
}
