//go:build linux

package tpm_test

import (
	"bytes"
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rsa"
	"crypto/sha256"
	"crypto/x509"
	"encoding/hex"
	"encoding/pem"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-tpm/tpm2"

	"example.com/dendro/internal/tpm"
	"example.com/dendro/internal/tpm/swtpm"
)

func keyOf(t *testing.T, chip *tpm.TPM) crypto.PublicKey {
	t.Helper()
	public, err := chip.Key()
	check(t, err)
	return public
}

// checkQuote requires a quote of the present PCRs that tpm2_checkquote accepts.
func checkQuote(t *testing.T, chip *tpm.TPM, public crypto.PublicKey) {
	t.Helper()
	nonce := bytes.Repeat([]byte{7}, 32)
	selections := []tpm.Selection{{Bank: crypto.SHA256, PCRs: []int{0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 16, 23}}, {Bank: crypto.SHA1, PCRs: []int{10}}}
	message, signature, err := chip.Quote(nonce, selections)
	check(t, err)
	digest := sha256.New()
	for _, selection := range selections {
		values, err := chip.Read(selection)
		check(t, err)
		digest.Write(slices.Concat(values...))
	}
	if !bytes.HasSuffix(message, digest.Sum(nil)) {
		t.Errorf("the quote %x does not end in the digest of the PCRs", message)
	}
	attest, err := tpm2.Unmarshal[tpm2.TPMSAttest](message)
	check(t, err)
	quoted := tpm.Counts{Reset: attest.ClockInfo.ResetCount, Restart: attest.ClockInfo.RestartCount}
	if counts, err := chip.Counts(); err != nil || counts != quoted {
		t.Errorf("the quote has counts %+v, the TPM %+v, %v", quoted, counts, err)
	}

	der, err := x509.MarshalPKIXPublicKey(public)
	check(t, err)
	dir := t.TempDir()
	for name, content := range map[string][]byte{
		"key.pem": pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: der}), "message": message, "signature": signature,
	} {
		check(t, os.WriteFile(filepath.Join(dir, name), content, 0o600))
	}
	for nonce, want := range map[string]bool{hex.EncodeToString(nonce): true, "00": false} {
		cmd := exec.Command("tpm2_checkquote", "-u", "key.pem", "-m", "message", "-s", "signature", "-g", "sha256", "-q", nonce)
		cmd.Dir = dir
		if output, err := cmd.CombinedOutput(); (err == nil) != want {
			t.Errorf("tpm2_checkquote with nonce %s: %v\n%s", nonce, err, output)
		}
	}
}

// loadForeignKey leaves another program's signing key in the first free slot.
func loadForeignKey(t *testing.T, machine *swtpm.TPM, args ...string) {
	t.Helper()
	tool(t, machine, "tpm2_createprimary", append(args, "-C", "o", "-G", "ecc256:ecdsa-sha256:null",
		"-a", "fixedtpm|fixedparent|sensitivedataorigin|userwithauth|sign")...)
}

func loaded(t *testing.T, machine *swtpm.TPM) int {
	t.Helper()
	return strings.Count(tool(t, machine, "tpm2_getcap", "handles-transient"), "0x")
}

func TestECCKey(t *testing.T) {
	machine := start(t)
	chip := open(t, machine.Config(2))
	check(t, chip.Extend(16, [32]byte{1}))
	public := keyOf(t, chip)
	if key, ok := public.(*ecdsa.PublicKey); !ok || key.Curve != elliptic.P256() {
		t.Fatalf("got a %T, want a P-256 key", public)
	}
	checkQuote(t, chip, public)
	const attributes = "fixedtpm|fixedparent|sensitivedataorigin|userwithauth|noda|restricted|sign"
	if got := tool(t, machine, "tpm2_readpublic", "-c", "0x80000000"); !strings.Contains(got, attributes) {
		t.Errorf("want attributes %s in\n%s", attributes, got)
	}
	check(t, chip.Close())
	if n := loaded(t, machine); n != 0 {
		t.Errorf("Close left %d objects", n)
	}
}

func TestRSAKeyWithoutECC(t *testing.T) {
	machine := start(t)
	var first *rsa.PublicKey
	for _, code := range []tpm2.TPMRC{tpm2.TPMRCType, tpm2.TPMRCCurve} {
		chip := open(t, serve(t, func(command []byte) []byte {
			if codeOf(command) == tpm2.TPMCCCreatePrimary && bytes.Contains(command, []byte{0, 0x23, 0, 0x0b}) { // ECC, SHA-256
				return refusal(code + 0x240) // in the second parameter
			}
			return forward(machine, command)
		}))
		public, ok := keyOf(t, chip).(*rsa.PublicKey)
		if !ok || public.N.BitLen() != 2048 {
			t.Fatalf("got a %T, want a 2048-bit RSA key", keyOf(t, chip))
		}
		if first == nil {
			first = public
		}
		checkQuote(t, chip, first)
	}
}

func TestKeyIsTheSameAfterRestarts(t *testing.T) {
	dir := t.TempDir()
	machine := startIn(t, dir)
	public := keyOf(t, open(t, machine.Config(0))).(*ecdsa.PublicKey)
	for i := range 5 { // none is closed, as if each had been killed
		if !public.Equal(keyOf(t, open(t, machine.Config(i%3)))) {
			t.Fatalf("start %d has another key", i)
		}
	}
	check(t, machine.Close())
	checkQuote(t, open(t, startIn(t, dir).Config(0)), public)
	if public.Equal(keyOf(t, open(t, start(t).Config(0)))) {
		t.Error("another TPM has the same key")
	}
}

func TestQuoteAfterTheKeyIsLost(t *testing.T) {
	machine := start(t)
	chip := open(t, machine.Config(0))
	public := keyOf(t, chip)
	flush := func() { tool(t, machine, "tpm2_flushcontext", "-t") }
	for _, lose := range []func(){
		func() { check(t, machine.Suspend()) },
		func() { check(t, machine.Reboot()) },
		flush,
		func() { flush(); loadForeignKey(t, machine) },
		func() { flush(); loadForeignKey(t, machine, "-p", "secret") },
		func() {
			flush()
			for range 3 {
				loadForeignKey(t, machine)
			}
		},
	} {
		lose()
		checkQuote(t, chip, public)
	}
	if got := tool(t, machine, "tpm2_getcap", "properties-variable"); !strings.Contains(got, "LOCKOUT_COUNTER: 0x0\n") {
		t.Errorf("a password was tried on a foreign key:\n%s", got)
	}
}

func TestKeyIsSwappedJustBeforeTheQuote(t *testing.T) {
	machine := start(t)
	config, swaps := machine.Config(0), 1
	config.Before = func(code tpm2.TPMCC) error {
		if code == tpm2.TPMCCQuote && swaps > 0 {
			swaps--
			tool(t, machine, "tpm2_flushcontext", "-t")
			loadForeignKey(t, machine)
			loadForeignKey(t, machine)
		}
		return nil
	}
	chip := open(t, config)
	checkQuote(t, chip, keyOf(t, chip))
}

func TestBadSignatureIsNotReturned(t *testing.T) {
	machine := start(t)
	chip := open(t, serve(t, func(command []byte) []byte {
		response := forward(machine, command)
		if codeOf(command) == tpm2.TPMCCQuote && len(response) > 10 {
			response[len(response)-6] ^= 1 // the last byte of the signature
		}
		return response
	}))
	_, _, err := chip.Quote(nil, nil)
	wantError(t, err, "not that of the attestation key")
}

func TestForeignKeysAreSpared(t *testing.T) {
	machine := start(t)
	loadForeignKey(t, machine)
	foreign := tool(t, machine, "tpm2_readpublic", "-c", "0x80000000")
	for range 4 {
		keyOf(t, open(t, machine.Config(0)))
	}
	if tool(t, machine, "tpm2_readpublic", "-c", "0x80000000") != foreign {
		t.Error("a foreign key was flushed before copies of our own")
	}

	check(t, machine.Reboot())
	chip := open(t, machine.Config(0))
	keyOf(t, chip)
	check(t, machine.Suspend())
	loadForeignKey(t, machine)
	check(t, chip.Close())
	if loaded(t, machine) != 1 {
		t.Error("Close flushed a foreign key")
	}
}

func TestEndorsementHierarchyIsShut(t *testing.T) {
	machine := start(t)
	chip := open(t, machine.Config(0))
	tool(t, machine, "tpm2_changeauth", "-c", "endorsement", "secret")
	_, err := chip.Key()
	wantError(t, err, "endorsement hierarchy has a password, and none was given")
	tool(t, machine, "tpm2_changeauth", "-c", "endorsement", "-p", "secret")
	tool(t, machine, "tpm2_hierarchycontrol", "-C", "p", "ehEnable", "clear")
	_, err = chip.Key()
	wantError(t, err, "is disabled", "firmware setup")
	check(t, machine.Reboot())
	keyOf(t, chip)
}

func TestNonceSizes(t *testing.T) {
	machine := start(t)
	chip := open(t, machine.Config(0))
	for size, fits := range map[int]bool{0: true, 1: true, 64: true, 66: true, 67: false, 1 << 17: false} {
		if _, _, err := chip.Quote(make([]byte, size), nil); fits {
			check(t, err)
		} else {
			wantIs(t, err, tpm.ErrNonce, true)
		}
	}
	small := open(t, serve(t, func(command []byte) []byte {
		if codeOf(command) == tpm2.TPMCCQuote {
			return refusal(0x1d5)
		}
		return forward(machine, command)
	}))
	_, _, err := small.Quote(make([]byte, 64), nil)
	wantIs(t, err, tpm.ErrNonce, true)
}
