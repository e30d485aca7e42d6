package tpm

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/google/go-tpm/tpm2"

	"example.com/dendro/sml"
)

// ErrCredential means that a credential is malformed, or was made for another
// TPM or another key.
var ErrCredential = errors.New("the TPM refused the credential")

// azureCertificate is the NV index where Azure certifies its own attestation key.
const azureCertificate = 0x01c101d0

// maxEndorsementKeys is the most that a validator takes.
const maxEndorsementKeys = 8

var (
	errOtherKey  = errors.New("the TPM does not have the key of its certificate")
	errNoSuchKey = errors.New("the TPM cannot make the endorsement key")
)

// Identity returns the attestation key, and each endorsement key for
// which the TPM holds a certificate.
func (t *TPM) Identity() (sml.Identity, error) {
	identity := sml.Identity{EndorsementKeys: []sml.EndorsementKey{}}
	if err := t.ensureKey(); err != nil {
		return identity, err
	}
	key, err := tpm2.ReadPublic{ObjectHandle: t.key.handle}.Execute(t.link)
	if err != nil {
		return identity, fmt.Errorf("read the attestation key: %w", err)
	}
	identity.AttestationKey = key.OutPublic.Bytes()
	indices, err := t.indices(firstCertificate, azureCertificate)
	if err != nil {
		return identity, err
	}
	identity.HasAzureCertificate = slices.Contains(indices, azureCertificate)
	// One key is enough, so another that cannot be had does not spoil it.
	var failure error
	for _, kind := range endorsementKinds(indices) {
		if !slices.Contains(indices, kind.index) || len(identity.EndorsementKeys) == maxEndorsementKeys {
			continue
		}
		offer, err := t.offer(kind, indices)
		if errors.Is(err, ErrUnavailable) {
			return identity, err
		} else if offer.Key != nil {
			identity.EndorsementKeys = append(identity.EndorsementKeys, offer)
		}
		failure = cmp.Or(failure, err)
	}
	if failure != nil && len(identity.EndorsementKeys) == 0 {
		return identity, failure
	}
	for _, index := range indices {
		if index >= firstChain && index <= lastChain {
			part, err := t.readNV(index)
			if err != nil {
				return identity, err
			}
			identity.Chain = append(identity.Chain, part...)
		}
	}
	return identity, nil
}

// offer returns a kind's certificate with the key that it is for, or else with
// another key of the kind, for the validator to refuse. It has no key if the
// certificate was never written.
func (t *TPM) offer(kind endorsementKind, indices []uint32) (offer sml.EndorsementKey, err error) {
	offer.Index = kind.index
	if offer.Certificate, err = t.readNV(kind.index); err != nil || len(offer.Certificate) == 0 {
		return offer, err
	}
	err = t.tryEndorsementKeys(kind, indices, errOtherKey, func(key object) error {
		offer.Key = tpm2.Marshal(key.public)
		if !key.isIn(offer.Certificate) {
			return errOtherKey
		}
		return nil
	})
	return offer, err
}

// isIn looks for the key's number among the bytes of a certificate. That only
// picks the key to offer, so the agent need not parse what the validator will.
func (k object) isIn(certificate []byte) bool {
	if modulus, err := k.public.Unique.RSA(); err == nil {
		return bytes.Contains(certificate, modulus.Buffer)
	}
	point, err := k.public.Unique.ECC()
	return err == nil && bytes.Contains(certificate, point.X.Buffer)
}

// Activate recovers the secret of a credential. The caller cannot name the key:
// the TPM answers only if the credential was made for the attestation key.
// The endorsement key needs no certificate in NV.
func (t *TPM) Activate(credential sml.Credential) (secret []byte, err error) {
	indices, err := t.indices(firstCertificate, firstChain-1)
	if err != nil {
		return nil, err
	}
	kinds := endorsementKinds(indices)
	i := slices.IndexFunc(kinds, func(kind endorsementKind) bool { return kind.index == credential.Index })
	if i < 0 {
		return nil, fmt.Errorf("%w: %#x is not the index of an endorsement certificate", ErrCredential, credential.Index)
	}
	// Far more than a TPM takes, and little enough to fit one command.
	if len(credential.Blob) > 512 || len(credential.Seed) > 1024 {
		return nil, fmt.Errorf("%w: it is too long", ErrCredential)
	}
	if err := t.ensureKey(); err != nil {
		return nil, err
	}
	err = t.tryEndorsementKeys(kinds[i], indices, ErrCredential, func(key object) error {
		return t.withRoom([]tpm2.TPMHandle{t.key.handle, key.handle}, func() (err error) {
			secret, err = t.activate(key, credential)
			return err
		})
	})
	if errors.Is(err, errNoSuchKey) {
		return nil, fmt.Errorf("%w: %w", ErrCredential, err)
	}
	return secret, err
}

func (t *TPM) activate(endorsement object, credential sml.Credential) ([]byte, error) {
	key := tpm2.AuthHandle{Handle: endorsement.handle, Name: endorsement.name, Auth: tpm2.PasswordAuth(nil)}
	if !endorsement.public.ObjectAttributes.UserWithAuth {
		session, end, err := tpm2.PolicySession(t.link, endorsement.public.NameAlg, 16)
		if err != nil {
			return nil, fmt.Errorf("start a session for the endorsement key: %w", err)
		}
		defer func() { _ = end() }() // It fails only if the TPM is gone.
		_, err = tpm2.PolicySecret{
			AuthHandle:    t.endorsementHierarchy(),
			PolicySession: session.Handle(),
		}.Execute(t.link)
		if err != nil {
			return nil, fmt.Errorf("authorise the endorsement key: %w", explainPassword(err))
		}
		key.Auth = session
	}
	response, err := tpm2.ActivateCredential{
		ActivateHandle: tpm2.AuthHandle{Handle: t.key.handle, Name: t.key.name, Auth: tpm2.PasswordAuth(nil)},
		KeyHandle:      key,
		CredentialBlob: tpm2.TPM2BIDObject{Buffer: credential.Blob},
		Secret:         tpm2.TPM2BEncryptedSecret{Buffer: credential.Seed},
	}.Execute(t.link)
	if err == nil {
		return response.CertInfo.Buffer, nil
	}
	if hasCode(err, tpm2.TPMRCIntegrity, tpm2.TPMRCValue, tpm2.TPMRCSize, tpm2.TPMRCInsufficient, tpm2.TPMRCECCPoint) {
		return nil, fmt.Errorf("%w: %w", ErrCredential, err)
	}
	// swtpm says that it has failed when RSA padding is wrong, and works on.
	if hasCode(err, tpm2.TPMRCFailure) {
		if _, dead := t.Counts(); dead == nil {
			return nil, fmt.Errorf("%w: its seed does not decrypt", ErrCredential)
		}
	}
	return nil, fmt.Errorf("activate the credential: %w", err)
}

// tryEndorsementKeys gives use each key that the kind may have, for as long as
// use returns the error wrong. A persistent key comes first, since deriving an
// RSA key can take a TPM many seconds.
func (t *TPM) tryEndorsementKeys(kind endorsementKind, indices []uint32, wrong error, use func(object) error) error {
	kind, err := t.withNVTemplate(kind, indices)
	if err != nil {
		return err
	} else if len(kind.templates) == 0 {
		return fmt.Errorf("%w: NV index %#x holds no template of an endorsement key", wrong, kind.index+1)
	}
	var failure error
	var key object
	err = t.withRoom([]tpm2.TPMHandle{t.key.handle}, func() (err error) {
		key, err = t.readObject(kind.persistent)
		return err
	})
	if err == nil && kind.describes(key.public) {
		if failure = use(key); !errors.Is(failure, wrong) {
			return failure
		}
	}
	for _, template := range kind.templates {
		err := t.withDerivedKey(kind.index, template, use)
		if err == nil || errors.Is(err, ErrUnavailable) {
			return err
		} else if failure == nil || errors.Is(err, wrong) {
			failure = err
		}
	}
	return failure
}

// withDerivedKey loads the endorsement key of a template while use runs.
func (t *TPM) withDerivedKey(index uint32, template tpm2.TPMTPublic, use func(object) error) error {
	key, err := t.createPrimary(t.endorsementHierarchy(), template, t.key.handle)
	if hasCode(err, tpm2.TPMRCKeySize, tpm2.TPMRCCurve, tpm2.TPMRCHash, tpm2.TPMRCValue) {
		return fmt.Errorf("%w of NV index %#x: %w", errNoSuchKey, index, err)
	} else if err != nil {
		return fmt.Errorf("create the endorsement key of NV index %#x: %w", index, explainPassword(err))
	}
	defer func() { _ = t.flush(key.handle) }() // Or else when its slot is needed.
	return use(key)
}

// explainPassword says what to do if the endorsement hierarchy refused a command.
func explainPassword(err error) error {
	if hasCode(err, tpm2.TPMRCBadAuth, tpm2.TPMRCAuthFail) {
		return fmt.Errorf("the TPM's endorsement hierarchy %w; give dendrod the right one with endorsement_password_file", ErrPassword)
	}
	return err
}
