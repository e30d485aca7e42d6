//go:build linux

package main

import (
	"bytes"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"
)

const asProgram = "DENDRO_TEST_AS_VTPM"

func TestMain(m *testing.M) {
	if os.Getenv(asProgram) != "" {
		main()
		return
	}
	m.Run()
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// prepare returns the program, in a folder of its own. swtpm shares the output, so Wait waits for both to end.
func prepare(t *testing.T, line string) (*exec.Cmd, *bytes.Buffer) {
	self, err := os.Executable()
	check(t, err)
	cmd, output := exec.Command(self, strings.Fields(line)...), &bytes.Buffer{}
	cmd.Dir, err = os.MkdirTemp("", "vtpm") // t.TempDir may be too long for a socket.
	check(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(cmd.Dir) })
	cmd.Env, cmd.Stdout, cmd.Stderr = append(os.Environ(), asProgram+"=1"), output, output
	return cmd, output
}

func TestSwtpmEndsWithTheProgram(t *testing.T) {
	signal := func(s os.Signal) func(*exec.Cmd, net.Conn) error {
		return func(cmd *exec.Cmd, _ net.Conn) error { return cmd.Process.Signal(s) }
	}
	for name, c := range map[string]struct {
		connect bool
		end     func(*exec.Cmd, net.Conn) error
		exit    int
	}{
		"QEMU ends":           {true, func(_ *exec.Cmd, conn net.Conn) error { return conn.Close() }, 0},
		"SIGTERM":             {true, signal(syscall.SIGTERM), 0},
		"SIGTERM before QEMU": {false, signal(syscall.SIGTERM), 0},
		"a crash":             {true, signal(syscall.SIGKILL), -1},
	} {
		t.Run(name, func(t *testing.T) {
			cmd, output := prepare(t, "serve --state a,b --socket sock")
			check(t, cmd.Start())
			defer func() { _ = cmd.Process.Kill() }()
			socket := filepath.Join(cmd.Dir, "sock")
			info, err := os.Stat(socket)
			for tries := 0; err != nil && tries < 6000; tries++ {
				time.Sleep(10 * time.Millisecond)
				info, err = os.Stat(socket)
			}
			if check(t, err); info.Mode().Perm() != 0o600 {
				t.Errorf("the socket has the mode %v", info.Mode())
			}
			var conn net.Conn
			if c.connect {
				conn, err = net.Dial("unix", socket)
				check(t, err)
				defer conn.Close()
				_, err = conn.Write([]byte{0, 0, 0, 2, 0, 0, 0, 0}) // Power on.
				check(t, err)
				_, err = io.ReadFull(conn, make([]byte, 4))
				check(t, err)
			}
			check(t, c.end(cmd, conn))
			_ = cmd.Wait()
			if _, err := os.Stat(socket); err == nil || cmd.ProcessState.ExitCode() != c.exit || c.exit == 0 && output.Len() > 0 {
				t.Errorf("got %v and %q; the socket: %v", cmd.ProcessState, output, err)
			}
		})
	}
}

func TestMistakesAreNamed(t *testing.T) {
	for line, want := range map[string]string{
		"serve --socket sock":                                    "--state",
		"serve --state tpm --socket=":                            "--socket is empty",
		"serve --state tpm --socket tpm":                         "tpm is there already",
		"serve --state tpm --socket @sock":                       "cannot be a socket",
		"serve --state tpm --socket " + strings.Repeat("s", 108): "under 108 bytes",
		"serve --state tpm --socket absent/sock":                 "absent/sock",
		"serve --state /dev/null/tpm --socket sock":              "state folder",
		"serve --state tpm --socket sock -- --log nonsense":      "start swtpm",
	} {
		cmd, output := prepare(t, line)
		if _ = cmd.Run(); cmd.ProcessState.ExitCode() != 2 || !strings.Contains(output.String(), want) {
			t.Errorf("%s: got %v and %q, want %q", line, cmd.ProcessState, output, want)
		}
	}
}
