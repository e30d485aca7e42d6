//go:build linux

package main

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/rpc"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"syscall"
	"time"

	"example.com/dendro/e2e/internal/guest/internal/wire"
)

func serve() error {
	ports, _ := filepath.Glob("/dev/vport*p1")
	if len(ports) != 1 {
		return fmt.Errorf("got the serial ports %q, want one", ports)
	}
	// Not through os.OpenFile: the port blocks better than it polls across a suspend.
	fd, err := syscall.Open(ports[0], syscall.O_RDWR|syscall.O_CLOEXEC, 0)
	if err != nil {
		return err
	}
	line := port{os.NewFile(uintptr(fd), ports[0])}
	server := rpc.NewServer()
	if err := server.Register(&Porter{started: map[int]*process{}}); err != nil {
		return err
	}
	if _, err := line.Write([]byte{wire.Hello}); err != nil {
		return err
	}
	server.ServeConn(line)
	return errors.New("lost the host")
}

// port reads past the end of file that a serial port shows during a suspend.
type port struct{ *os.File }

func (p port) Read(b []byte) (int, error) {
	for {
		if n, err := p.File.Read(b); !errors.Is(err, io.EOF) {
			return n, err
		}
		time.Sleep(10 * time.Millisecond)
	}
}

// Porter has the methods that the host calls.
type Porter struct {
	mu      sync.Mutex
	started map[int]*process
}

type process struct {
	cmd    *exec.Cmd
	stdin  io.WriteCloser
	stdout io.Reader
	stderr bytes.Buffer
}

// Put writes a file, and the folders above it.
func (*Porter) Put(f wire.File, _ *struct{}) error {
	if err := os.MkdirAll(filepath.Dir(f.Path), 0o755); err != nil {
		return err
	}
	// A child forked meanwhile would hold the file open, and make it too busy to execute.
	syscall.ForkLock.RLock()
	defer syscall.ForkLock.RUnlock()
	return os.WriteFile(f.Path, f.Data, f.Mode)
}

// Get reads a file.
func (*Porter) Get(path string, data *[]byte) (err error) {
	*data, err = os.ReadFile(path)
	return err
}

// Run runs a command to its end.
func (*Porter) Run(c wire.Command, result *wire.Result) error {
	var stdout, stderr bytes.Buffer
	cmd := exec.Command(c.Args[0], c.Args[1:]...)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = bytes.NewReader(c.Stdin), &stdout, &stderr
	if err := cmd.Run(); cmd.ProcessState == nil {
		return err
	}
	*result = wire.Result{Exit: cmd.ProcessState.ExitCode(), Stdout: stdout.Bytes(), Stderr: stderr.Bytes()}
	return nil
}

// Start starts a command.
func (p *Porter) Start(args []string, pid *int) (err error) {
	child := &process{cmd: exec.Command(args[0], args[1:]...)}
	child.cmd.Stderr = &child.stderr
	if child.stdin, err = child.cmd.StdinPipe(); err != nil {
		return err
	}
	if child.stdout, err = child.cmd.StdoutPipe(); err != nil {
		return err
	}
	if err := child.cmd.Start(); err != nil {
		return err
	}
	*pid = child.cmd.Process.Pid
	p.mu.Lock()
	defer p.mu.Unlock()
	p.started[*pid] = child
	return nil
}

func (p *Porter) find(pid int) (*process, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if child, ok := p.started[pid]; ok {
		return child, nil
	}
	return nil, fmt.Errorf("process %d was not started here", pid)
}

// Write feeds or closes the stdin of a started command.
func (p *Porter) Write(in wire.Input, _ *struct{}) error {
	child, err := p.find(in.PID)
	if err != nil {
		return err
	}
	if len(in.Data) == 0 {
		return child.stdin.Close()
	}
	_, err = child.stdin.Write(in.Data)
	return err
}

// Read waits for output from a started command. It gives none at the end.
func (p *Porter) Read(pid int, data *[]byte) error {
	child, err := p.find(pid)
	if err != nil {
		return err
	}
	buf := make([]byte, 32<<10)
	n, err := child.stdout.Read(buf)
	if *data = buf[:n]; errors.Is(err, io.EOF) {
		return nil
	}
	return err
}

// Signal signals a started command.
func (p *Porter) Signal(s wire.Signal, _ *struct{}) error {
	child, err := p.find(s.PID)
	if err != nil {
		return err
	}
	return child.cmd.Process.Signal(syscall.Signal(s.Number))
}

// Wait waits for a started command, and gives the output that was not read.
func (p *Porter) Wait(pid int, result *wire.Result) error {
	child, err := p.find(pid)
	if err != nil {
		return err
	}
	stdout, err := io.ReadAll(child.stdout)
	if err != nil {
		return err
	}
	if err := child.cmd.Wait(); child.cmd.ProcessState == nil {
		return err
	}
	*result = wire.Result{Exit: child.cmd.ProcessState.ExitCode(), Stdout: stdout, Stderr: child.stderr.Bytes()}
	return nil
}
