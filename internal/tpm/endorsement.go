package tpm

import (
	"bytes"
	"errors"
	"fmt"
	"slices"

	"github.com/google/go-tpm/tpm2"

	"example.com/dendro/sml"
)

// ErrCredential means that a credential is malformed, or was made for another
// TPM or another key.
var ErrCredential = errors.New("the TPM refused the credential")

// The NV indices of the TCG's EK Credential Profile.
const (
	firstCertificate = 0x01c00000
	firstChain       = 0x01c00100
	lastChain        = 0x01c001ff
)

// endorsementKind is one of the profile's standard keys.
type endorsementKind struct {
	index      uint32         // of its certificate
	persistent tpm2.TPMHandle // where it is usually kept, if at all
	template   tpm2.TPMTPublic
}

func endorsementKinds() []endorsementKind {
	aes256 := tpm2.TPMTSymDefObject{
		Algorithm: tpm2.TPMAlgAES,
		KeyBits:   tpm2.NewTPMUSymKeyBits(tpm2.TPMAlgAES, tpm2.TPMKeyBits(256)),
		Mode:      tpm2.NewTPMUSymMode(tpm2.TPMAlgAES, tpm2.TPMAlgCFB),
	}
	p384 := tpm2.TPMTPublic{
		Type: tpm2.TPMAlgECC, NameAlg: tpm2.TPMAlgSHA384, ObjectAttributes: tpm2.ECCEKTemplate.ObjectAttributes,
		// The profile's "policy B" for SHA-384.
		AuthPolicy: tpm2.TPM2BDigest{Buffer: []byte("" +
			"\xb2\x6e\x7d\x28\xd1\x1a\x50\xbc\x53\xd8\x82\xbc\xf5\xfd\x3a\x1a\x07\x41\x48\xbb\x35\xd3\xb4\xe4" +
			"\xcb\x1c\x0a\xd9\xbd\xe4\x19\xca\xcb\x47\xba\x09\x69\x96\x46\x15\x0f\x9f\xc0\x00\xf3\xf8\x0e\x12")},
		Parameters: tpm2.NewTPMUPublicParms(tpm2.TPMAlgECC, &tpm2.TPMSECCParms{Symmetric: aes256, CurveID: tpm2.TPMECCNistP384}),
	}
	p384.ObjectAttributes.UserWithAuth = true
	rsa3072 := p384
	rsa3072.Type = tpm2.TPMAlgRSA
	rsa3072.Parameters = tpm2.NewTPMUPublicParms(tpm2.TPMAlgRSA, &tpm2.TPMSRSAParms{Symmetric: aes256, KeyBits: 3072})
	// ECC comes first, because a TPM derives such a key much sooner.
	return []endorsementKind{
		{0x01c0000a, 0x81010002, tpm2.ECCEKTemplate},
		{0x01c00016, 0x81010016, p384},
		{0x01c00002, 0x81010001, tpm2.RSAEKTemplate},
		{0x01c0001c, 0x8101001c, rsa3072},
	}
}

// Identity returns the attestation key, and each standard endorsement key for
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
	indices, err := t.indices(firstCertificate, lastChain)
	if err != nil {
		return identity, err
	}
	for _, kind := range endorsementKinds() {
		if !slices.Contains(indices, kind.index) {
			continue
		}
		certificate, err := t.readNV(kind.index)
		if err == nil && len(certificate) > 0 {
			err = t.withEndorsementKey(kind, func(_ tpm2.AuthHandle, public []byte) error {
				identity.EndorsementKeys = append(identity.EndorsementKeys, sml.EndorsementKey{Index: kind.index, Certificate: certificate, Key: public})
				return nil
			})
		}
		if err != nil {
			return identity, err
		}
	}
	for _, index := range indices {
		if index >= firstChain {
			part, err := t.readNV(index)
			if err != nil {
				return identity, err
			}
			identity.Chain = append(identity.Chain, part...)
		}
	}
	return identity, nil
}

// Activate recovers the secret of a credential. The caller cannot name the key:
// the TPM answers only if the credential was made for the attestation key.
func (t *TPM) Activate(credential sml.Credential) (secret []byte, err error) {
	kinds := endorsementKinds()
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
	err = t.withEndorsementKey(kinds[i], func(key tpm2.AuthHandle, _ []byte) error {
		return t.withRoom(key.Handle, func() (err error) {
			secret, err = t.activate(key, kinds[i].template.ObjectAttributes.UserWithAuth, credential)
			return err
		})
	})
	return secret, err
}

func (t *TPM) activate(key tpm2.AuthHandle, byPassword bool, credential sml.Credential) ([]byte, error) {
	key.Auth = tpm2.PasswordAuth(nil)
	if !byPassword {
		session, end, err := tpm2.PolicySession(t.link, tpm2.TPMAlgSHA256, 16)
		if err != nil {
			return nil, fmt.Errorf("start a session for the endorsement key: %w", err)
		}
		defer func() { _ = end() }() // It fails only if the TPM is gone.
		_, err = tpm2.PolicySecret{
			AuthHandle:    tpm2.AuthHandle{Handle: tpm2.TPMRHEndorsement, Auth: tpm2.PasswordAuth(nil)},
			PolicySession: session.Handle(),
		}.Execute(t.link)
		if err != nil {
			return nil, fmt.Errorf("authorise the endorsement key: %w", err)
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

// withEndorsementKey gives use the key and its public area. It prefers a
// persistent copy, since deriving an RSA key can take a TPM many seconds.
func (t *TPM) withEndorsementKey(kind endorsementKind, use func(key tpm2.AuthHandle, public []byte) error) error {
	var kept *tpm2.ReadPublicResponse
	err := t.withRoom(0, func() (err error) {
		kept, err = tpm2.ReadPublic{ObjectHandle: kind.persistent}.Execute(t.link)
		return err
	})
	if err == nil && kind.describes(&kept.OutPublic) {
		return use(tpm2.AuthHandle{Handle: kind.persistent, Name: kept.Name}, kept.OutPublic.Bytes())
	}
	var created *tpm2.CreatePrimaryResponse
	err = t.withRoom(0, func() (err error) {
		created, err = tpm2.CreatePrimary{
			PrimaryHandle: tpm2.AuthHandle{Handle: tpm2.TPMRHEndorsement, Auth: tpm2.PasswordAuth(nil)},
			InPublic:      tpm2.New2B(kind.template),
		}.Execute(t.link)
		return err
	})
	if err != nil {
		return fmt.Errorf("create the endorsement key of NV index %#x: %w", kind.index, err)
	}
	defer func() { _ = t.flush(created.ObjectHandle) }() // Or else when its slot is needed.
	return use(tpm2.AuthHandle{Handle: created.ObjectHandle, Name: created.Name}, created.OutPublic.Bytes())
}

// describes reports whether a key has this kind's template.
func (k endorsementKind) describes(area *tpm2.TPM2BPublic) bool {
	public, err := area.Contents()
	if err != nil || public.Type != k.template.Type {
		return false
	}
	k.template.Unique = public.Unique
	return bytes.Equal(tpm2.Marshal(k.template), area.Bytes())
}

// withRoom runs a command that needs a slot for an object. Like createPrimary
// it flushes as few others as it must, but spares the attestation key and keep.
func (t *TPM) withRoom(keep tpm2.TPMHandle, command func() error) error {
	err := command()
	if !hasCode(err, tpm2.TPMRCObjectMemory) {
		return err
	}
	handles, listErr := t.leftovers(keyTemplate(tpm2.TPMAlgECC).ObjectAttributes)
	for _, handle := range handles {
		if handle != t.key.handle && handle != keep {
			_ = t.flush(handle) // The next command tells.
			if err = command(); !hasCode(err, tpm2.TPMRCObjectMemory) {
				return err
			}
		}
	}
	return errors.Join(err, listErr)
}
