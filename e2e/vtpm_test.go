//go:build e2e && linux

package e2e

import (
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"example.com/dendro/e2e/internal/guest"
	"example.com/dendro/internal/format/treetpm"
	"example.com/dendro/internal/testkit/doctest"
	"example.com/dendro/sml"
	"example.com/dendro/validator"
)

// TestTreeTPM has no IMA policy, no seal and no validator's state. Linux 6.1 is
// the kernel that refuses a vendor's command under its proper code.
func TestTreeTPM(t *testing.T) {
	t.Parallel()
	for _, kernel := range kernelsOrAll("6.1") {
		t.Run(kernel, func(t *testing.T) {
			m := boot(t, guest.Options{Kernel: kernel, TreeTPM: true, OneCPU: true, Restarts: true})
			m.copyDendro(t)
			d := m.startDaemon(t)
			m.enrol(t)
			m.wantInTree(t, 1)
			m.followQEMUGuide(t)
			m.Suspend(t)
			clean := m.wantInTree(t, 2)

			// Root keeps the log as it was before the attack. The copy takes the files in a safe order.
			m.Shell(t, "mkdir /tmp/clean; cd /run/dendro; cp checkpoint forest measurements tree /tmp/clean")
			const evil = "/dev/shm/evil"
			m.Put(t, evil, 0o755, tiny(evil))
			m.Run(t, evil)
			m.wantInTree(t, 2).wantExec(t, evil, tiny(evil))
			d.stop(t)

			m.Shell(t, "rm -r /run/dendro; cp -r /tmp/clean /run/dendro")
			m.Suspend(t)
			m.wantCaught(t, "the earlier log and a sleep", validator.CheckAnchor)

			m.Run(t, "rm", "-r", "/run/dendro")
			m.resetAndReplay(t, clean.evidence.Steps)
			m.wantCaught(t, "a wipe and a replay", validator.CheckForest)

			// Without its driver the TPM saves nothing for the sleep. The driver then
			// clears it, so that every PCR and count looks as it does after a reboot.
			before := m.Shell(t, `rm -r /run/dendro; cd /sys/class/tpm/tpm0/device
				driver=$(realpath driver) device=$(basename "$(pwd -P)")
				tpm2_readclock -T device:/dev/tpmrm0 | grep reset_count
				echo $device >$driver/unbind; rtcwake --mode mem --seconds 6 >&2; echo $device >$driver/bind
				[ -e /dev/tpmrm0 ] || ln -s tpmrm1 /dev/tpmrm0 # IMA still holds the old device.`)
			if after := m.Shell(t, "tpm2_readclock -T device:/dev/tpmrm0 | grep reset_count"); after == before {
				t.Errorf("the TPM was not cleared, and still has %s", after)
			}
			m.wantCaught(t, "a false reboot", validator.CheckAnchor, "--ima-log", "off")

			m.Restart(t)
			m.startDaemon(t, "--exec", "off")
			m.wantInTree(t, 1)
		})
	}
}

func (m *machine) wantInTree(t *testing.T, epoch int) *attestation {
	t.Helper()
	a := m.attest(t, "--tree-tpm", "--require", "anchored").wantGood(t)
	if a.Epoch != epoch || slices.ContainsFunc(a.evidence.Steps, func(s sml.Step) bool { return s.Seal != nil }) {
		t.Errorf("got epoch %d with the steps %+v, want epoch %d without a seal", a.Epoch, a.evidence.Steps, epoch)
	}
	return a
}

// wantCaught starts an agent for root. Its evidence must be flawless but for what the TPM's own forest shows.
func (m *machine) wantCaught(t *testing.T, attack string, want validator.Check, flags ...string) {
	t.Helper()
	defer m.startDaemon(t, append(flags, "--exec", "off")...).stop(t)
	nonce := newNonce()
	evidence := []byte(m.Run(t, "dendro", "quote", "--nonce", nonce))
	m.verify(t, evidence, nonce).wantGood(t)
	if a := m.verify(t, evidence, nonce, "--tree-tpm"); a.OK || len(a.Tamper) != 1 || a.Tamper[0].Check != want {
		t.Errorf("after %s: got %+v, want tamper in %s", attack, a.Verdict, want)
	}
}

// resetAndReplay tries to bring the registers back to the last epoch of these steps.
func (m *machine) resetAndReplay(t *testing.T, steps []sml.Step) {
	t.Helper()
	const device = "--tcti=device:/dev/tpm0"
	for _, args := range [][]string{{"tpm2_pcrreset", device, "22"}, {"tpm2_pcrextend", device, "22:sha256=" + sml.Hash{}.String()}} {
		if r := m.Try(t, nil, args...); r.Exit == 0 || !strings.Contains(string(r.Stderr), "0x907") {
			t.Errorf("%q: got exit %d and %s", args, r.Exit, r.Stderr)
		}
	}
	var commands [][]byte
	for _, step := range steps {
		if step.Begin != nil {
			commands = [][]byte{treetpm.Message(treetpm.Begin, nil)}
		} else {
			commands = append(commands, treetpm.Message(treetpm.Extend, treetpm.AppendDigest(nil, step.Checkpoint.Leaf())))
		}
	}
	for i, command := range commands {
		response := m.Try(t, command, "sh", "-ec", "exec 3<>/dev/tpm0; cat >&3; dd bs=4096 count=1 <&3").Stdout
		if reply, err := treetpm.ParseReply(response[min(10, len(response)):]); err != nil || reply.Leaves <= uint64(i) {
			t.Errorf("command %d of the replay: got %+v, %v, want a forest that goes on", i, reply, err)
		}
	}
}

// qemuGuide returns the guide's commands for a place. Those of the host end with QEMU's, and the validator's follow.
func qemuGuide(t *testing.T, place doctest.Place) (host, rest []string) {
	commands := doctest.Commands(t, filepath.Join(guest.Repository(t), "docs/how-to/qemu.md"), place)
	end := slices.IndexFunc(commands, func(line string) bool { return strings.Contains(line, "-tpmdev") }) + 1
	return commands[:end], commands[end:]
}

// followQEMUGuide types the commands for the guest and for the validator, which is the guest too.
func (m *machine) followQEMUGuide(t *testing.T) {
	t.Helper()
	m.Put(t, "/usr/local/bin/ssh", 0o755, []byte("#!/bin/sh\nshift; exec \"$@\"\n"))
	_, inGuest := qemuGuide(t, doctest.Machine)
	_, attesting := qemuGuide(t, doctest.Validator)
	output := m.Shell(t, `cd /tmp; sudo() { "$@"; }`+"\n"+strings.Join(append(inGuest, attesting...), "\n"))
	for _, want := range []string{"forms the trees in PCRs", "by TPM_Tree_Extend", "PASS"} {
		if !strings.Contains(output, want) {
			t.Errorf("the guide's commands do not say %q:\n%s", want, output)
		}
	}
}

// TestQEMUGuide starts QEMU as the guide says, with an empty disk, and talks to its monitor.
func TestQEMUGuide(t *testing.T) {
	host, _ := qemuGuide(t, doctest.Validator)
	for _, device := range []string{"tpm-tis", "tpm-crb"} {
		cmd := exec.Command("timeout", "300", "sh", "-ec", "qemu-img create -q -f qcow2 guest.qcow2 1M\n"+
			strings.ReplaceAll(strings.Join(host, "\n"), "tpm-tis", device)+" -nic none\nwait $!")
		cmd.Dir = filepath.Dir(guest.BuildForHost(t, "./cmd/dendro-vtpm"))
		cmd.Env = append(os.Environ(), "PATH="+cmd.Dir+":"+os.Getenv("PATH"))
		cmd.Stdin = strings.NewReader("\x01csavevm one\nmigrate exec:cat\nquit\n")
		output, err := cmd.CombinedOutput()
		if err != nil || strings.Count(string(output), "does not support migration") != 2 {
			t.Errorf("with %s: got %v and\n%q", device, err, output)
		}
	}
}
