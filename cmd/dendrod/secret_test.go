//go:build linux

package main_test

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"net"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/google/go-tpm/tpm2"

	"example.com/dendro/internal/tpm/socket"
	"example.com/dendro/sml"
	"example.com/dendro/treebuilder"
)

// record relays a socket to the TPM. The function that it returns ends the
// relay, and gives the digest of each extend that passed.
func (v *victim) record(path string) func() []sml.Hash {
	listener, err := net.Listen("unix", path)
	v.must(err)
	var digests []sml.Hash
	var relay sync.WaitGroup
	pass := func(client net.Conn) {
		defer client.Close()
		command, err := socket.ReadResponse(client) // framed alike
		if err != nil {
			return
		}
		if tpm2.TPMCC(binary.BigEndian.Uint32(command[6:])) == tpm2.TPMCCPCRExtend {
			digests = append(digests, sml.Hash(command[len(command)-32:]))
		}
		if conn, err := socket.Dial(v.tpm.Socket, "", 0, time.Minute); err == nil {
			defer conn.Close()
			response, _ := conn.Send(command) // The daemon tells of a failure.
			_, _ = client.Write(response)
		}
	}
	relay.Go(func() {
		for client, err := listener.Accept(); err == nil; client, err = listener.Accept() {
			pass(client)
		}
	})
	return func() []sml.Hash {
		listener.Close()
		relay.Wait()
		return digests
	}
}

// memory returns all that the daemon can write to.
func (v *victim) memory() (all []byte) {
	maps, err := os.ReadFile(fmt.Sprintf("/proc/%d/maps", v.pid))
	v.must(err)
	mem, err := os.Open(fmt.Sprintf("/proc/%d/mem", v.pid))
	v.must(err)
	defer mem.Close()
	for line := range strings.Lines(string(maps)) {
		var from, to uint64
		var mode string
		_, err := fmt.Sscanf(line, "%x-%x %s", &from, &to, &mode)
		v.must(err)
		if strings.HasPrefix(mode, "rw") {
			all = slices.Grow(all, int(to-from))
			n, err := mem.ReadAt(all[len(all):len(all)+int(to-from)], int64(from))
			v.must(err)
			all = all[:len(all)+n]
		}
	}
	return all
}

func TestMemoryHoldsNoSecret(t *testing.T) {
	v := newVictim(t)
	v.reboot()
	t.Setenv("GOGC", "off") // A collection could overwrite a copy by luck.
	recorded := v.record(v.path("relay"))
	defer recorded()
	messages, kill := v.start("--tpm", "unix:"+v.path("relay"), "--tpm-ctrl=", "--seal-after", "0s")
	defer kill()
	for messages.Scan() && !strings.Contains(messages.Text(), "msg=started") {
		t.Log(messages.Text())
	}
	memory, digests := v.memory(), recorded()
	forest, err := os.ReadFile(v.path("run/forest"))
	v.must(err)

	// The secret is the extend that takes the last register to the stored seal:
	// a value that the run folder has, from a digest that it has not.
	var secret sml.Hash
	found := 0
	for _, digest := range digests {
		for i := range len(forest) - 31 {
			seal := treebuilder.Extended(sml.Hash(forest[i:]), digest)
			if bytes.Contains(forest, seal[:]) && !bytes.Contains(forest, digest[:]) {
				if !bytes.Contains(memory, seal[:]) {
					t.Fatal("the scan misses the seal, which the daemon does hold")
				}
				secret, found = digest, found+1
				break
			}
		}
	}
	if found != 1 {
		t.Fatalf("%d of %d extends look like the secret", found, len(digests))
	}
	// SHA-256 keeps its input as words, whose bytes are in the other order.
	swapped := secret
	for word := range slices.Chunk(swapped[:], 4) {
		slices.Reverse(word)
	}
	for piece := range slices.Chunk(slices.Concat(secret[:], swapped[:]), 8) {
		if n := bytes.Count(memory, piece); n > 0 {
			t.Errorf("the daemon holds %d copies of %x, a part of the secret", n, piece)
		}
	}
}

func TestPasswordAsCredential(t *testing.T) {
	v := newVictim(t)
	v.reboot()
	v.attest()
	v.must(v.tpm.ChangePassword(tpm2.TPMRHEndorsement, "", "sesame"))
	v.must(os.WriteFile(v.path("endorsement-password"), []byte("sesame\n"), 0o600))
	t.Setenv("CREDENTIALS_DIRECTORY", v.dir)
	if got := v.attest(); !got.OK || got.Epoch != 1 {
		t.Errorf("got %+v", got)
	}
}
