// Package swtpm runs a private software TPM for the demo and for tests, and
// plays the rest of a machine against it: firmware, the kernel's IMA, other
// programs, suspend and reboot.
//
// swtpm.go starts and stops the process, and manufacture.go gives it certificates.
// play.go plays logs into it, and machine.go the rest.
package swtpm

import (
	"bytes"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"time"

	"github.com/google/go-tpm/tpm2"

	"example.com/dendro/internal/tpm"
	"example.com/dendro/internal/tpm/socket"
)

const (
	socketName = "swtpm.sock"
	// controlSuffix is where tpm2-tools looks for the control socket.
	controlSuffix = ".ctrl"
	// maxSocketPath is within the limit of every Unix, with room to spare.
	maxSocketPath = 100
	timeout       = 30 * time.Second
)

// TPM is a running swtpm. Its methods may be called concurrently, also while
// other programs use it.
type TPM struct {
	Socket  string // path of the socket for TPM commands
	Control string // path of the control socket

	process   *os.Process
	exited    chan struct{}
	exitError error  // may be read once exited is closed
	socketDir string // made for the sockets if they do not fit in the state folder

	cleanup      sync.Once // a later swtpm may have sockets at the same paths
	cleanupError error
}

// Start runs a TPM 2.0 that has been started up, with its state in dir. A
// folder that was used before gives the same TPM after a reboot. On Linux the
// process ends with this one at the latest.
func Start(dir string) (*TPM, error) {
	program, err := exec.LookPath("swtpm")
	if err != nil {
		return nil, fmt.Errorf("swtpm is not installed: install it with `sudo apt-get install swtpm` or your system's equivalent (%w)", err)
	}
	if dir, err = filepath.Abs(dir); err != nil {
		return nil, err
	}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, fmt.Errorf("make swtpm's state folder: %w", err)
	}
	t := &TPM{exited: make(chan struct{})}
	if err := t.placeSockets(dir); err != nil {
		return nil, err
	}
	cmd := exec.Command(program, "socket", "--tpm2", "--flags", "not-need-init,startup-clear",
		"--tpmstate", "dir=.,mode=0600",
		"--server", "type=unixio,mode=0600,path="+t.Socket,
		"--ctrl", "type=unixio,mode=0600,path="+t.Control)
	cmd.Dir = dir // swtpm's options cannot hold a path with a comma
	if err := t.launch(cmd); err != nil {
		return nil, errors.Join(fmt.Errorf("start swtpm: %w", err), t.removeSockets())
	}
	if err := t.awaitReady(); err != nil {
		return nil, errors.Join(err, t.Close())
	}
	return t, nil
}

// placeSockets chooses paths in dir if they will do, or else in a new folder.
func (t *TPM) placeSockets(dir string) error {
	fits := func(dir string) bool {
		return len(filepath.Join(dir, socketName+controlSuffix)) <= maxSocketPath && !strings.Contains(dir, ",")
	}
	if !fits(dir) {
		const prefix = "dendro-swtpm-"
		parent := os.TempDir()
		if !filepath.IsAbs(parent) || !fits(filepath.Join(parent, prefix+"4294967295")) {
			parent = "/tmp"
		}
		var err error
		if dir, err = os.MkdirTemp(parent, prefix); err != nil {
			return fmt.Errorf("make a folder for swtpm's sockets: %w", err)
		}
		t.socketDir = dir
	}
	t.Socket = filepath.Join(dir, socketName)
	t.Control = t.Socket + controlSuffix
	if conn, err := net.Dial("unix", t.Socket); err == nil {
		conn.Close()
		return fmt.Errorf("an swtpm is already running in %q: close it, or use another folder", dir)
	}
	return nil
}

// launch starts cmd and watches it. Linux signals a child when the thread that
// started it ends, so the watcher keeps that thread to itself.
func (t *TPM) launch(cmd *exec.Cmd) error {
	var output bytes.Buffer
	cmd.Stderr = &output
	cmd.SysProcAttr = processAttributes()
	started := make(chan error)
	go func() {
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		defer close(t.exited)
		err := cmd.Start()
		t.process = cmd.Process
		started <- err
		if err == nil {
			_ = cmd.Wait()
			t.exitError = fmt.Errorf("swtpm ended (%v): %q", cmd.ProcessState, bytes.TrimSpace(output.Bytes()))
		}
	}()
	return <-started
}

func (t *TPM) awaitReady() error {
	deadline := time.Now().Add(timeout)
	for {
		err := t.turn(func(conn *socket.Conn) error {
			_, err := tpm2.ReadClock{}.Execute(conn)
			return err
		})
		if err == nil {
			return nil
		}
		if time.Now().After(deadline) {
			return fmt.Errorf("swtpm did not come up within %v: %w", timeout, err)
		}
		select {
		case <-t.exited:
			return t.exitError
		case <-time.After(2 * time.Millisecond):
		}
	}
}

// turn runs f at locality 0, with every other client shut out.
func (t *TPM) turn(f func(*socket.Conn) error) error {
	conn, err := socket.Dial(t.Socket, t.Control, 0, timeout)
	if err != nil {
		return fmt.Errorf("reach swtpm: %w", err)
	}
	defer conn.Close()
	return f(conn)
}

// Config returns what [tpm.Open] needs to use this TPM at a locality.
func (t *TPM) Config(locality int) tpm.Config {
	return tpm.Config{Path: "unix:" + t.Socket, Control: t.Control, Locality: locality}
}

// Close ends the process and removes its sockets. The state stays in its
// folder. Closing twice is harmless.
func (t *TPM) Close() error {
	if err := t.process.Kill(); err != nil && !errors.Is(err, os.ErrProcessDone) {
		return fmt.Errorf("end swtpm: %w", err)
	}
	<-t.exited
	t.cleanup.Do(func() { t.cleanupError = t.removeSockets() })
	return t.cleanupError
}

func (t *TPM) removeSockets() error {
	if t.socketDir != "" {
		return os.RemoveAll(t.socketDir)
	}
	return errors.Join(os.RemoveAll(t.Socket), os.RemoveAll(t.Control))
}
