package agent

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/google/go-tpm/tpm2"

	et "example.com/dendro/internal/testkit/evidencetest"
	"example.com/dendro/sml"
	"example.com/dendro/validator"
)

func (r *rig) wantLevel(level sml.Assurance, o validator.Options) {
	r.Helper()
	if v, err := r.tryAttest(o); err != nil || !v.OK || v.Assurance != level {
		r.Fatalf("got %+v, %v; want a good verdict at %s", v, err, level)
	}
}

func (r *rig) reach(level sml.Assurance, reason string) {
	r.Helper()
	r.until(func(s sml.Status) bool {
		return s.Assurance == level && strings.Contains(string(s.AssuranceReason), reason)
	})
}

// recordAnchor does what IMA does when the anchor file is mapped.
func (r *rig) recordAnchor() string {
	r.reach(sml.Sealed, "IMA did not record")
	path := filepath.Join(r.config.StateDir, sml.AnchorFile)
	r.measure(et.File(path, string(r.read(path))))
	return path
}

func (r *rig) wipe() {
	r.stop()
	r.must(os.RemoveAll(r.config.RunDir))
	r.start()
}

func TestFullForestIsSealed(t *testing.T) {
	r := newRig(t)
	r.config.SealAfter, r.config.Batch = time.Hour, 1
	r.measure(r.boot[1:5]...)
	r.start()
	r.wantLevel(sml.Open, validator.Options{})
	r.measure(r.boot[5:9]...)
	if v := r.want(true, 9, 1); v.Assurance != sml.Sealed || v.SealedAt != 6 {
		t.Errorf("got %s at %d, want sealed at 6", v.Assurance, v.SealedAt)
	}
}

func TestAnchorThroughIMA(t *testing.T) {
	r := newRig(t)
	r.config.SealAfter, r.config.Anchor = 30*time.Millisecond, AnchorIMA
	r.start()
	r.reach(sml.Sealed, "IMA did not record")
	r.wantLevel(sml.Sealed, validator.Options{})
	path := r.recordAnchor()
	for range 2 {
		r.reach(sml.Anchored, "")
		r.wantLevel(sml.Anchored, validator.Options{})
		if _, err := os.Stat(path); err == nil {
			t.Error("the anchor file is left")
		}
		r.start()
	}

	r.must(r.tpm.Suspend())
	r.agent.keeper.recheck(t.Context())
	r.recordAnchor()
	if v := r.want(true, 4, 2, sml.NoticeResumed); v.Assurance != sml.Open || v.EpochAssurance != sml.Anchored {
		t.Errorf("after a sleep: got %s, and %s for the epoch", v.Assurance, v.EpochAssurance)
	}

	r.wipe()
	r.recordAnchor()
	if v := r.attest(); v.OK || v.Tamper[0].Check != validator.CheckAnchor {
		t.Errorf("after a wipe: got %+v", v)
	}
}

func TestAnchorInAPCR(t *testing.T) {
	r := newRig(t)
	r.config.SealAfter, r.config.Anchor = 1, 12
	told := validator.Options{AnchorPCR: 12}
	for range 2 {
		r.start()
		r.wantLevel(sml.Anchored, told)
	}
	r.wipe()
	r.reach(sml.Sealed, "PCR 12 holds something")
	if v, err := r.tryAttest(told); err != nil || v.OK {
		t.Errorf("after a wipe: got %+v, %v", v, err)
	}
}

func TestStateTellsRebootFromWipe(t *testing.T) {
	r := newRig(t)
	r.config.SealAfter = 1
	r.start()
	o := validator.Options{State: r.attest().State}
	r.wipe()
	if v, err := r.tryAttest(o); err != nil || v.OK {
		t.Errorf("after a wipe: got %+v, %v", v, err)
	}
	r.stop()
	r.must(r.tpm.Reboot())
	r.powerOn()
	r.start()
	r.wantLevel(sml.Sealed, o)
}

func TestBesideKeylime(t *testing.T) {
	r := newRig(t)
	r.config.PCRs, r.config.SealAfter = []int{23}, time.Hour
	r.config.inject = func(string) error {
		if err := r.tpm.Reset(16); err != nil {
			return err
		}
		return r.tpm.Extend(16, [32]byte{1})
	}
	r.start()
	for n := 1; n < 6; n++ {
		r.measure(r.boot[n])
		r.want(true, n+1, 1)
	}
	r.wantLevel(sml.Sealed, validator.Options{})
}

// A program that puts its own value in the register right after the secret
// must not have that value taken for the seal.
func TestSealIsNotReadBack(t *testing.T) {
	r := newRig(t)
	r.config.SealAfter = 1
	hashes := 0
	r.config.inject = func(point string) error {
		if point != fmt.Sprintf("tpm %#x", uint32(tpm2.TPMCCHash)) {
			return nil
		} else if hashes++; hashes != 2 { // The second follows the extend.
			return nil
		}
		return errors.Join(r.tpm.Reset(23), r.tpm.Extend(23, [32]byte{1}))
	}
	r.start()
	r.want(false, 2, 2, sml.NoticeForeign)
}

func TestSleepBeforeTheFirstEpoch(t *testing.T) {
	r := newRig(t)
	r.config.SealAfter, r.config.Anchor = 1, 12
	r.must(r.tpm.Suspend())
	r.start()
	r.reach(sml.Sealed, "the TPM slept")
}
