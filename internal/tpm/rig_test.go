//go:build linux

package tpm_test

import (
	"crypto"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/google/go-tpm/tpm2"

	"example.com/dendro/internal/tpm"
	"example.com/dendro/internal/tpm/socket"
	"example.com/dendro/internal/tpm/swtpm"
)

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// wantError requires an error that has all the phrases.
func wantError(t *testing.T, err error, phrases ...string) {
	t.Helper()
	for _, phrase := range phrases {
		if err == nil || !strings.Contains(err.Error(), phrase) {
			t.Fatalf("got error %v, want one with %q", err, phrase)
		}
	}
}

func wantIs(t *testing.T, err, target error, want bool) {
	t.Helper()
	if errors.Is(err, target) != want {
		t.Fatalf("errors.Is(%v, %q) = %v", err, target, !want)
	}
}

func start(t testing.TB) *swtpm.TPM {
	t.Helper()
	return startIn(t, t.TempDir())
}

func startIn(t testing.TB, dir string) *swtpm.TPM {
	t.Helper()
	machine, err := swtpm.Start(dir)
	check(t, err)
	t.Cleanup(func() { check(t, machine.Close()) })
	return machine
}

func open(t testing.TB, config tpm.Config) *tpm.TPM {
	t.Helper()
	chip, err := tpm.Open(config)
	check(t, err)
	t.Cleanup(func() { chip.Close() })
	return chip
}

// tool runs one of tpm2-tools against the machine.
func tool(t *testing.T, machine *swtpm.TPM, name string, args ...string) string {
	t.Helper()
	cmd := exec.Command(name, args...)
	cmd.Dir = t.TempDir()
	cmd.Env = append(os.Environ(), "TPM2TOOLS_TCTI=swtpm:path="+machine.Socket)
	output, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s %q: %v\n%s", name, args, err, output)
	}
	return string(output)
}

func read(t *testing.T, chip *tpm.TPM, pcr int) [32]byte {
	t.Helper()
	values, err := chip.Read(tpm.Selection{Bank: crypto.SHA256, PCRs: []int{pcr}})
	check(t, err)
	return [32]byte(values[0])
}

// chain is the value of a reset PCR after it is extended with each of xs.
func chain(xs ...[32]byte) (value [32]byte) {
	for _, x := range xs {
		value = sha256.Sum256(append(value[:], x[:]...))
	}
	return value
}

// forward takes one command to the machine. It returns nil on failure.
func forward(machine *swtpm.TPM, command []byte) []byte {
	conn, err := socket.Dial(machine.Socket, "", 0, time.Minute)
	if err != nil {
		return nil
	}
	defer conn.Close()
	response, _ := conn.Send(command)
	return response
}

func codeOf(command []byte) tpm2.TPMCC { return tpm2.TPMCC(binary.BigEndian.Uint32(command[6:])) }

func refusal(code tpm2.TPMRC) []byte {
	return binary.BigEndian.AppendUint32([]byte{0x80, 1, 0, 0, 0, 10}, uint32(code))
}

// serve answers each connection's first command with answer, and hangs up.
func serve(t *testing.T, answer func(command []byte) []byte) tpm.Config {
	t.Helper()
	dir, err := os.MkdirTemp("", "tpm") // t.TempDir can be too long for a socket
	check(t, err)
	path := filepath.Join(dir, "s")
	listener, err := net.Listen("unix", path)
	check(t, err)
	var server sync.WaitGroup
	server.Go(func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			if command, err := socket.ReadResponse(conn); err == nil { // framed alike
				_, _ = conn.Write(answer(command))
			}
			conn.Close()
		}
	})
	t.Cleanup(func() {
		listener.Close()
		server.Wait()
		os.RemoveAll(dir)
	})
	return tpm.Config{Path: "unix:" + path}
}
