package tpm

import (
	"errors"
	"fmt"

	"github.com/google/go-tpm/tpm2"
)

// ErrPassword means that the attestation key's hierarchy has a password, and
// that it was not given or is another.
var ErrPassword = errors.New("has a password")

// Hierarchy is the part of the TPM from whose seed the attestation key comes.
type Hierarchy string

const (
	// Endorsement is the default.
	Endorsement Hierarchy = "endorsement"
	// Owner gives another key. In its quotes the TPM disguises both counts,
	// by adding numbers that depend on the key.
	Owner Hierarchy = "owner"
)

// endorsementAuthSet is a bit of TPMA_PERMANENT.
const endorsementAuthSet = 1 << 1

// Hierarchy returns where the attestation key is.
func (t *TPM) Hierarchy() Hierarchy {
	if t.inOwner {
		return Owner
	}
	return Endorsement
}

// UseHierarchy loads the attestation key of h in place of any other. From then
// on Counts gives what that key's quotes show. After an error the TPM is back
// at the default, with no key loaded.
func (t *TPM) UseHierarchy(h Hierarchy) error {
	t.dropKey()
	t.inOwner, t.countOffset = h == Owner, Counts{}
	err := t.loadKey()
	if err == nil && t.inOwner {
		err = t.learnCountOffset()
	}
	if err != nil {
		t.dropKey()
		t.inOwner = false
	}
	return err
}

// learnCountOffset finds what the TPM adds to the counts in this key's quotes, by
// comparing one with the true counts.
func (t *TPM) learnCountOffset() error {
	before, err := t.Counts()
	if err != nil {
		return err
	}
	message, _, err := t.Quote(nil, nil)
	if err != nil {
		return err
	}
	attest, err := tpm2.Unmarshal[tpm2.TPMSAttest](message)
	if err != nil {
		return err
	}
	if after, err := t.Counts(); err != nil {
		return err
	} else if after != before {
		return fmt.Errorf("%w: it was restarted during a quote", ErrUnavailable)
	}
	t.countOffset = Counts{Reset: attest.ClockInfo.ResetCount - before.Reset, Restart: attest.ClockInfo.RestartCount - before.Restart}
	return nil
}

// HasEndorsementPassword asks the TPM, and tries no password.
func (t *TPM) HasEndorsementPassword() (bool, error) {
	data, err := t.capability(tpm2.TPMCapTPMProperties, uint32(tpm2.TPMPTPermanent), 1)
	if err != nil {
		return false, fmt.Errorf("ask which hierarchies have a password: %w", err)
	}
	list, err := data.TPMProperties()
	if err != nil {
		return false, err
	}
	all := list.TPMProperty
	return len(all) > 0 && all[0].Property == tpm2.TPMPTPermanent && all[0].Value&endorsementAuthSet != 0, nil
}

// endorsementHierarchy authorises a command with the password, if the TPM wants
// one. A wrong password for a hierarchy does not count towards a lockout.
func (t *TPM) endorsementHierarchy() tpm2.AuthHandle {
	password := t.password
	if len(password) > 0 {
		if has, err := t.HasEndorsementPassword(); err == nil && !has {
			password = nil
		}
	}
	return tpm2.AuthHandle{Handle: tpm2.TPMRHEndorsement, Auth: tpm2.PasswordAuth(password)}
}

// keyHierarchy authorises the creation of the attestation key.
func (t *TPM) keyHierarchy() tpm2.AuthHandle {
	if t.inOwner {
		return tpm2.AuthHandle{Handle: tpm2.TPMRHOwner, Auth: tpm2.PasswordAuth(nil)}
	}
	return t.endorsementHierarchy()
}

func (t *TPM) errPassword() error {
	problem := "none was given"
	if len(t.password) > 0 && !t.inOwner {
		problem = "it is not the one given"
	}
	return fmt.Errorf("the TPM's %s hierarchy %w, and %s", t.Hierarchy(), ErrPassword, problem)
}
