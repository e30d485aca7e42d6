package agent

import (
	"bytes"
	"crypto/x509"
	"encoding/hex"
	"encoding/pem"
	"errors"
	"fmt"
	"os"

	"example.com/dendro/internal/format/input"
	"example.com/dendro/internal/tpm"
	"example.com/dendro/sml"
)

const (
	// maxPassword is the most that a TPM takes: the size of its longest digest.
	maxPassword  = 64
	givePassword = "name a file with the endorsement hierarchy's password in the setting endorsement_password_file"
)

// readPassword returns the password in a file, less a line end. As in
// tpm2-tools, it may start with "hex:" or "str:". No error shows any of it.
func readPassword(path string) ([]byte, error) {
	if path == "" {
		return nil, nil
	}
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, fmt.Errorf("endorsement_password_file: %w", err)
	}
	password, err := input.Parse(data, input.Config, func(text []byte) ([]byte, error) { return bytes.TrimRight(text, "\r\n"), nil })
	if digits, ok := bytes.CutPrefix(password, []byte("hex:")); ok {
		password, err = hex.AppendDecode(nil, digits)
	} else {
		password = bytes.TrimPrefix(password, []byte("str:"))
	}
	if err != nil || len(password) == 0 || len(password) > maxPassword {
		return nil, fmt.Errorf(`endorsement_password_file: %s: want a password of 1 to %d bytes, as text or as "hex:" and its digits`, sml.Text(path), maxPassword)
	}
	return password, nil
}

// openKey loads the attestation key. If a password is in the way, it sets
// a.noKey instead, and the agent measures without giving quotes.
func (a *Agent) openKey(chip *tpm.TPM, stored sml.Forest) error {
	err := a.config.chooseKey(chip, stored)
	if errors.Is(err, tpm.ErrPassword) {
		a.noKey = fmt.Errorf("measuring goes on, but there is no key for quotes: %w; %s, and restart dendrod", err, givePassword)
		a.config.Logger.Error(a.noKey.Error())
		return nil
	} else if err != nil {
		return err
	}
	if a.hierarchy = chip.Hierarchy(); a.hierarchy == tpm.Owner {
		a.config.Logger.Warn(a.config.ownerKeyReason())
	}
	if err := a.hierarchy.Mark(a.config.StateDir); err != nil {
		a.config.Logger.Warn("cannot note which key is in use", "error", err)
	}
	key, err := chip.Key()
	if err != nil {
		return err
	}
	der, err := x509.MarshalPKIXPublicKey(key)
	a.key = pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: der})
	return err
}

// chooseKey prefers the endorsement hierarchy. Validators know a machine by its
// key, so only one that has had no key falls back to the owner hierarchy, and
// it stays there until it is given the password. The two keys show different
// counts, so a log that has begun with one cannot go on with the other.
func (c Config) chooseKey(chip *tpm.TPM, stored sml.Forest) error {
	begun, err := ofThisBoot(chip, stored)
	if err != nil {
		return err
	}
	given, wasOwner := c.EndorsementPasswordFile != "", tpm.Owner.IsMarked(c.StateDir)
	if wasOwner && !begun {
		if stays, err := keepOwnerKey(chip, stored, given); stays || err != nil {
			return err
		}
	}
	err = chip.UseHierarchy(tpm.Endorsement)
	if !errors.Is(err, tpm.ErrPassword) || given || begun || wasOwner || tpm.Endorsement.IsMarked(c.StateDir) {
		return err
	}
	ownerErr := chip.UseHierarchy(tpm.Owner)
	if ownerErr == nil || errors.Is(ownerErr, tpm.ErrUnavailable) {
		return ownerErr
	}
	return fmt.Errorf("%w; the owner hierarchy is shut too", err)
}

// keepOwnerKey loads the owner hierarchy's key, and reports whether it stays in use.
func keepOwnerKey(chip *tpm.TPM, stored sml.Forest, passwordGiven bool) (bool, error) {
	switch err := chip.UseHierarchy(tpm.Owner); {
	case errors.Is(err, tpm.ErrPassword) && (passwordGiven || stored.Epoch == 0):
		return false, nil
	case errors.Is(err, tpm.ErrPassword):
		return false, errors.New("the log began with a key in the TPM's owner hierarchy, which has been given a password since: remove that, or reboot")
	case err != nil || !passwordGiven:
		return true, err
	}
	return ofThisBoot(chip, stored)
}

func (c Config) ownerKeyReason() string {
	const reason = "the key is in the owner hierarchy, because the endorsement hierarchy had a password, and such a key's quotes cannot show that the TPM has not slept; "
	if c.EndorsementPasswordFile != "" {
		return reason + "the key changes at the next boot"
	}
	return reason + givePassword + " and reboot, which changes the key"
}
