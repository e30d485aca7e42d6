//go:build unix

package fleet

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"golang.org/x/sys/unix"
)

// reserve keeps other servers off an SQLite file until release. A second one would take the first's
// hosts and replace its token. It waits until ctx ends, since the first may be about to stop.
func reserve(ctx context.Context, database string) (release func(), err error) {
	path, err := filepath.EvalSymlinks(database)
	if err != nil {
		return nil, err
	}
	// Not the database itself: closing that would drop SQLite's own locks.
	lock, err := os.OpenFile(path+"-lock", os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return nil, err
	}
	for {
		err := unix.Flock(int(lock.Fd()), unix.LOCK_EX|unix.LOCK_NB)
		if err == nil {
			return func() { _ = lock.Close() }, nil
		} else if !errors.Is(err, unix.EWOULDBLOCK) {
			return nil, errors.Join(fmt.Errorf("cannot lock %s: %w", lock.Name(), err), lock.Close())
		}
		select {
		case <-time.After(20 * time.Millisecond):
		case <-ctx.Done():
			return nil, errors.Join(fmt.Errorf("another server uses the database %s; several servers need PostgreSQL", database), lock.Close())
		}
	}
}
