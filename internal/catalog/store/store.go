// Package store keeps a catalog in one SQLite file, and says what the catalog makes
// of a digest and a name. Any number of processes may read it while others write.
// docs/reference/catalog.md has the rules and the format.
package store

import (
	"crypto"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	sqlite3 "modernc.org/sqlite/lib"

	"example.com/dendro/internal/format/input"
)

// Store is a catalog. It is safe for concurrent use. Between views, a Store that
// has not written holds nothing open, so the file may be replaced.
type Store struct {
	name       string // as the user gave it
	path       string
	algorithms algorithms
	writable   bool
	// unmade is set until the file exists. Until then, views are of an empty catalog.
	unmade  atomic.Bool
	revoked atomic.Pointer[revokedSet]

	mu     sync.Mutex
	writer *conn
}

var mayWrite = isWritable // Tests replace it.

// Open opens a catalog to read it. The file and its folder may be read-only.
func Open(path string) (*Store, error) {
	s, err := at(path)
	if err != nil {
		return nil, err
	}
	v, err := s.View()
	if err != nil {
		return nil, err
	}
	s.algorithms = v.algorithms
	return s, v.Close()
}

// Edit opens a catalog that exists, to change it.
func Edit(path string) (*Store, error) {
	s, err := Open(path)
	if err != nil {
		return nil, err
	}
	s.writable = true
	return s, s.checkAccess()
}

// Create is Edit for a catalog that need not exist. Its file is made by the first
// change. A new catalog has the given algorithms, or else SHA-256. One that exists
// must have all of them, and may have more or another order: see Algorithms.
func Create(path string, hashes []crypto.Hash) (*Store, error) {
	s, err := Edit(path)
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, errBlank) {
		return unmade(path, hashes)
	} else if err != nil {
		return nil, err
	}
	for _, h := range hashes {
		if !slices.Contains(s.algorithms, h) {
			return nil, s.named(fmt.Errorf("the catalog holds digests of %v, and %s can only be chosen for a new one", s.algorithms, AlgorithmName(h)))
		}
	}
	return s, nil
}

func unmade(path string, hashes algorithms) (*Store, error) {
	s, err := at(path)
	if err != nil {
		return nil, err
	}
	if len(hashes) == 0 {
		hashes = algorithms{crypto.SHA256}
	}
	if s.algorithms, err = parseAlgorithms(hashes.String()); err != nil {
		return nil, err
	}
	s.writable = true
	s.unmade.Store(true)
	return s, s.checkAccess()
}

func at(path string) (*Store, error) {
	absolute, err := filepath.Abs(path)
	return &Store{name: path, path: absolute}, err
}

// checkAccess fails before anything is downloaded that could not be kept.
func (s *Store) checkAccess() error {
	path := s.target()
	if _, err := os.Stat(filepath.Dir(path)); err != nil {
		return s.named(errors.New("its folder does not exist"))
	}
	if !mayWrite(filepath.Dir(path)) || !s.unmade.Load() && !mayWrite(path) {
		return s.named(errors.New("changing a catalog takes permission to write to it and to its folder"))
	}
	return nil
}

// target follows links, because SQLite keeps its log beside the real file.
func (s *Store) target() string {
	if path, err := filepath.EvalSymlinks(s.path); err == nil {
		return path
	}
	return s.path
}

func (s *Store) named(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s: %w", s.name, err)
}

// Algorithms returns the hashes of which Add needs a digest for each file, in order.
func (s *Store) Algorithms() []crypto.Hash { return slices.Clone(s.algorithms) }

// Close moves all changes into the one file, which can then be copied.
func (s *Store) Close() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	c := s.writer
	s.writer, s.writable = nil, false
	if c == nil {
		return nil
	}
	// If a view of an earlier generation holds this up, the last connection to close does it.
	c.script(`PRAGMA busy_timeout = 5000; PRAGMA wal_checkpoint(FULL)`)
	err := c.err
	return s.named(errors.Join(err, c.close()))
}

// pageSize is SQLite's default.
const pageSize = 4096

// reader connects in the best way that the permissions allow.
func (s *Store) reader() *conn {
	path := s.target()
	info, err := os.Stat(path)
	switch {
	case s.unmade.Load():
		c := dial(path, "mode=memory")
		c.writeFormat(s.algorithms)
		return c
	case err != nil:
		return &conn{err: errors.Unwrap(err)}
	case info.IsDir():
		return &conn{err: errors.New("this is a folder, not a catalog")}
	case !info.Mode().IsRegular():
		return &conn{err: errors.New("a catalog must be a regular file, not a pipe or a device")}
	case info.Size() == 0:
		return &conn{err: errBlank}
	case info.Size() < pageSize: // SQLite would take some such files for empty, and overwrite them.
		return &conn{err: s.notCatalog()}
	case mayWrite(path) && mayWrite(filepath.Dir(path)):
		// Unlike mode=ro, this removes SQLite's side files when it is the last to close.
		return dial(path, "mode=rw&_pragma=query_only(1)")
	}
	if _, err := os.Stat(path + "-wal"); err == nil {
		return dial(path, "mode=ro")
	}
	// Locks need the side files, which we cannot make, or which would shut the owner out.
	c := dial(path, "mode=ro&immutable=1")
	c.unlocked = info
	return c
}

// checkLength finds a file that ends within a page, which SQLite would fill with zeros.
func (s *Store) checkLength(c *conn) {
	if info, err := os.Stat(s.path); err == nil && info.Size()%pageSize != 0 {
		c.fail(errDamaged)
	}
}

// notCatalog says what a file is that SQLite does not know.
func (s *Store) notCatalog() error {
	head := input.Peek(s.path)
	if len(head) > 1 && head[0] == 0x1f && head[1] == 0x8b {
		return errors.New("the file is packed with gzip, and a catalog is read in place: unpack it first")
	}
	if err := input.Mismatch(head, input.Catalog); err != nil {
		return err
	}
	return errors.New("this is not a catalog, or its start is damaged")
}

// write runs change in a transaction, which is undone if the connection has an error.
func (s *Store) write(change func(*writer)) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.writable {
		return s.named(errors.New("the catalog is not open for changes"))
	}
	if s.writer == nil {
		s.writer = s.dialWriter()
	}
	c := s.writer
	c.script(`BEGIN IMMEDIATE`)
	switch held, err := c.readFormat(); {
	case errors.Is(err, errBlank):
		c.writeFormat(s.algorithms)
	case err != nil:
		c.fail(err)
	case !slices.Equal(held, s.algorithms):
		c.fail(fmt.Errorf("another program has meanwhile made the catalog, with digests of %v", held))
	}
	change(&writer{tables{c, s.algorithms}})
	c.script(`COMMIT`)
	if err := c.err; err != nil {
		_ = c.close() // This rolls back.
		s.writer = nil
		return s.named(err)
	}
	s.unmade.Store(false)
	return nil
}

func (s *Store) dialWriter() *conn {
	// SQLite does not wait for the lock that the change to WAL needs, so two programs
	// that make one catalog must try again.
	for tries := 0; ; tries++ {
		c := dial(s.path, "mode=rwc")
		c.script(`PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; PRAGMA cache_size = -32768;
			PRAGMA wal_autocheckpoint = 8192; PRAGMA journal_size_limit = 67108864`)
		if codeOf(c.err) != sqlite3.SQLITE_BUSY || !s.unmade.Load() || tries == 100 {
			return c
		}
		_ = c.close()
		time.Sleep(20 * time.Millisecond)
	}
}

// writer is a connection within a transaction that changes the catalog.
type writer struct{ tables }

// read runs a query on a view of its own.
func (s *Store) read(query func(*conn)) error {
	v, err := s.View()
	if err != nil {
		return err
	}
	return errors.Join(v.do(func() { query(v.conn) }), v.Close())
}
