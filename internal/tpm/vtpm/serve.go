//go:build linux

package vtpm

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"

	"golang.org/x/sys/unix"
)

// Serve makes a socket at path once swtpm runs, and serves the first QEMU that connects,
// until that or ctx ends. The socket is gone from then on, so nobody else can join in.
func Serve(ctx context.Context, c Config, path string) (err error) {
	t, err := Start(c)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, t.Close()) }()
	listener, err := listen(path)
	if err != nil {
		return err
	}
	defer context.AfterFunc(ctx, func() { listener.Close() })()
	conn, err := listener.AcceptUnix()
	if listener.Close(); err != nil {
		return unlessEnded(err)
	}
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	return t.ServeControl(conn)
}

// listen makes a socket that only this user can connect to.
func listen(path string) (*net.UnixListener, error) {
	if _, err := os.Lstat(path); err == nil {
		return nil, fmt.Errorf("%s is there already: remove it if no other dendro-vtpm waits there, or give another --socket", path)
	} else if len(path) > 107 || path[0] == '@' {
		return nil, fmt.Errorf("%s cannot be a socket: give a --socket of under 108 bytes that does not start with @", path)
	}
	defer unix.Umask(unix.Umask(0o177))
	return net.ListenUnix("unix", &net.UnixAddr{Name: path})
}
