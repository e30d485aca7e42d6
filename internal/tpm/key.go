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
	created, err := t.createPrimary(keyTemplate(tpm2.TPMAlgECC))
	if hasCode(err, tpm2.TPMRCType, tpm2.TPMRCAsymmetric, tpm2.TPMRCCurve, tpm2.TPMRCScheme, tpm2.TPMRCValue) {
		created, err = t.createPrimary(keyTemplate(tpm2.TPMAlgRSA))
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
	public, err := publicKey(&created.OutPublic)
	if err == nil && t.key != nil && !bytes.Equal(created.Name.Buffer, t.key.name.Buffer) {
		err = errors.New("it has changed, so the TPM was replaced or given a new seed: restart dendrod, and give validators the new key")
	}
	if err != nil {
		_ = t.flush(created.ObjectHandle)
		return fmt.Errorf("create the attestation key: %w", err)
	}
	t.key = &key{public: public, name: created.Name, handle: created.ObjectHandle}
	return nil
}

func publicKey(area *tpm2.TPM2BPublic) (crypto.PublicKey, error) {
	contents, err := area.Contents()
	if err != nil {
		return nil, err
	}
	return tpm2.Pub(*contents)
}

// createPrimary loads the key of a template. Without a resource manager,
// objects outlive the process that loaded them; if they fill the TPM, it
// flushes as few as it must.
func (t *TPM) createPrimary(template tpm2.TPMTPublic) (*tpm2.CreatePrimaryResponse, error) {
	command := tpm2.CreatePrimary{
		PrimaryHandle: t.keyHierarchy(),
		InPublic:      tpm2.New2B(template),
	}
	created, err := command.Execute(t.link)
	if !hasCode(err, tpm2.TPMRCObjectMemory) {
		return created, err
	}
	handles, listErr := t.leftovers(template.ObjectAttributes)
	if listErr != nil {
		return nil, fmt.Errorf("list the loaded objects: %w", listErr)
	}
	for _, handle := range handles {
		_ = t.flush(handle) // its owner may have been quicker; the next command tells
		if created, err = command.Execute(t.link); !hasCode(err, tpm2.TPMRCObjectMemory) {
			break
		}
	}
	return created, err
}

// leftovers lists the transient objects. Those with the given attributes come
// first, since they are likely to be copies of the attestation key.
func (t *TPM) leftovers(attributes tpm2.TPMAObject) ([]tpm2.TPMHandle, error) {
	data, err := t.capability(tpm2.TPMCapHandles, uint32(tpm2.TPMHTTransient)<<24, 64)
	if err != nil {
		return nil, err
	}
	list, err := data.Handles()
	if err != nil {
		return nil, err
	}
	var copies, others []tpm2.TPMHandle
	for _, handle := range list.Handle {
		if t.hasAttributes(handle, attributes) {
			copies = append(copies, handle)
		} else {
			others = append(others, handle)
		}
	}
	return append(copies, others...), nil
}

func (t *TPM) hasAttributes(handle tpm2.TPMHandle, attributes tpm2.TPMAObject) bool {
	object, err := tpm2.ReadPublic{ObjectHandle: handle}.Execute(t.link)
	if err != nil {
		return false
	}
	public, err := object.OutPublic.Contents()
	return err == nil && public.ObjectAttributes == attributes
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

func (t *TPM) flush(handle tpm2.TPMHandle) error {
	_, err := tpm2.FlushContext{FlushHandle: handle}.Execute(t.link)
	return err
}

// hasCode reports whether err holds one of the TPM's response codes.
func hasCode(err error, codes ...tpm2.TPMRC) bool {
	return slices.ContainsFunc(codes, func(code tpm2.TPMRC) bool { return errors.Is(err, code) })
}
