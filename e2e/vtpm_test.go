//go:build e2e && linux

package e2e

import (
	"slices"
	"testing"

	"example.com/dendro/e2e/internal/guest"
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
			m.Suspend(t)
			m.wantInTree(t, 2)

			// Root keeps the log as it was before the attack. The copy takes the files in a safe order.
			m.Shell(t, "mkdir /tmp/clean; cd /run/dendro; cp checkpoint forest measurements tree /tmp/clean")
			const evil = "/dev/shm/evil"
			m.Put(t, evil, 0o755, tiny(evil))
			m.Run(t, evil)
			m.wantInTree(t, 2).wantExec(t, evil, tiny(evil))
			d.stop(t)

			m.Shell(t, `rm -r /run/dendro
				if tpm2_pcrreset -T device:/dev/tpmrm0 20 21 22 || tpm2_pcrextend -T device:/dev/tpmrm0 22:sha256=$(printf %064d 0); then exit 1; fi`)
			m.wantCaught(t, "a wipe", validator.CheckForest)

			m.Shell(t, "rm -r /run/dendro; cp -r /tmp/clean /run/dendro")
			m.Suspend(t)
			m.wantCaught(t, "the earlier log and a sleep", validator.CheckAnchor)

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
