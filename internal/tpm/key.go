package tpm

import (
	"bytes"
	"crypto"
	"errors"
	"fmt"
	"slices"
	"syscall"

	"github.com/google/go-tpm/tpm2"
)

// key is the attestation key, and the handle where it was last seen.
type key struct {
	public crypto.PublicKey
	name   tpm2.TPM2BName
	handle tpm2.TPMHandle
}

// Key returns the attestation key: an *ecdsa.PublicKey on P-256, or a 2048-bit
// *rsa.PublicKey if the TPM lacks that curve. The TPM derives it from the
// seed of its [Hierarchy], so it is the same after any restart.
func (t *TPM) Key() (crypto.PublicKey, error) {
	if t.key == nil {
		if err := t.loadKey(); err != nil {
			return nil, err
		}
	}
	return t.key.public, nil
}

// keyTemplate describes the attestation key. Any change to it changes the key
// of every machine. Restricted means that the key signs a structure that claims
// to come from the TPM only if it does; NoDA keeps it working during a lockout.
func keyTemplate(algorithm tpm2.TPMIAlgPublic) tpm2.TPMTPublic {
	template := tpm2.TPMTPublic{
		Type:    algorithm,
		NameAlg: tpm2.TPMAlgSHA256,
		ObjectAttributes: tpm2.TPMAObject{
			FixedTPM: true, FixedParent: true, SensitiveDataOrigin: true,
			UserWithAuth: true, NoDA: true, Restricted: true, SignEncrypt: true,
		},
	}
	if algorithm == tpm2.TPMAlgRSA {
		template.Parameters = tpm2.NewTPMUPublicParms(algorithm, &tpm2.TPMSRSAParms{
			KeyBits: 2048,
			Scheme: tpm2.TPMTRSAScheme{
				Scheme:  tpm2.TPMAlgRSASSA,
				Details: tpm2.NewTPMUAsymScheme(tpm2.TPMAlgRSASSA, &tpm2.TPMSSigSchemeRSASSA{HashAlg: tpm2.TPMAlgSHA256}),
			},
		})
		return template
	}
	template.Parameters = tpm2.NewTPMUPublicParms(algorithm, &tpm2.TPMSECCParms{
		CurveID: tpm2.TPMECCNistP256,
		Scheme: tpm2.TPMTECCScheme{
			Scheme:  tpm2.TPMAlgECDSA,
			Details: tpm2.NewTPMUAsymScheme(tpm2.TPMAlgECDSA, &tpm2.TPMSSigSchemeECDSA{HashAlg: tpm2.TPMAlgSHA256}),
		},
	})
	return template
}

// loadKey has the TPM derive the attestation key, and sets t.key.
func (t *TPM) loadKey() error {
	created, err := t.createPrimary(t.keyHierarchy(), keyTemplate(tpm2.TPMAlgECC))
	if hasCode(err, tpm2.TPMRCType, tpm2.TPMRCAsymmetric, tpm2.TPMRCCurve, tpm2.TPMRCScheme, tpm2.TPMRCValue) {
		created, err = t.createPrimary(t.keyHierarchy(), keyTemplate(tpm2.TPMAlgRSA))
	}
	switch {
	case hasCode(err, tpm2.TPMRCBadAuth, tpm2.TPMRCAuthFail):
		return t.errPassword()
	case hasCode(err, tpm2.TPMRCHierarchy):
		return fmt.Errorf("the TPM's %s hierarchy is disabled, so the attestation key cannot be created: enable it in the firmware setup (%w)", t.Hierarchy(), err)
	case hasCode(err, tpm2.TPMRCObjectMemory):
		return fmt.Errorf("%w: other programs hold all its slots for keys: %w", ErrUnavailable, err)
	case err != nil:
		return fmt.Errorf("create the attestation key: %w", err)
	}
	public, err := tpm2.Pub(*created.public)
	if err == nil && t.key != nil && !bytes.Equal(created.name.Buffer, t.key.name.Buffer) {
		err = errors.New("it has changed, so the TPM was replaced or given a new seed: restart dendrod, and give validators the new key")
	}
	if err != nil {
		_ = t.flush(created.handle)
		return fmt.Errorf("create the attestation key: %w", err)
	}
	t.key = &key{public: public, name: created.name, handle: created.handle}
	return nil
}

// keyIsLoaded reports whether t.key is still at its handle. After a suspend or
// a flush the handle is empty, or holds another program's key; using that with
// the wrong password would bring the TPM closer to a lockout.
func (t *TPM) keyIsLoaded() (bool, error) {
	object, err := tpm2.ReadPublic{ObjectHandle: t.key.handle}.Execute(t.link)
	switch {
	case err == nil:
		return bytes.Equal(object.Name.Buffer, t.key.name.Buffer), nil
	case isWrongHandle(err):
		return false, nil
	}
	return false, fmt.Errorf("look for the attestation key: %w", err)
}

// isWrongHandle reports whether err says that a handle holds nothing, or
// something other than the attestation key. The kernel's resource manager
// answers with EINVAL in the TPM's place.
func isWrongHandle(err error) bool {
	return errors.Is(err, syscall.EINVAL) || hasCode(err,
		tpm2.TPMRCReferenceH0, tpm2.TPMRCHandle, tpm2.TPMRCValue, tpm2.TPMRCSequence, tpm2.TPMRCKey,
		tpm2.TPMRCScheme, tpm2.TPMRCBadAuth, tpm2.TPMRCAuthFail, tpm2.TPMRCAuthUnavailable)
}

// hasCode reports whether err holds one of the TPM's response codes.
func hasCode(err error, codes ...tpm2.TPMRC) bool {
	return slices.ContainsFunc(codes, func(code tpm2.TPMRC) bool { return errors.Is(err, code) })
}
