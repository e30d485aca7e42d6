// Package storetest runs a test on SQLite and on a real PostgreSQL.
package storetest

import (
	"path/filepath"
	"testing"
)

// Each runs test once for each kind of database, with the address of an empty one.
// It needs no TestMain. (To come: Postgres(t) url; NewServer(t) with URL(t), Stop() and Start().)
func Each(t *testing.T, test func(t *testing.T, url string)) {
	t.Run("sqlite", func(t *testing.T) { test(t, SQLite(t)) })
}

// SQLite returns the path for a new database.
func SQLite(t testing.TB) string { return filepath.Join(t.TempDir(), "fleet.db") }
