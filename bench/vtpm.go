//go:build linux

package main

import (
	"encoding/binary"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"syscall"
	"time"

	"github.com/google/go-tpm/tpm2"
	"golang.org/x/sys/unix"

	"example.com/dendro/internal/format/treetpm"
	"example.com/dendro/internal/tpm/socket"
	"example.com/dendro/treebuilder"
)

// vtpmInputs is the paper's smallest size.
const vtpmInputs = 1 << 15

// benchVTPM repeats the paper's experiment with dendro-vtpm in the place of its emulator. The
// forest is small, so the TPM reboots off the clock whenever it is full. The commands take
// turns, a forest's worth at a time, so that noise falls on all of them.
func benchVTPM(l *lab) {
	q := l.newQEMU()
	tree := func(leaf treebuilder.Hash) []byte {
		return treetpm.Message(treetpm.Extend, treetpm.AppendDigest(nil, leaf))
	}
	var inTrees, inChain, switching, plain time.Duration
	for leaves := range slices.Chunk(randomLeaves(vtpmInputs), int(treebuilder.Capacity(len(treetpm.Registers())))) {
		q.reboot()
		q.send(treetpm.Message(treetpm.Begin, nil))
		for _, sum := range []*time.Duration{&inTrees, &inChain} {
			for _, leaf := range leaves {
				*sum += q.send(tree(leaf))
			}
		}
		q.send(plainExtend(leaves[0])) // It changes the locality back.
		for _, leaf := range leaves {
			plain += q.send(plainExtend(leaf))
		}
		for _, leaf := range leaves {
			switching += q.send(tree(leaf))
			q.send(plainExtend(leaf))
		}
	}
	mean := func(sum time.Duration) cost { return cost{wall: sum / vtpmInputs} }
	base := "TPM2_PCR_Extend: " + short(mean(plain).wall)
	row("TPM_Tree_Extend through dendro-vtpm, in the trees", mean(inTrees).beside(mean(plain)), base)
	row("… in the chain", mean(inChain).beside(mean(plain)), base)
	row("… in the chain, after another command", mean(switching).beside(mean(plain)), base)
}

// plainExtend is TPM2_PCR_Extend on PCR 23 of the SHA-256 bank, with an empty password.
func plainExtend(x treebuilder.Hash) []byte {
	const start = "\x80\x02\x00\x00\x00\x41\x00\x00\x01\x82" + "\x00\x00\x00\x17" +
		"\x00\x00\x00\x09\x40\x00\x00\x09\x00\x00\x00\x00\x00" + "\x00\x00\x00\x01\x00\x0b"
	return append([]byte(start), x[:]...)
}

// qemu holds both channels of a dendro-vtpm, as QEMU does.
type qemu struct {
	controls *net.UnixConn
	commands *os.File
}

func (l *lab) newQEMU() *qemu {
	cmd := exec.CommandContext(l.ctx, filepath.Join(l.bin, "dendro-vtpm"), "serve", "--state", l.path("tpm"), "--socket", l.path("sock"))
	cmd.Stderr, cmd.SysProcAttr = os.Stderr, &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	check(cmd.Start())
	l.atEnd(func() { _ = cmd.Process.Signal(syscall.SIGTERM); _ = cmd.Wait() })
	address := &net.UnixAddr{Name: l.path("sock")}
	controls, err := net.DialUnix("unix", nil, address)
	for tries := 0; err != nil && tries < 1000; tries++ {
		time.Sleep(10 * time.Millisecond)
		controls, err = net.DialUnix("unix", nil, address)
	}
	check(err)
	pair := must(unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0))
	defer unix.Close(pair[1])
	q := &qemu{controls, os.NewFile(uintptr(pair[0]), "dendro-vtpm")}
	l.atEnd(func() { controls.Close(); q.commands.Close() })
	q.control([]byte{0, 0, 0, 0x10}, unix.UnixRights(pair[1])) // CMD_SET_DATAFD
	return q
}

func (q *qemu) control(request, rights []byte) {
	_, _, err := q.controls.WriteMsgUnix(request, rights, nil)
	check(err)
	var result uint32
	if check(binary.Read(q.controls, binary.BigEndian, &result)); result != 0 {
		check(fmt.Errorf("the control command %x got %#x", request, result))
	}
}

func (q *qemu) reboot() {
	q.control([]byte{0, 0, 0, 2, 0, 0, 0, 0}, nil) // CMD_INIT
	q.send(treetpm.Message(uint32(tpm2.TPMCCStartup), []byte{0, 0}))
}

// send returns how long a command took, which must succeed.
func (q *qemu) send(command []byte) time.Duration {
	start := time.Now()
	must(q.commands.Write(command))
	response := must(socket.ReadResponse(q.commands))
	took := time.Since(start)
	if binary.BigEndian.Uint32(response[6:]) != 0 {
		check(fmt.Errorf("the command %x got %x", command, response))
	}
	return took
}
