//go:build linux

// Package vtpmtest runs dendro-vtpm's TPM for tests that have no QEMU.
package vtpmtest

import (
	"errors"
	"net"
	"os"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"github.com/google/go-tpm/tpm2"

	"example.com/dendro/internal/tpm/socket"
	"example.com/dendro/internal/tpm/swtpm"
	"example.com/dendro/internal/tpm/vtpm"
)

// Start returns a TPM that has been started up, behind two sockets like swtpm's.
// It ends with the test, and must not be closed.
func Start(t testing.TB) *swtpm.TPM {
	t.Helper()
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	dir, err := os.MkdirTemp("", "vtpm") // t.TempDir may be too long for a socket.
	must(err)
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	chip, err := vtpm.Start(vtpm.Config{StateDir: dir, Log: os.Stderr})
	must(err)
	t.Cleanup(func() { must(chip.Close()) })
	front := &swtpm.TPM{Socket: filepath.Join(dir, "sock"), Control: filepath.Join(dir, "sock.ctrl")}
	must(serve(t, front.Socket, func(conn *net.UnixConn) error { return chip.ServeCommands(conn) }))
	must(serve(t, front.Control, chip.ServeControl))

	conn, err := socket.Dial(front.Socket, front.Control, 0, time.Minute)
	must(err)
	must(conn.Init())
	_, err = tpm2.Startup{StartupType: tpm2.TPMSUClear}.Execute(conn)
	must(errors.Join(err, conn.Close()))
	return front
}

// serve takes one client at a time, as swtpm does.
func serve(t testing.TB, path string, handle func(*net.UnixConn) error) error {
	listener, err := net.ListenUnix("unix", &net.UnixAddr{Name: path})
	if err != nil {
		return err
	}
	var group sync.WaitGroup
	t.Cleanup(func() { listener.Close(); group.Wait() })
	group.Go(func() {
		for {
			conn, err := listener.AcceptUnix()
			if err != nil {
				return
			}
			if err := handle(conn); err != nil {
				t.Errorf("dendro-vtpm: %v", err)
			}
			conn.Close()
		}
	})
	return nil
}
