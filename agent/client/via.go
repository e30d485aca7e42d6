package client

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"strings"
	"sync"
	"time"

	"example.com/dendro/sml"
)

const (
	// maxStderr is how much of the end of a command's stderr is kept.
	maxStderr = 1 << 10
	// grace is how long a command has to end by itself, and again once killed.
	grace = 250 * time.Millisecond
)

// Via returns a client that speaks through the stdin and stdout of a shell
// command, such as "ssh host dendro relay". The command starts on first use and
// carries all requests, one at a time; it starts again only if the connection
// has ended. On Unix it has no terminal, so it cannot ask for a password there.
func Via(command string) *Client {
	c := new(Client)
	c.connectBy(1, func(context.Context) (net.Conn, error) {
		c.mu.Lock()
		defer c.mu.Unlock()
		if c.child != nil {
			c.child.Close()
		}
		started, err := startChild(command)
		if err != nil {
			return nil, fmt.Errorf("start `%s`: %w", sml.Text(command), err)
		}
		c.child = started
		return started, nil
	})
	return c
}

// child is a running command, as a connection.
type child struct {
	command               string
	cmd                   *exec.Cmd
	stdin, stdout, stderr *os.File
	stderrTail            tail
	stderrDone            chan struct{} // closed at the end of stderr

	closing sync.Once
	exit    int // once closed; negative if it did not end by itself
}

func startChild(command string) (*child, error) {
	// The pipes are our own, since those of os/exec close when the command ends,
	// read or not.
	inR, inW, inErr := os.Pipe()
	outR, outW, outErr := os.Pipe()
	errR, errW, errErr := os.Pipe()
	defer closeFiles(inR, outW, errW)
	cmd := shell(command)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = inR, outW, errW
	err := errors.Join(inErr, outErr, errErr)
	if err == nil {
		err = cmd.Start()
	}
	if err != nil {
		closeFiles(inW, outR, errR)
		return nil, err
	}
	c := &child{command: command, cmd: cmd, stdin: inW, stdout: outR, stderr: errR, stderrDone: make(chan struct{})}
	go func() {
		defer close(c.stderrDone)
		_, _ = io.Copy(&c.stderrTail, errR) // What was read is all there is to tell.
	}()
	return c, nil
}

func closeFiles(files ...*os.File) {
	for _, file := range files {
		file.Close()
	}
}

func (c *child) Read(p []byte) (int, error)  { return c.stdout.Read(p) }
func (c *child) Write(p []byte) (int, error) { return c.stdin.Write(p) }

// Close ends the command and what it started. It waits for neither for long:
// a process may belong to another user, or have left the group.
func (c *child) Close() error {
	c.closing.Do(func() {
		c.stdin.Close()
		select {
		case <-c.stderrDone:
		case <-time.After(grace):
		}
		kill(c.cmd.Process) // Before Wait, while no other process can have its id.
		closeFiles(c.stdout, c.stderr)
		exit := make(chan int, 1)
		go func() {
			_ = c.cmd.Wait() // The state says the same.
			exit <- c.cmd.ProcessState.ExitCode()
		}()
		select {
		case c.exit = <-exit:
		case <-time.After(grace):
			c.exit = -1
		}
	})
	return nil
}

// net/http needs none of these: it closes a connection when a context ends.

func (*child) LocalAddr() net.Addr              { return &net.UnixAddr{Net: "pipe"} }
func (*child) RemoteAddr() net.Addr             { return &net.UnixAddr{Net: "pipe"} }
func (*child) SetDeadline(time.Time) error      { return os.ErrNoDeadline }
func (*child) SetReadDeadline(time.Time) error  { return os.ErrNoDeadline }
func (*child) SetWriteDeadline(time.Time) error { return os.ErrNoDeadline }

// explain adds to the error that broke a connection what its command, if it
// has one, had to say.
func explain(conn net.Conn, err error) error {
	m, _ := conn.(metered)
	c, ok := m.Conn.(*child)
	if !ok {
		return err
	}
	return c.explain(err)
}

func (c *child) explain(err error) error {
	c.Close()
	if errors.Is(err, io.EOF) {
		err = errors.New("no reply")
	}
	if c.exit > 0 {
		err = fmt.Errorf("%w; it ended with exit code %d", err, c.exit)
	}
	if said := c.stderrTail.text(); said != "" {
		err = fmt.Errorf("%w; its stderr: %s", err, said)
	}
	return fmt.Errorf("via `%s`: %w", sml.Text(c.command), err)
}

// tail keeps the last maxStderr bytes written to it.
type tail struct {
	mu   sync.Mutex
	kept []byte
}

func (t *tail) Write(p []byte) (int, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.kept = append(t.kept, p...)
	t.kept = append(t.kept[:0], t.kept[max(0, len(t.kept)-maxStderr):]...)
	return len(p), nil
}

// text puts the lines on one.
func (t *tail) text() sml.Text {
	t.mu.Lock()
	defer t.mu.Unlock()
	return sml.Text(strings.Join(strings.Fields(string(t.kept)), " "))
}
