// Package storetest runs a test on SQLite and on a real PostgreSQL.
package storetest

import (
	"path/filepath"
	"sync"
	"testing"
)

// Each runs test once for each kind of database, with the address of an empty one.
func Each(t *testing.T, test func(t *testing.T, url string)) {
	t.Run("sqlite", func(t *testing.T) { test(t, SQLite(t)) })
	t.Run("postgres", func(t *testing.T) { test(t, Postgres(t)) })
}

// SQLite returns the path for a new database.
func SQLite(t testing.TB) string { return filepath.Join(t.TempDir(), "fleet.db") }

var shared = sync.OnceValues(func() (*Server, error) { return Launch("fsync=off") })

// Postgres returns the address of a new database, on a server that all tests of this process share.
func Postgres(t testing.TB) string {
	t.Helper()
	s, err := shared()
	if err != nil {
		t.Fatal(err)
	}
	return s.URL(t)
}

// NewServer starts a PostgreSQL for one test, which may stop it.
func NewServer(t testing.TB) *Server {
	t.Helper()
	s, err := Launch("fsync=off")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(s.Close)
	s.t = t
	return s
}

// URL returns the address of a new database.
func (s *Server) URL(t testing.TB) string {
	t.Helper()
	url, err := s.NewDatabase()
	if err != nil {
		t.Fatal(err)
	}
	return url
}

// Stop ends a server from NewServer as a crash would.
func (s *Server) Stop() { s.must(s.run("pg_ctl", "stop", "--mode=immediate")) }

// Start starts it again, and waits until it answers.
func (s *Server) Start() { s.must(s.start()) }

func (s *Server) must(err error) {
	if err != nil {
		s.t.Error(err)
	}
}
