package validator_test

import (
	"bytes"
	"crypto"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"encoding/binary"
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-tpm/tpm2"
	"github.com/google/go-tpm/tpm2/transport"
	"github.com/google/go-tpm/tpm2/transport/linuxudstpm"

	"example.com/dendro/internal/tpm"
	"example.com/dendro/internal/tpm/swtpm"
	"example.com/dendro/sml"
	"example.com/dendro/validator"
)

// blankTPM is an swtpm that a test provisions as a maker would.
type blankTPM struct {
	certified
	raw    transport.TPM
	maker  authority
	config tpm.Config
}

func newBlankTPM(t *testing.T) blankTPM {
	emulator := must(swtpm.Start(t.TempDir()))
	device := must(tpm.Open(emulator.Config(0)))
	t.Cleanup(func() { _ = errors.Join(device.Close(), emulator.Close()) })
	return blankTPM{certified{TPM: device}, must(linuxudstpm.Open(emulator.Socket)), newAuthority("maker", nil, []byte{1}), emulator.Config(0)}
}

func (b blankTPM) write(index uint32, content []byte) {
	public := tpm2.TPMSNVPublic{
		NVIndex: tpm2.TPMHandle(index), NameAlg: tpm2.TPMAlgSHA256, DataSize: uint16(len(content)),
		Attributes: tpm2.TPMANV{OwnerWrite: true, OwnerRead: true, AuthRead: true, NoDA: true},
	}
	must(tpm2.NVDefineSpace{AuthHandle: tpm2.TPMRHOwner, PublicInfo: tpm2.New2B(public)}.Execute(b.raw))
	named := tpm2.NamedHandle{Handle: public.NVIndex, Name: *must(tpm2.NVName(&public))}
	must(tpm2.NVWrite{AuthHandle: tpm2.TPMRHOwner, NVIndex: named, Data: tpm2.TPM2BMaxNVBuffer{Buffer: content}}.Execute(b.raw))
}

// derive returns the key of a template, and keeps it at persistent unless that is 0.
func (b blankTPM) derive(template tpm2.TPMTPublic, persistent tpm2.TPMHandle) crypto.PublicKey {
	created := must(tpm2.CreatePrimary{PrimaryHandle: tpm2.TPMRHEndorsement, InPublic: tpm2.New2B(template)}.Execute(b.raw))
	if persistent != 0 {
		object := tpm2.NamedHandle{Handle: created.ObjectHandle, Name: created.Name}
		must(tpm2.EvictControl{Auth: tpm2.TPMRHOwner, ObjectHandle: object, PersistentHandle: persistent}.Execute(b.raw))
	}
	must(tpm2.FlushContext{FlushHandle: created.ObjectHandle}.Execute(b.raw))
	return must(tpm2.Pub(*must(created.OutPublic.Contents())))
}

// wantEnrolment enrols with the maker as the CA. An empty check means a pass.
func (b blankTPM) wantEnrolment(t *testing.T, identity sml.Identity, given []byte, check, cause string) validator.Enrolment {
	t.Helper()
	options := validator.EnrollOptions{CAs: must(validator.ParseCAs(b.maker.der)), Time: issued, Activate: b.activate}
	if given != nil {
		options.Certificates = must(validator.ParseCAs(given))
	}
	e, err := validator.Enroll(identity, options)
	if err != nil || e.OK != (check == "") || e.Check != check || !strings.Contains(string(e.Reason), cause) {
		t.Errorf("got %+v, %v; want check %q, %q", e, err, check, cause)
	}
	return e
}

// policyB works out the policy of the high range as the TCG's profile defines
// it: the endorsement password, or else the policy in an NV index.
func policyB(algorithm tpm2.TPMAlgID) []byte {
	hash := must(algorithm.Hash())
	sum := func(parts ...[]byte) []byte { h := hash.New(); h.Write(slices.Concat(parts...)); return h.Sum(nil) }
	word := func(n uint32) []byte { return binary.BigEndian.AppendUint32(nil, n) }
	start := make([]byte, hash.Size())
	a := sum(sum(start, word(uint32(tpm2.TPMCCPolicySecret)), word(uint32(tpm2.TPMRHEndorsement))))
	name := must(tpm2.NVName(&tpm2.TPMSNVPublic{
		NVIndex: 0x01c07f01 + tpm2.TPMHandle(algorithm-tpm2.TPMAlgSHA256), NameAlg: algorithm,
		AuthPolicy: tpm2.TPM2BDigest{Buffer: a}, DataSize: uint16(2 + hash.Size()),
		Attributes: tpm2.TPMANV{PolicyWrite: true, WriteAll: true, PPRead: true, OwnerRead: true, AuthRead: true, PolicyRead: true, NoDA: true, Written: true},
	}))
	return sum(start, word(uint32(tpm2.TPMCCPolicyOR)), a, sum(start, word(uint32(tpm2.TPMCCPolicyAuthorizeNV)), name.Buffer))
}

// highTemplate spells out a template of the high range in the TPM's own encoding.
func highTemplate(kind, hash tpm2.TPMAlgID, aesBits, sizeOrCurve uint16) tpm2.TPMTPublic {
	words := func(n ...uint16) []byte { return must(binary.Append(nil, binary.BigEndian, n)) }
	policy, rest := policyB(hash), words(0, 0, 0) // the exponent and no modulus
	if kind == tpm2.TPMAlgECC {
		rest = words(0x10, 0, 0) // no KDF and no point
	}
	return *must(tpm2.Unmarshal[tpm2.TPMTPublic](slices.Concat(
		words(uint16(kind), uint16(hash), 0x0003, 0x00f2, uint16(len(policy))), policy, words(0x06, aesBits, 0x43, 0x10, sizeOrCurve), rest)))
}

func TestEnrollEveryStandardKey(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		index    uint32
		template tpm2.TPMTPublic
	}{
		"L-1": {0x01c00002, tpm2.RSAEKTemplate},
		"L-2": {0x01c0000a, tpm2.ECCEKTemplate},
		"H-1": {0x01c00012, highTemplate(tpm2.TPMAlgRSA, tpm2.TPMAlgSHA256, 128, 2048)},
		"H-2": {0x01c00014, highTemplate(tpm2.TPMAlgECC, tpm2.TPMAlgSHA256, 128, 3)},
		"H-3": {0x01c00016, highTemplate(tpm2.TPMAlgECC, tpm2.TPMAlgSHA384, 256, 4)},
		"H-4": {0x01c00018, highTemplate(tpm2.TPMAlgECC, tpm2.TPMAlgSHA512, 256, 5)},
		"H-6": {0x01c0001c, highTemplate(tpm2.TPMAlgRSA, tpm2.TPMAlgSHA384, 256, 3072)},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			b := newBlankTPM(t)
			der := b.maker.issue(forEndorsement, b.derive(c.template, 0), []byte{2})
			b.wantEnrolment(t, must(b.Identity()), der, "", "")
			b.write(c.index, der)
			b.wantEnrolment(t, must(b.Identity()), nil, "", "")
		})
	}
}

func TestEnrollTemplateInNV(t *testing.T) {
	t.Parallel()
	nonce := []byte("a maker's nonce")
	padded := func(size int) []byte { return append(bytes.Clone(nonce), make([]byte, size-len(nonce))...) }
	salted := func(p tpm2.TPMTPublic) tpm2.TPMTPublic {
		p.Unique = tpm2.NewTPMUPublicID(tpm2.TPMAlgECC, &tpm2.TPMSECCPoint{X: tpm2.TPM2BECCParameter{Buffer: padded(32)}, Y: tpm2.TPM2BECCParameter{Buffer: make([]byte, 32)}})
		if p.Type == tpm2.TPMAlgRSA {
			p.Unique = tpm2.NewTPMUPublicID(tpm2.TPMAlgRSA, &tpm2.TPM2BPublicKeyRSA{Buffer: padded(256)})
		}
		return p
	}
	ecc, rsa, high := tpm2.ECCEKTemplate, tpm2.RSAEKTemplate, highTemplate(tpm2.TPMAlgECC, tpm2.TPMAlgSHA384, 256, 3)
	ecc.ObjectAttributes.NoDA, rsa.ObjectAttributes.NoDA = true, true
	type nv = map[uint32][]byte
	for name, c := range map[string]struct {
		index    uint32
		template tpm2.TPMTPublic
		nv       nv
	}{
		"RSA template and nonce":         {0x01c00002, salted(rsa), nv{0x01c00003: nonce, 0x01c00004: tpm2.Marshal(rsa)}},
		"ECC template and nonce":         {0x01c0000a, salted(ecc), nv{0x01c0000b: nonce, 0x01c0000c: tpm2.Marshal(ecc)}},
		"template alone":                 {0x01c0000a, ecc, nv{0x01c0000c: tpm2.Marshal(ecc)}},
		"nonce alone":                    {0x01c0000a, salted(tpm2.ECCEKTemplate), nv{0x01c0000b: nonce}},
		"high range":                     {0x01c00014, high, nv{0x01c00015: tpm2.Marshal(high)}},
		"high range, no standard key":    {0x01c00030, high, nv{0x01c00031: tpm2.Marshal(high)}},
		"template of another key":        {0x01c0000a, tpm2.ECCEKTemplate, nv{0x01c0000b: nonce, 0x01c0000c: tpm2.Marshal(ecc)}},
		"damaged template":               {0x01c0000a, tpm2.ECCEKTemplate, nv{0x01c0000c: []byte("damaged")}},
		"beside a key that is not there": {0x01c0000a, tpm2.ECCEKTemplate, nv{0x01c00030: []byte("certificate"), 0x01c00031: []byte("damaged")}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			b := newBlankTPM(t)
			b.derive(tpm2.ECCEKTemplate, 0x81010002) // as tpm2_createek leaves it, whatever NV says
			for index, content := range c.nv {
				b.write(index, content)
			}
			der := b.maker.issue(forEndorsement, b.derive(c.template, 0), []byte{2})
			b.write(c.index, der)
			b.wantEnrolment(t, must(b.Identity()), nil, "", "")
			b.wantEnrolment(t, must(b.Identity()), der, "", "")
		})
	}
}

func TestEnrollCertificateForms(t *testing.T) {
	t.Parallel()
	b := newBlankTPM(t)
	key := b.derive(tpm2.ECCEKTemplate, 0)
	plain := b.maker.issue(forEndorsement, key, []byte{2})
	b.write(0x01c0000a, plain)
	honest := must(b.Identity())
	try := func(name string, certificate, chain []byte, check, cause string) (e validator.Enrolment) {
		identity := honest
		identity.Chain, identity.EndorsementKeys = chain, slices.Clone(honest.EndorsementKeys)
		identity.EndorsementKeys[0].Certificate = certificate
		t.Run(name, func(t *testing.T) { e = b.wantEnrolment(t, identity, nil, check, cause) })
		return e
	}
	stranger := newAuthority("maker", nil, []byte{1})
	for name, wrap := range nvForms {
		try(name, wrap(plain), nil, "", "")
		try(name+" forged", wrap(stranger.issue(forEndorsement, key, []byte{2})), nil, "endorsement", "not trusted")
		try(name+" cut short", wrap(plain)[:len(plain)-1], nil, "endorsement", "malformed")
	}
	for name, serial := range oddSerials {
		der := b.maker.issue(forEndorsement, key, serial)
		if e := try(name, der, nil, "", ""); !bytes.Equal(e.Serial, bytes.TrimLeft(serial, "\x00")) {
			t.Errorf("%s: got the serial %x; want %x", name, e.Serial, serial)
		}
		altered := bytes.Clone(der)
		altered[bytes.Index(der, serial)+len(serial)-1]++
		try(name+" altered", altered, nil, "endorsement", "not trusted")

		upper := newAuthority("upper", &b.maker, serial)
		lower := newAuthority("lower", &upper, serial)
		try(name+" in the chain", lower.issue(forEndorsement, key, serial), slices.Concat(nvForms["padded"](lower.der), nvForms["header"](upper.der)), "", "")
	}

	google := []pkix.Extension{{Id: asn1.ObjectIdentifier{1, 3, 6, 1, 4, 1, 11129, 2, 1, 21}, Value: []byte{0x30, 0}}}
	for _, usage := range []x509.KeyUsage{x509.KeyUsageKeyAgreement, x509.KeyUsageKeyEncipherment} {
		try("GCE", b.maker.issue(x509.Certificate{KeyUsage: usage, ExtraExtensions: google}, key, []byte{2}), nil, "", "")
	}
	for name, leaf := range map[string]x509.Certificate{
		"GCE signing key":      {ExtraExtensions: google, KeyUsage: x509.KeyUsageDigitalSignature},
		"GCE key for both":     {ExtraExtensions: google, KeyUsage: x509.KeyUsageDigitalSignature | x509.KeyUsageKeyAgreement},
		"GCE, no key usage":    {ExtraExtensions: google},
		"GCE server":           {ExtraExtensions: google, KeyUsage: x509.KeyUsageKeyAgreement, ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth}},
		"only a key usage":     {KeyUsage: x509.KeyUsageKeyAgreement},
		"a name, but no TPM's": {KeyUsage: x509.KeyUsageKeyAgreement, DNSNames: []string{"host.example"}},
	} {
		try(name, b.maker.issue(leaf, key, []byte{2}), nil, "endorsement", "not for an endorsement key")
	}
}

func TestEnrollWithoutCertificateInNV(t *testing.T) {
	t.Parallel()
	b := newBlankTPM(t)
	key, identity := b.derive(tpm2.ECCEKTemplate, 0), must(b.Identity())
	if e := b.wantEnrolment(t, identity, nil, "endorsement", "--ek-cert"); strings.Contains(string(e.Reason), "Azure") {
		t.Errorf("got %q for an empty TPM", e.Reason)
	}
	issuer, stranger := newAuthority("issuer", &b.maker, []byte{3}), newAuthority("maker", nil, []byte{1})
	leaf := issuer.issue(forEndorsement, key, []byte{2})
	borrowed := b.maker.issue(forEndorsement, newBlankTPM(t).derive(tpm2.ECCEKTemplate, 0), []byte{2})
	b.wantEnrolment(t, identity, slices.Concat(issuer.der, borrowed, leaf), "", "")
	b.wantEnrolment(t, identity, leaf, "endorsement", "not trusted")
	b.wantEnrolment(t, identity, slices.Concat(stranger.issue(forEndorsement, key, []byte{2}), stranger.der), "endorsement", "not trusted")
	b.wantEnrolment(t, identity, issuer.der, "endorsement", "a CA's")
	b.wantEnrolment(t, identity, b.maker.issue(x509.Certificate{}, key, []byte{2}), "endorsement", "not for an endorsement key")
	b.wantEnrolment(t, identity, b.maker.issue(forEndorsement, stranger.key.Public(), []byte{2}), "endorsement", "no standard template")
	b.wantEnrolment(t, identity, borrowed, "activation", "another TPM")

	b.write(0x01c101d0, leaf)
	b.wantEnrolment(t, must(b.Identity()), nil, "endorsement", "Azure's own attestation key (NV index 0x01c101d0)")

	// The TPM's own certificate does not stand in for the one that was asked for.
	b.write(0x01c0000a, b.maker.issue(forEndorsement, key, []byte{2}))
	b.wantEnrolment(t, must(b.Identity()), nil, "", "")
	b.wantEnrolment(t, must(b.Identity()), borrowed, "activation", "another TPM")
}

func TestEnrollWithEndorsementPassword(t *testing.T) {
	t.Parallel()
	b := newBlankTPM(t)
	b.write(0x01c0000a, b.maker.issue(forEndorsement, b.derive(tpm2.ECCEKTemplate, 0), []byte{2}))
	b.config.EndorsementPassword = []byte("password")
	must(tpm2.HierarchyChangeAuth{AuthHandle: tpm2.TPMRHEndorsement, NewAuth: tpm2.TPM2BAuth{Buffer: b.config.EndorsementPassword}}.Execute(b.raw))
	if err := b.UseHierarchy(tpm.Owner); err != nil {
		t.Fatal(err)
	}
	if _, err := b.Identity(); !errors.Is(err, tpm.ErrPassword) {
		t.Errorf("without the password: got %v; want %v", err, tpm.ErrPassword)
	}
	b.TPM = must(tpm.Open(b.config))
	defer b.Close()
	b.wantEnrolment(t, must(b.Identity()), nil, "", "")
}
