package agent

import (
	"crypto/ecdsa"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/go-tpm/tpm2"

	"example.com/dendro/sml"
	"example.com/dendro/validator"
)

func (r *rig) lock(hierarchy tpm2.TPMHandle) { r.must(r.tpm.ChangePassword(hierarchy, "", "sesame")) }

func (r *rig) givePassword(content string) {
	r.config.EndorsementPasswordFile = filepath.Join(r.TempDir(), "password")
	r.must(os.WriteFile(r.config.EndorsementPasswordFile, []byte(content), 0o600))
}

func (r *rig) startAfterReboot() {
	r.stop()
	r.must(r.tpm.Reboot())
	r.powerOn()
	r.start()
}

func (r *rig) hasKey(key *ecdsa.PublicKey) bool { return key.Equal(r.key()) }

// wantNoKey requires an agent that seals, and says why it gives no quote.
func (r *rig) wantNoKey(why string) {
	r.Helper()
	s := r.until(func(s sml.Status) bool { return s.Assurance == sml.Anchored })
	_, keyErr := r.client.Key(r.Context())
	_, err := r.client.Quote(r.Context(), sml.QuoteRequest{Nonce: []byte{1}})
	if !strings.Contains(string(s.Trouble), why) || keyErr == nil || err == nil || !strings.Contains(err.Error(), "has a password") {
		r.Fatalf("got the trouble %q and the error %v, want %q", s.Trouble, err, why)
	}
}

func TestPasswordKeepsTheKey(t *testing.T) {
	r := newRig(t)
	r.config.SealAfter, r.config.Anchor = 1, 12
	r.givePassword("sesame\n") // The TPM has none yet.
	r.start()
	key := r.key().(*ecdsa.PublicKey)
	r.lock(tpm2.TPMRHEndorsement)

	// The running epoch alone, as the release leaves it, tells of the key.
	r.config.EndorsementPasswordFile = ""
	r.must(os.Rename(r.config.StateDir, r.config.StateDir+".aside"))
	r.start()
	r.wantNoKey("none was given")
	r.must(os.RemoveAll(r.config.StateDir))
	r.must(os.Rename(r.config.StateDir+".aside", r.config.StateDir))
	r.startAfterReboot()
	r.wantNoKey("endorsement_password_file")
	r.givePassword("wrong")
	r.start()
	r.wantNoKey("not the one given")

	r.givePassword("sesame\n")
	r.start()
	r.wantLevel(sml.Anchored, validator.Options{AnchorPCR: 12})
	if !r.hasKey(key) {
		t.Error("the key has changed")
	}
}

func TestBothHierarchiesLocked(t *testing.T) {
	r := newRig(t)
	r.config.SealAfter, r.config.Anchor = 1, 12
	r.lock(tpm2.TPMRHEndorsement)
	r.lock(tpm2.TPMRHOwner)
	r.start()
	r.wantNoKey("owner hierarchy is shut too")
	r.givePassword("sesame")
	r.start()
	r.wantLevel(sml.Anchored, validator.Options{AnchorPCR: 12})
}

func TestOwnerKey(t *testing.T) {
	r := newRig(t)
	r.config.SealAfter, r.config.Anchor = 1, 12
	r.lock(tpm2.TPMRHEndorsement)
	r.start()
	r.reach(sml.Sealed, "owner hierarchy")
	key, o := r.key().(*ecdsa.PublicKey), validator.Options{AnchorPCR: 12}
	goesOn := func(when string, epoch int) {
		t.Helper()
		v, err := r.tryAttest(o)
		if err != nil || !v.OK || v.Epoch != epoch || !r.hasKey(key) {
			t.Fatalf("%s: got %+v, %v; the same key: %v", when, v, err, r.hasKey(key))
		}
		o.State = v.State
	}
	goesOn("at first", 1)
	r.start()
	goesOn("after a restart", 1)
	r.must(r.tpm.Suspend())
	goesOn("after a sleep", 2)
	r.must(r.tpm.ChangePassword(tpm2.TPMRHEndorsement, "sesame", ""))
	r.startAfterReboot()
	goesOn("after a reboot without a password", 1)
	r.lock(tpm2.TPMRHEndorsement)
	r.givePassword("sesame")
	r.start()
	goesOn("with the password, in the same boot", 1)

	r.startAfterReboot()
	r.wantLevel(sml.Anchored, validator.Options{AnchorPCR: 12})
	if r.hasKey(key) {
		t.Error("the key has not moved to the endorsement hierarchy")
	}
}

func TestOwnerKeyIsLockedAway(t *testing.T) {
	r := newRig(t)
	r.config.SealAfter, r.config.Anchor = 1, 12
	r.lock(tpm2.TPMRHEndorsement)
	r.start()
	r.lock(tpm2.TPMRHOwner)
	if err := r.tryStart(); err == nil || !strings.Contains(err.Error(), "given a password since") {
		t.Fatalf("got %v", err)
	}
	r.must(os.RemoveAll(r.config.RunDir))
	r.startAfterReboot()
	r.wantNoKey("endorsement_password_file")
}

func TestPasswordFile(t *testing.T) {
	path := filepath.Join(t.TempDir(), "password")
	if _, err := readPassword(path); err == nil || !strings.Contains(err.Error(), path) {
		t.Errorf("a missing file gives %v", err)
	}
	for content, want := range map[string]string{
		"a b ": "a b ", "ab\r\n": "ab", "\ufeffab\n": "ab", "\xff\xfea\x00b\x00\r\x00\n\x00": "ab",
		"hex:000aff\n": "\x00\n\xff", "str:hex:1": "hex:1",
		"": "", "\n": "", "hex:sesame": "", strings.Repeat("sesame", 11): "",
	} {
		if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
		got, err := readPassword(path)
		if string(got) != want || (err != nil) != (want == "") || err != nil && strings.Contains(err.Error(), "sesame") {
			t.Errorf("%q gives %q, %v; want %q", content, got, err, want)
		}
	}
}
