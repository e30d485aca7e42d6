package tpm

import (
	"crypto"
	"errors"
	"fmt"
	"slices"

	"github.com/google/go-tpm/tpm2"
)

const (
	pcrCount      = 24
	firstRegister = 16
)

// Selection names PCRs of one bank.
type Selection struct {
	Bank crypto.Hash
	PCRs []int
}

// pcrSet has bit k set for PCR k.
type pcrSet uint32

func newPCRSet(pcrs ...int) (pcrSet, error) {
	var s pcrSet
	for _, pcr := range pcrs {
		if pcr < 0 || pcr >= pcrCount {
			return 0, fmt.Errorf("there is no PCR %d: they are numbered 0 to %d", pcr, pcrCount-1)
		}
		s |= 1 << pcr
	}
	return s, nil
}

// parsePCRSet reads the TPM's bitmap, leaving out any PCRs beyond 23.
func parsePCRSet(bitmap []byte) pcrSet {
	var b [pcrCount / 8]byte
	copy(b[:], bitmap)
	return pcrSet(b[0]) | pcrSet(b[1])<<8 | pcrSet(b[2])<<16
}

func (s pcrSet) in(bank tpm2.TPMIAlgHash) tpm2.TPMSPCRSelection {
	return tpm2.TPMSPCRSelection{Hash: bank, PCRSelect: []byte{byte(s), byte(s >> 8), byte(s >> 16)}}
}

// list returns the members in ascending order.
func (s pcrSet) list() []int {
	var pcrs []int
	for pcr := range pcrCount {
		if s&(1<<pcr) != 0 {
			pcrs = append(pcrs, pcr)
		}
	}
	return pcrs
}

// selected returns the PCRs that list names in one bank.
func selected(list tpm2.TPMLPCRSelection, bank tpm2.TPMIAlgHash) pcrSet {
	var s pcrSet
	for _, selection := range list.PCRSelections {
		if selection.Hash == bank {
			s |= parsePCRSet(selection.PCRSelect)
		}
	}
	return s
}

// resolve puts s in the TPM's terms.
func (s Selection) resolve() (tpm2.TPMIAlgHash, pcrSet, error) {
	for _, bank := range []tpm2.TPMIAlgHash{tpm2.TPMAlgSHA1, tpm2.TPMAlgSHA256, tpm2.TPMAlgSHA384, tpm2.TPMAlgSHA512} {
		if hash, _ := bank.Hash(); hash == s.Bank {
			set, err := newPCRSet(s.PCRs...)
			return bank, set, err
		}
	}
	return 0, 0, fmt.Errorf("no PCR bank uses %v: choose SHA-1, SHA-256, SHA-384 or SHA-512", s.Bank)
}

func errInactive(bank crypto.Hash, missing pcrSet) error {
	return fmt.Errorf("the TPM has no PCRs %v in a %v bank: `tpm2_getcap pcrs` lists those it has", missing.list(), bank)
}

// Banks returns the active banks, apart from any whose hash Go lacks.
func (t *TPM) Banks() ([]crypto.Hash, error) {
	allocation, err := t.allocation()
	if err != nil {
		return nil, err
	}
	var banks []crypto.Hash
	for _, bank := range allocation.PCRSelections {
		if hash, err := bank.Hash.Hash(); err == nil && parsePCRSet(bank.PCRSelect) != 0 {
			banks = append(banks, hash)
		}
	}
	return banks, nil
}

func (t *TPM) allocation() (*tpm2.TPMLPCRSelection, error) {
	data, err := t.capability(tpm2.TPMCapPCRs, 0, 1)
	if err != nil {
		return nil, fmt.Errorf("list the PCR banks: %w", err)
	}
	return data.AssignedPCR()
}

// Registers returns, in ascending order, the PCRs from 16 to 23 that this
// locality may both reset and extend, less those in exclude, which IMA uses.
// If want is not empty, the result is exactly those PCRs or an error.
func (t *TPM) Registers(want, exclude []int) ([]int, error) {
	usable, err := t.usable()
	if err != nil {
		return nil, err
	}
	free := slices.DeleteFunc(usable.list(), func(pcr int) bool { return slices.Contains(exclude, pcr) })
	switch {
	case usable == 0:
		return nil, fmt.Errorf("no register is left: locality %d may not reset and extend any of PCRs 16 to 23; use locality 0 or 2", t.locality)
	case len(free) == 0:
		return nil, fmt.Errorf("no register is left: locality %d may reset only PCRs %v, and IMA uses them; move those pcr= rules of the IMA policy to another PCR", t.locality, usable.list())
	case len(want) == 0:
		return free, nil
	}
	for _, pcr := range want {
		if !slices.Contains(usable.list(), pcr) {
			return nil, fmt.Errorf("PCR %d cannot be a register: locality %d may not reset and extend it; choose --pcrs from %v", pcr, t.locality, free)
		}
		if !slices.Contains(free, pcr) {
			return nil, fmt.Errorf("PCR %d cannot be a register: IMA uses it; choose --pcrs from %v", pcr, free)
		}
	}
	return slices.DeleteFunc(free, func(pcr int) bool { return !slices.Contains(want, pcr) }), nil
}

// usable asks the TPM which PCRs could be registers at this locality.
func (t *TPM) usable() (pcrSet, error) {
	// The resets that a TPM lists for locality 4 are those of a dynamic launch.
	// It refuses TPM2_PCR_Reset there.
	if t.locality == maxLocality {
		return 0, nil
	}
	allocation, err := t.allocation()
	if err != nil {
		return 0, err
	}
	usable := selected(*allocation, tpm2.TPMAlgSHA256) >> firstRegister << firstRegister
	step := tpm2.TPMPTPCR(2 * t.locality) // the properties come in pairs, one per locality
	for _, property := range []tpm2.TPMPTPCR{tpm2.TPMPTPCRExtendL0 + step, tpm2.TPMPTPCRResetL0 + step} {
		data, err := t.capability(tpm2.TPMCapPCRProperties, uint32(property), 1)
		if err != nil {
			return 0, fmt.Errorf("ask for the PCRs of locality %d: %w", t.locality, err)
		}
		list, err := data.PCRProperties()
		if err != nil {
			return 0, err
		}
		switch {
		case len(list.PCRProperty) > 0 && list.PCRProperty[0].Tag == property:
			usable &= parsePCRSet(list.PCRProperty[0].PCRSelect)
		case property != tpm2.TPMPTPCRExtendL0: // a TPM with one locality may omit that one
			return 0, nil
		}
	}
	return usable, nil
}

// Reset sets a PCR to zero in every bank.
func (t *TPM) Reset(pcr int) error {
	if _, err := newPCRSet(pcr); err != nil {
		return err
	}
	_, err := tpm2.PCRReset{PCRHandle: pcrHandle(pcr)}.Execute(t.link)
	return t.explainPCR("reset", pcr, err)
}

// Extend extends a PCR of the SHA-256 bank with x.
func (t *TPM) Extend(pcr int, x [32]byte) error {
	if _, err := newPCRSet(pcr); err != nil {
		return err
	}
	_, err := tpm2.PCRExtend{
		PCRHandle: pcrHandle(pcr),
		Digests:   tpm2.TPMLDigestValues{Digests: []tpm2.TPMTHA{{HashAlg: tpm2.TPMAlgSHA256, Digest: x[:]}}},
	}.Execute(t.link)
	return t.explainPCR("extend", pcr, err)
}

func pcrHandle(pcr int) tpm2.AuthHandle {
	return tpm2.AuthHandle{Handle: tpm2.TPMHandle(pcr), Auth: tpm2.PasswordAuth(nil)}
}

func (t *TPM) explainPCR(verb string, pcr int, err error) error {
	switch {
	case errors.Is(err, tpm2.TPMRCLocality):
		return fmt.Errorf("locality %d may not %s PCR %d: choose another PCR (%w)", t.locality, verb, pcr, err)
	case err != nil:
		return fmt.Errorf("%s PCR %d: %w", verb, pcr, err)
	}
	return nil
}

// Read returns the values of s.PCRs, in that order. A TPM gives at most eight
// at a time, so more than eight are not all from the same instant.
func (t *TPM) Read(s Selection) ([][]byte, error) {
	bank, missing, err := s.resolve()
	if err != nil {
		return nil, err
	}
	var byPCR [pcrCount][]byte
	for missing != 0 {
		response, err := tpm2.PCRRead{
			PCRSelectionIn: tpm2.TPMLPCRSelection{PCRSelections: []tpm2.TPMSPCRSelection{missing.in(bank)}},
		}.Execute(t.link)
		if errors.Is(err, tpm2.TPMRCHash) {
			return nil, errInactive(s.Bank, missing)
		}
		if err != nil {
			return nil, fmt.Errorf("read PCRs %v: %w", missing.list(), err)
		}
		got := selected(response.PCRSelectionOut, bank)
		if got&missing == 0 {
			return nil, errInactive(s.Bank, missing)
		}
		pcrs, digests := got.list(), response.PCRValues.Digests
		if len(digests) != len(pcrs) {
			return nil, fmt.Errorf("read PCRs %v: the TPM gave %d values", pcrs, len(digests))
		}
		for i, pcr := range pcrs {
			if byPCR[pcr] = digests[i].Buffer; len(byPCR[pcr]) != s.Bank.Size() {
				return nil, fmt.Errorf("read PCR %d: the TPM gave %d bytes, want %d", pcr, len(byPCR[pcr]), s.Bank.Size())
			}
		}
		missing &^= got
	}
	values := make([][]byte, len(s.PCRs))
	for i, pcr := range s.PCRs {
		values[i] = byPCR[pcr]
	}
	return values, nil
}
