//go:build linux

package vtpm

import (
	"bytes"
	"encoding/binary"
	"net"
	"os"
	"slices"
	"testing"

	"github.com/google/go-tpm/tpm2"
	"golang.org/x/sys/unix"

	"example.com/dendro/internal/format/treetpm"
	"example.com/dendro/internal/tpm/socket"
)

// rig plays QEMU and the guest against a TPM on a real swtpm.
type rig struct {
	testing.TB
	tpm      *TPM
	controls *net.UnixConn
	commands net.Conn
	// ended gives what ServeControl returned.
	ended chan error
}

func (r *rig) must(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

// newRig returns a TPM that has booted.
func newRig(t testing.TB) *rig {
	r := connect(t, t.TempDir())
	r.boot()
	return r
}

// connect returns a TPM without power.
func connect(t testing.TB, state string) *rig {
	r := &rig{TB: t, ended: make(chan error, 1)}
	var err error
	r.tpm, err = Start(Config{StateDir: state, Log: os.Stderr})
	r.must(err)
	ours, file, err := socketPair()
	r.must(err)
	defer file.Close()
	theirs, err := net.FileConn(file)
	r.must(err)
	r.controls = ours.(*net.UnixConn)
	go func() { r.ended <- r.tpm.ServeControl(theirs.(*net.UnixConn)); close(r.ended) }()

	r.commands, file, err = socketPair()
	r.must(err)
	defer file.Close()
	t.Cleanup(r.close)
	_, _, err = r.controls.WriteMsgUnix([]byte{3: setDataChannel}, unix.UnixRights(int(file.Fd())), nil)
	r.must(err)
	if got := r.answer(); got != controlDone {
		t.Fatalf("the data channel got %x", got)
	}
	return r
}

func (r *rig) close() {
	r.controls.Close()
	r.commands.Close()
	r.must(<-r.ended)
	_ = r.tpm.Close() // A test may have killed swtpm.
}

func (r *rig) answer() string {
	response := make([]byte, 64)
	n, err := r.controls.Read(response)
	r.must(err)
	return string(response[:n])
}

func (r *rig) control(code byte, arguments ...byte) string {
	_, err := r.controls.Write(append([]byte{3: code}, arguments...))
	r.must(err)
	return r.answer()
}

// Send implements go-tpm's transport.TPM.
func (r *rig) Send(command []byte) ([]byte, error) {
	if _, err := r.commands.Write(command); err != nil {
		return nil, err
	}
	return socket.ReadResponse(r.commands)
}

func (r *rig) want(rc tpm2.TPMRC, command []byte) []byte {
	r.Helper()
	response, err := r.Send(command)
	if r.must(err); codeOf(response) != uint32(rc) {
		r.Fatalf("%.60x: got the code %#x, want %#x", command, codeOf(response), uint32(rc))
	}
	return response[headerSize:]
}

func startup(kind tpm2.TPMSU) []byte {
	return treetpm.Message(uint32(tpm2.TPMCCStartup), []byte{0, byte(kind)})
}

func shutdown(kind tpm2.TPMSU) []byte {
	return treetpm.Message(uint32(tpm2.TPMCCShutdown), []byte{0, byte(kind)})
}

// cyclePower is what QEMU does when the machine boots or wakes.
func (r *rig) cyclePower() {
	r.Helper()
	if got := r.control(powerOff) + r.control(powerOn, 0, 0, 0, 0) + r.control(chooseLocality, 0, 0, 0, 0); got != controlDone+controlDone+controlDone {
		r.Fatalf("the power cycle got %x", got)
	}
}

func (r *rig) boot() {
	r.cyclePower()
	r.want(0, startup(tpm2.TPMSUClear))
}

func (r *rig) sleep() {
	r.want(0, shutdown(tpm2.TPMSUState))
	r.cyclePower()
	r.want(0, startup(tpm2.TPMSUState))
}

func (r *rig) tree(code uint32, parameters ...byte) treetpm.Reply {
	r.Helper()
	reply, err := treetpm.ParseReply(r.want(0, treetpm.Message(code, parameters)))
	r.must(err)
	return reply
}

func (r *rig) add(leaf [32]byte) treetpm.Reply {
	r.Helper()
	return r.tree(treetpm.Extend, treetpm.AppendDigest(nil, leaf)...)
}

// guarded returns PCRs 19 to 22 of the SHA-256 bank as swtpm has them.
func (r *rig) guarded() (values []byte) {
	r.Helper()
	r.tpm.mu.Lock()
	defer r.tpm.mu.Unlock()
	response, err := r.tpm.swtpm.send(r.tpm.swtpm.locality, treetpm.Message(uint32(tpm2.TPMCCPCRRead), []byte{0, 0, 0, 1, 0, 0x0b, 3, 0, 0, 0x78}))
	if r.must(err); codeOf(response) != 0 {
		r.Fatalf("reading the PCRs got %x", response)
	}
	for digest := range slices.Chunk(response[len(response)-4*34:], 34) {
		values = append(values, digest[2:]...)
	}
	return values
}

func extension() []byte { return append([]byte{0, 0, 0, 1, 0, 0x0b}, bytes.Repeat([]byte{7}, 32)...) }

func u32(values ...uint32) (b []byte) {
	for _, v := range values {
		b = binary.BigEndian.AppendUint32(b, v)
	}
	return b
}
