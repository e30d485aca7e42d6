package store

import (
	"context"
	"database/sql"
	"errors"
	"slices"
	"time"
)

const (
	// A commit takes further jobs until it has maxBatch, or has run for batchTime.
	maxBatch  = 256
	batchTime = 50 * time.Millisecond
	// txTimeout ends a transaction whose database has stopped answering.
	txTimeout = time.Minute
)

var errClosed = errors.New("the database is closed")

// read runs do on one snapshot.
func (s *Store) read(ctx context.Context, do func(*conn) error) error {
	options := &sql.TxOptions{ReadOnly: true}
	if s.shared {
		options.Isolation = sql.LevelRepeatableRead
	}
	return s.run(ctx, s.reader, options, do)
}

// tx runs do in a transaction of its own, without the writers' lock. So that it
// cannot deadlock with write, do must wait for no row while it holds another.
func (s *Store) tx(ctx context.Context, do func(*conn) error) error {
	return s.run(ctx, s.writer, nil, do)
}

func (s *Store) run(ctx context.Context, db *sql.DB, options *sql.TxOptions, do func(*conn) error) error {
	ctx, cancel := context.WithTimeout(ctx, txTimeout)
	defer cancel()
	tx, err := db.BeginTx(ctx, options)
	if err != nil {
		return err
	}
	defer func() { _ = tx.Rollback() }()
	c := &conn{Store: s, ctx: ctx, sql: tx, statements: map[string]*sql.Stmt{}}
	if !s.shared && db == s.writer {
		// SQLite would start a goroutine for each statement. The transaction still ends with ctx.
		c.ctx = context.WithoutCancel(ctx)
	}
	if c.fail(do(c)) {
		return c.err
	}
	if m := c.moved; m != (Revision{}) {
		c.exec(`UPDATE revision SET hosts = hosts + $1, approvals = approvals + $2, total = total + 1`, m.Hosts, m.Approvals)
	}
	if c.err == nil && !c.fail(tx.Commit()) && c.due {
		s.mu.Lock()
		close(s.alerted)
		s.alerted = make(chan struct{})
		s.mu.Unlock()
	}
	return c.err
}

type job struct {
	do   func(*conn) error
	err  error
	done chan struct{}
}

// write runs do under the writers' lock, in a commit that other calls may share.
// So do must return its own error before it changes anything, and it may run twice.
func (s *Store) write(ctx context.Context, do func(*conn) error) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	j := &job{do: do, done: make(chan struct{})}
	select {
	case s.jobs <- j:
		<-j.done
		return j.err
	case <-ctx.Done():
		return ctx.Err()
	case <-s.stopped:
		return errClosed
	}
}

// writeEach does a long task in short commits, between which others get the lock.
func writeEach[T any](ctx context.Context, s *Store, all []T, do func(*conn, T)) error {
	for some := range slices.Chunk(all, 64) {
		err := s.write(ctx, func(c *conn) error {
			for _, one := range some {
				do(c, one)
			}
			return nil
		})
		if err != nil {
			return err
		}
	}
	return nil
}

func (s *Store) serve(ctx context.Context) {
	defer close(s.stopped)
	for {
		select {
		case <-ctx.Done():
			return
		case first := <-s.jobs:
			s.finish(ctx, first, s.jobs)
		}
	}
}

func (s *Store) finish(ctx context.Context, first *job, more <-chan *job) {
	batch, inJob := s.commit(ctx, first, more)
	for _, j := range batch {
		// One job that the database refuses must not fail the others.
		if inJob && len(batch) > 1 {
			s.commit(ctx, j, nil)
		}
		close(j.done)
	}
}

// commit runs first, and those that wait in more. inJob says that a statement of one of them failed.
func (s *Store) commit(ctx context.Context, first *job, more <-chan *job) (batch []*job, inJob bool) {
	batch = []*job{first}
	err := s.tx(ctx, func(c *conn) error {
		c.lock()
		for j, start := first, time.Now(); c.err == nil; {
			j.err = j.do(c)
			if inJob = c.err != nil; inJob || len(batch) == maxBatch || time.Since(start) > batchTime {
				break
			}
			select {
			case j = <-more:
				batch = append(batch, j)
			default:
				return nil
			}
		}
		return nil
	})
	if err != nil {
		for _, j := range batch {
			j.err = err
		}
	}
	return batch, inJob
}
