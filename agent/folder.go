package agent

import (
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"

	"example.com/dendro/internal/format/rundir"
)

// lockFolder makes the run folder, and keeps a second daemon out of it.
func lockFolder(dir string) (*os.File, error) {
	if err := os.MkdirAll(dir, 0o750); err != nil {
		return nil, fmt.Errorf("cannot make the run folder: %w", err)
	}
	lock, err := os.OpenFile(filepath.Join(dir, rundir.Lock), os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return nil, fmt.Errorf("cannot use the run folder: %w", err)
	}
	if err = unix.Flock(int(lock.Fd()), unix.LOCK_EX|unix.LOCK_NB); errors.Is(err, unix.EWOULDBLOCK) {
		err = fmt.Errorf("another dendrod is already running on %s; stop it, or give another --run-dir", dir)
	}
	if err != nil {
		return nil, errors.Join(err, lock.Close())
	}
	return lock, nil
}

// listen makes the socket. The caller holds the folder's lock, so a socket
// that is there already is a dead daemon's.
func listen(dir string) (net.Listener, error) {
	path := filepath.Join(dir, rundir.Socket)
	if len(path) > 107 {
		return nil, fmt.Errorf("%s is too long for the path of a socket; give a shorter --run-dir", path)
	}
	if err := os.Remove(path); err != nil && !errors.Is(err, os.ErrNotExist) {
		return nil, err
	}
	listener, err := net.Listen("unix", path)
	if err != nil {
		return nil, err
	}
	if err := os.Chmod(path, 0o660); err != nil {
		return nil, errors.Join(err, listener.Close())
	}
	return listener, nil
}

// setAside moves the log of an earlier boot into the folder "previous". That
// is needed only where the run folder is not on a tmpfs.
func setAside(dir string) error {
	previous := filepath.Join(dir, "previous")
	if err := os.MkdirAll(previous, 0o750); err != nil {
		return err
	}
	// The forest's file goes last: while it is there, a restart tries again.
	for _, name := range []string{rundir.Checkpoint, rundir.Context, rundir.Measurements, rundir.Tree, rundir.Forest} {
		if err := os.Rename(filepath.Join(dir, name), filepath.Join(previous, name)); err != nil && !errors.Is(err, os.ErrNotExist) {
			return err
		}
	}
	return nil
}
