package validator

import (
	"cmp"
	"crypto"
	"crypto/rand"
	"crypto/subtle"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/google/go-tpm/tpm2"

	"example.com/dendro/sml"
)

// maxEndorsementKeys bounds the work that a machine can ask for.
const maxEndorsementKeys = 8

// EnrollOptions say whom to trust, and how to reach the TPM.
type EnrollOptions struct {
	// CAs are trusted to certify TPMs. Each may be a root or an intermediate.
	CAs []*x509.Certificate
	// Certificates, if any, are judged in place of the endorsement certificates
	// in the TPM. Intermediates may be among them. None is trusted for being here.
	Certificates []*x509.Certificate
	// Time is when the certificates must be valid. Zero is now.
	Time time.Time
	// Activate takes a credential to the machine.
	Activate func(sml.Credential) (sml.Activation, error)
}

// Enrolment says whether an attestation key lives in a certified TPM.
type Enrolment struct {
	OK bool `json:"ok"`
	// Check is the one that failed: "key", "endorsement" or "activation".
	Check  string   `json:"check,omitempty"`
	Reason sml.Text `json:"reason,omitempty"`

	// The rest is set only if OK. Issuer and Serial are those of the
	// endorsement certificate, and PEM is the attestation key.
	Issuer sml.Text `json:"issuer,omitempty"`
	Serial sml.Hex  `json:"serial,omitempty"`
	PEM    string   `json:"pem,omitempty"`
}

// Enroll judges whether the attestation key of identity is confined to a TPM
// that one of the CAs certified. It does not show which machine has that TPM.
// An error means that it could not judge.
//
// Without enrolment, a machine could offer a key of its own making and sign any quote.
func Enroll(identity sml.Identity, options EnrollOptions) (Enrolment, error) {
	if len(options.CAs) == 0 || options.Activate == nil {
		return Enrolment{}, errors.New("enrolment needs a CA and a way to activate a credential")
	}
	failed := func(check, reason string) (Enrolment, error) {
		return Enrolment{Check: check, Reason: sml.Text(reason)}, nil
	}
	name, key, err := checkAttestationKey(identity.AttestationKey)
	if err != nil {
		return failed("key", "the attestation key "+err.Error())
	}
	candidates, err := certifiedKeys(identity, options)
	if err != nil {
		return failed("endorsement", err.Error())
	}
	// A TPM decrypts a credential only if it holds both the certified key and the
	// named one. Without this step, a machine could show another TPM's certificate.
	var refusal sml.Text
	for _, certified := range candidates {
		secret := make([]byte, 32)
		rand.Read(secret)
		credential := sml.Credential{Index: certified.index}
		if credential.Blob, credential.Seed, err = tpm2.CreateCredential(rand.Reader, certified.key, name, secret); err != nil {
			return Enrolment{}, fmt.Errorf("make a credential: %w", err)
		}
		activation, err := options.Activate(credential)
		if err != nil {
			return Enrolment{}, err
		}
		if subtle.ConstantTimeCompare(activation.Secret, secret) == 1 {
			return Enrolment{
				OK: true, Issuer: sml.Text(certified.certificate.Issuer.String()), Serial: certified.certificate.SerialNumber.Bytes(),
				PEM: string(pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: key})),
			}, nil
		}
		refusal = cmp.Or(refusal, activation.Refusal)
	}
	reason := "the secret did not come back, so the attestation key is not shown to be in the certified TPM"
	if len(options.Certificates) > 0 {
		reason += "; the certificate that was given may be that of another TPM"
	}
	if refusal != "" {
		reason += fmt.Sprintf("; the machine says: %.300s", string(refusal))
	}
	return failed("activation", reason)
}

// checkAttestationKey returns the key's TPM name, which covers its attributes,
// and the key as DER.
func checkAttestationKey(area []byte) (name, der []byte, err error) {
	public, key, err := parsePublicArea(area)
	if err != nil {
		return nil, nil, err
	}
	is := public.ObjectAttributes
	switch {
	case !is.Restricted:
		return nil, nil, errors.New("is not restricted, so it would sign a forged quote")
	case !is.SignEncrypt || is.Decrypt:
		return nil, nil, errors.New("is not for signing alone")
	case !is.FixedTPM:
		return nil, nil, errors.New("lacks fixedTPM, so it can leave the TPM")
	case !is.FixedParent:
		return nil, nil, errors.New("lacks fixedParent, so it can leave the TPM")
	case !is.SensitiveDataOrigin:
		return nil, nil, errors.New("lacks sensitiveDataOrigin, so it may have been made outside the TPM")
	}
	if der, err = x509.MarshalPKIXPublicKey(key); err != nil {
		return nil, nil, fmt.Errorf("is malformed: %w", err)
	}
	named, err := tpm2.ObjectName(public)
	if err != nil {
		return nil, nil, fmt.Errorf("has no name: %w", err)
	}
	return named.Buffer, der, nil
}

// parsePublicArea reads a TPMT_PUBLIC. Its errors follow the name of the key.
func parsePublicArea(area []byte) (*tpm2.TPMTPublic, crypto.PublicKey, error) {
	public, err := tpm2.Unmarshal[tpm2.TPMTPublic](area)
	if err != nil {
		return nil, nil, fmt.Errorf("is malformed: %w", err)
	}
	if !slices.Contains([]tpm2.TPMAlgID{tpm2.TPMAlgSHA256, tpm2.TPMAlgSHA384, tpm2.TPMAlgSHA512}, public.NameAlg) {
		return nil, nil, fmt.Errorf("is named with the hash %#x; want SHA-256 or stronger", uint16(public.NameAlg))
	}
	key, err := tpm2.Pub(*public)
	if err != nil {
		return nil, nil, fmt.Errorf("is malformed: %w", err)
	}
	if rsa, ok := key.(interface{ Size() int }); ok && rsa.Size() < 2048/8 {
		return nil, nil, errors.New("has fewer than 2048 bits")
	}
	return public, key, nil
}

// certifiedKeys returns the keys to make a credential for, at least one. Of the
// TPM's own certificates it takes the first that passes: a maker may have a CA
// for each kind of key, and one is enough.
func certifiedKeys(identity sml.Identity, options EnrollOptions) ([]certifiedKey, error) {
	if n := len(identity.EndorsementKeys); n > maxEndorsementKeys {
		return nil, fmt.Errorf("the machine offers %d endorsement certificates, and the limit is %d", n, maxEndorsementKeys)
	}
	trust := endorsementTrust(identity.Chain, options)
	switch none := len(identity.EndorsementKeys) == 0; {
	case len(options.Certificates) > 0:
		return givenKeys(options.Certificates, identity.EndorsementKeys, trust)
	case none && identity.HasAzureCertificate:
		return nil, errors.New("the TPM holds no endorsement certificate, only one for Azure's own attestation key (NV index 0x01c101d0), " +
			"which dendro does not use; give an endorsement certificate with --ek-cert, or take the key with `dendro key` while you trust the machine")
	case none:
		return nil, errors.New("the TPM holds no endorsement certificate; if its maker publishes one, give that with --ek-cert")
	}
	var reasons []string
	for _, endorsement := range identity.EndorsementKeys {
		certified, err := checkEndorsementKey(endorsement, trust)
		if err == nil {
			return []certifiedKey{certified}, nil
		}
		reasons = append(reasons, fmt.Sprintf("NV index %#x: %.500s", endorsement.Index, err))
	}
	return nil, errors.New(strings.Join(reasons, "; "))
}
