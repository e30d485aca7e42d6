// Package store keeps the fleet's state in SQLite or PostgreSQL, with one SQL for both.
//
// Whatever changes a verdict, a fault or the outbox goes through Store.write, which
// holds one lock for all servers and lets concurrent calls share a commit. Servers
// take hosts and deliveries beside that lock, and skip the rows that are locked.
package store

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

// Store is the database. It is safe for concurrent use.
type Store struct {
	dialect
	// Readers have their own connections, so that a busy page delays no alert.
	reader, writer *sql.DB

	jobs    chan *job
	stop    context.CancelFunc
	stopped chan struct{}

	maxEvidence int64
	silentAfter atomic.Int64
	// skew is how far the database's clock is ahead of ours.
	skew atomic.Int64

	mu       sync.Mutex
	alerted  chan struct{}
	webhooks map[string]bool
}

// Open opens a PostgreSQL by its URL, or an SQLite file, which it makes if need be.
// It brings the schema up to date.
func Open(ctx context.Context, fileOrURL string) (*Store, error) {
	return open(ctx, fileOrURL, migrations())
}

func open(ctx context.Context, fileOrURL string, steps []string) (*Store, error) {
	s := &Store{maxEvidence: MaxEvidence, jobs: make(chan *job), stopped: make(chan struct{}), alerted: make(chan struct{}), webhooks: map[string]bool{}}
	s.SetSilentAfter(3 * time.Minute)
	connect := s.connectSQLite
	if strings.Contains(fileOrURL, "://") || strings.Contains(fileOrURL, "password=") || strings.HasPrefix(fileOrURL, "postgres:") {
		connect = s.connectPostgres
	}
	place, err := connect(fileOrURL)
	if err == nil {
		if err = s.migrate(ctx, steps); err == nil && !s.shared {
			err = keepPrivate(fileOrURL)
		}
		if err == nil {
			err = s.tx(ctx, func(c *conn) error { s.readClock(c); return nil })
		}
		if err != nil {
			_ = s.disconnect()
		}
	}
	if err != nil {
		return nil, fmt.Errorf("cannot open %s: %w", place, err)
	}
	ctx, s.stop = context.WithCancel(context.WithoutCancel(ctx))
	go s.serve(ctx)
	return s, nil
}

// Close ends the use of the database. A write that has not committed fails.
func (s *Store) Close() error {
	s.stop()
	<-s.stopped
	return s.disconnect()
}

func (s *Store) disconnect() error { return errors.Join(s.reader.Close(), s.writer.Close()) }

// Ping returns an error unless the database answers.
func (s *Store) Ping(ctx context.Context) error {
	_, err := s.Revision(ctx)
	return err
}

// Shared reports whether several servers can use the database.
func (s *Store) Shared() bool { return s.shared }

// Size returns the bytes that the database takes.
func (s *Store) Size(ctx context.Context) (n int64, err error) {
	err = s.read(ctx, func(c *conn) error { c.get(s.size, nil, &n); return nil })
	return n, err
}

// SetSilentAfter sets the age of a verdict from which reads call its host silent,
// whether or not Silence has run. It starts at three minutes.
func (s *Store) SetSilentAfter(d time.Duration) { s.silentAfter.Store(d.Milliseconds()) }

// Revision is cheap enough to poll.
func (s *Store) Revision(ctx context.Context) (r Revision, err error) {
	err = s.read(ctx, func(c *conn) error {
		c.get(`SELECT hosts, approvals, total FROM revision`, nil, &r.Hosts, &r.Approvals, &r.All)
		return nil
	})
	return r, err
}

// stamp gives a time of ours by the database's clock, so that servers need not agree on the time.
func (s *Store) stamp(t time.Time) int64 { return t.UnixMilli() + s.skew.Load() }

func (s *Store) now() int64 { return s.stamp(time.Now()) }

// Skew returns how far the times that the store gives are ahead of this process's clock.
func (s *Store) Skew() time.Duration { return time.Duration(s.skew.Load()) * time.Millisecond }

// readClock changes the skew only if the database's time proves it wrong, so a slow answer does no harm.
func (s *Store) readClock(c *conn) {
	if s.clock == "" {
		return
	}
	var theirs int64
	before := time.Now().UnixMilli()
	if c.get(s.clock, nil, &theirs) {
		after := time.Now().UnixMilli()
		s.skew.Store(min(max(s.skew.Load(), theirs-after), theirs-before))
	}
}
