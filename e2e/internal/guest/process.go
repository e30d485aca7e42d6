//go:build linux

package guest

import (
	"io"
	"net"
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"example.com/dendro/e2e/internal/guest/internal/wire"
)

// Process is a command that is running in the guest. Writing feeds its stdin,
// and reading takes its stdout.
type Process struct {
	PID int

	machine *machine
	unread  []byte
}

// Start starts a command as root. It runs until it ends or the guest does.
func (g *Guest) Start(t testing.TB, args ...string) *Process {
	t.Helper()
	p, err := g.start(args)
	if err != nil {
		t.Fatalf("%q: %v", args, err)
	}
	return p
}

func (g *Guest) start(args []string) (*Process, error) {
	p := &Process{machine: g.machine}
	return p, call(p.machine, "Start", args, &p.PID, patience)
}

func (p *Process) Write(data []byte) (int, error) {
	if len(data) == 0 {
		return 0, nil
	}
	if err := call(p.machine, "Write", wire.Input{PID: p.PID, Data: data}, &struct{}{}, patience); err != nil {
		return 0, err
	}
	return len(data), nil
}

// Close closes stdin.
func (p *Process) Close() error {
	return call(p.machine, "Write", wire.Input{PID: p.PID}, &struct{}{}, patience)
}

func (p *Process) Read(buf []byte) (int, error) {
	if len(p.unread) == 0 {
		if err := call(p.machine, "Read", p.PID, &p.unread, patience); err != nil {
			return 0, err
		}
		if len(p.unread) == 0 {
			return 0, io.EOF
		}
	}
	n := copy(buf, p.unread)
	p.unread = p.unread[n:]
	return n, nil
}

// Signal sends a signal, unless the process has been waited for.
func (p *Process) Signal(t testing.TB, signal syscall.Signal) {
	t.Helper()
	check(t, call(p.machine, "Signal", wire.Signal{PID: p.PID, Number: int(signal)}, &struct{}{}, patience))
}

// Wait closes stdin and waits for the end. The result has the output that was not read.
func (p *Process) Wait(t testing.TB) Result {
	t.Helper()
	_ = p.Close() // It may be closed already.
	var result Result
	check(t, call(p.machine, "Wait", p.PID, &result, patience))
	result.Stdout = append(p.unread, result.Stdout...)
	return result
}

// Via returns a command line for the host that stands in for ssh: each run of
// it starts args in the guest, and carries stdin and stdout.
func (g *Guest) Via(t testing.TB, args ...string) string {
	t.Helper()
	dir, err := os.MkdirTemp(g.dir, "via")
	check(t, err)
	socket := filepath.Join(dir, "socket")
	listener, err := net.Listen("unix", socket)
	check(t, err)
	t.Cleanup(func() { listener.Close() })
	go func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			go g.carry(conn, args)
		}
	}()
	return BuildForHost(t, porterPackage) + " relay " + socket
}

// carry reports no failure itself: the far end sees the stream stop, as it would with ssh.
func (g *Guest) carry(conn net.Conn, args []string) {
	defer conn.Close()
	p, err := g.start(args)
	if err != nil {
		return
	}
	go func() {
		_, _ = io.Copy(p, conn)
		_ = p.Close()
	}()
	_, _ = io.Copy(conn, p)
	var result Result
	if call(p.machine, "Wait", p.PID, &result, patience) == nil {
		_, _ = g.console.Write(result.Stderr)
	}
}
