package validator_test

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/asn1"
	"errors"
	"math/big"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-tpm/tpm2"

	"example.com/dendro/internal/tpm"
	"example.com/dendro/internal/tpm/swtpm"
	"example.com/dendro/sml"
	"example.com/dendro/validator"
)

// certified is an swtpm with endorsement certificates.
type certified struct {
	*tpm.TPM
	identity     sml.Identity
	root, issuer *x509.Certificate
}

func manufacture(t *testing.T, ca string) certified {
	dir := t.TempDir()
	root, issuer, err := swtpm.Manufacture(dir, ca)
	if err != nil {
		t.Fatal(err)
	}
	emulator := must(swtpm.Start(dir))
	device := must(tpm.Open(emulator.Config(0)))
	t.Cleanup(func() { _ = errors.Join(device.Close(), emulator.Close()) })
	read := func(path string) *x509.Certificate { return must(validator.ParseCAs(must(os.ReadFile(path))))[0] }
	return certified{device, must(device.Identity()), read(root), read(issuer)}
}

func (c certified) activate(credential sml.Credential) (sml.Activation, error) {
	secret, err := c.Activate(credential)
	if errors.Is(err, tpm.ErrCredential) {
		return sml.Activation{Refusal: sml.Text(err.Error())}, nil
	}
	return sml.Activation{Secret: secret}, err
}

func changeArea(area *[]byte, change func(*tpm2.TPMTPublic)) {
	public := must(tpm2.Unmarshal[tpm2.TPMTPublic](*area))
	change(public)
	*area = tpm2.Marshal(public)
}

// certify has a new CA sign a certificate for key.
func certify(leaf x509.Certificate, key crypto.PublicKey, at time.Time) (ca *x509.Certificate, der []byte) {
	signer := must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	ca = &x509.Certificate{SerialNumber: big.NewInt(1), NotBefore: at, NotAfter: at.Add(time.Hour), IsCA: true, BasicConstraintsValid: true}
	ca.Subject.CommonName = "another maker"
	ca = must(x509.ParseCertificate(must(x509.CreateCertificate(rand.Reader, ca, ca, signer.Public(), signer))))
	leaf.SerialNumber, leaf.NotBefore, leaf.NotAfter = big.NewInt(2), ca.NotBefore, ca.NotAfter
	return ca, must(x509.CreateCertificate(rand.Reader, &leaf, ca, key, signer))
}

func TestEnroll(t *testing.T) {
	t.Parallel()
	maker := t.TempDir()
	ours, other := manufacture(t, maker), manufacture(t, maker)
	if n := len(ours.identity.EndorsementKeys); n != 2 {
		t.Fatalf("got %d endorsement keys; want ECC and RSA", n)
	}
	certificate := must(x509.ParseCertificate(ours.identity.EndorsementKeys[0].Certificate))
	at := certificate.NotBefore.Add(time.Minute).Truncate(time.Second)

	type change func(*sml.Identity, *validator.EnrollOptions)
	key := func(f func(*tpm2.TPMAObject)) change {
		return func(i *sml.Identity, _ *validator.EnrollOptions) {
			changeArea(&i.AttestationKey, func(p *tpm2.TPMTPublic) { f(&p.ObjectAttributes) })
		}
	}
	recertified := func(leaf x509.Certificate) change {
		return func(i *sml.Identity, o *validator.EnrollOptions) {
			o.CAs[0], i.EndorsementKeys[0].Certificate = certify(leaf, certificate.PublicKey, at)
		}
	}
	forTPM := []asn1.ObjectIdentifier{{2, 23, 133, 8, 1}}
	for name, c := range map[string]struct {
		change       change
		check, cause string
	}{
		"ECC": {change: func(*sml.Identity, *validator.EnrollOptions) {}},
		"RSA": {change: func(i *sml.Identity, _ *validator.EnrollOptions) {
			i.EndorsementKeys = ours.identity.EndorsementKeys[1:]
		}},
		"root and the TPM's chain": {change: func(i *sml.Identity, o *validator.EnrollOptions) {
			o.CAs[0], i.Chain = ours.root, slices.Concat(ours.issuer.Raw, []byte{0xff, 0xff})
		}},
		"another maker that is trusted": {change: recertified(x509.Certificate{UnknownExtKeyUsage: forTPM})},

		"key of another TPM": {func(i *sml.Identity, _ *validator.EnrollOptions) {
			i.AttestationKey = other.identity.AttestationKey
		}, "activation", "did not come back"},
		"endorsement of another TPM": {func(i *sml.Identity, _ *validator.EnrollOptions) {
			i.EndorsementKeys = other.identity.EndorsementKeys[1:]
		}, "activation", "did not come back"},
		"guessed secret": {func(_ *sml.Identity, o *validator.EnrollOptions) {
			o.Activate = func(sml.Credential) (sml.Activation, error) { return sml.Activation{Secret: make([]byte, 32)}, nil }
		}, "activation", "did not come back"},

		"unrestricted key": {key(func(a *tpm2.TPMAObject) { a.Restricted = false }), "key", "not restricted"},
		"decrypting key":   {key(func(a *tpm2.TPMAObject) { a.Decrypt = true }), "key", "signing alone"},
		"movable key":      {key(func(a *tpm2.TPMAObject) { a.FixedTPM = false }), "key", "fixedTPM"},
		"movable parent":   {key(func(a *tpm2.TPMAObject) { a.FixedParent = false }), "key", "fixedParent"},
		"imported key":     {key(func(a *tpm2.TPMAObject) { a.SensitiveDataOrigin = false }), "key", "outside the TPM"},
		"SHA-1 name": {func(i *sml.Identity, _ *validator.EnrollOptions) {
			changeArea(&i.AttestationKey, func(p *tpm2.TPMTPublic) { p.NameAlg = tpm2.TPMAlgSHA1 })
		}, "key", "SHA-256 or stronger"},
		"short key": {func(i *sml.Identity, _ *validator.EnrollOptions) {
			i.AttestationKey = ours.identity.EndorsementKeys[1].Key
			changeArea(&i.AttestationKey, func(p *tpm2.TPMTPublic) { rsa := must(p.Unique.RSA()); rsa.Buffer = rsa.Buffer[:128] })
		}, "key", "2048 bits"},

		"unknown CA, even in the TPM's chain": {func(i *sml.Identity, o *validator.EnrollOptions) {
			o.CAs[0], _ = certify(x509.Certificate{}, certificate.PublicKey, at)
			i.Chain = slices.Concat(ours.issuer.Raw, ours.root.Raw)
		}, "endorsement", "not trusted"},
		"not yet valid":  {func(_ *sml.Identity, o *validator.EnrollOptions) { o.Time = at.AddDate(-1, 0, 0) }, "endorsement", "not trusted"},
		"no certificate": {func(i *sml.Identity, _ *validator.EnrollOptions) { i.EndorsementKeys = nil }, "endorsement", "holds no"},
		"too many": {func(i *sml.Identity, _ *validator.EnrollOptions) {
			i.EndorsementKeys = slices.Repeat(i.EndorsementKeys, 9)
		}, "endorsement", "the limit"},
		"borrowed certificate": {func(i *sml.Identity, _ *validator.EnrollOptions) {
			i.EndorsementKeys[0].Certificate = other.identity.EndorsementKeys[0].Certificate
		}, "endorsement", "another endorsement key"},
		"server certificate": {recertified(x509.Certificate{ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth}}), "endorsement", "not for an endorsement key"},
		"bare certificate":   {recertified(x509.Certificate{}), "endorsement", "not for an endorsement key"},
		"CA certificate":     {recertified(x509.Certificate{IsCA: true, BasicConstraintsValid: true, UnknownExtKeyUsage: forTPM}), "endorsement", "not for an endorsement key"},
		"weak cipher": {func(i *sml.Identity, _ *validator.EnrollOptions) {
			changeArea(&i.EndorsementKeys[0].Key, func(p *tpm2.TPMTPublic) {
				must(p.Parameters.ECCDetail()).Symmetric.KeyBits = tpm2.NewTPMUSymKeyBits(tpm2.TPMAlgAES, tpm2.TPMKeyBits(8))
			})
		}, "endorsement", "cipher"},
	} {
		identity := ours.identity
		identity.EndorsementKeys = slices.Clone(identity.EndorsementKeys[:1])
		options := validator.EnrollOptions{CAs: []*x509.Certificate{ours.issuer}, Time: at, Activate: ours.activate}
		c.change(&identity, &options)
		e, err := validator.Enroll(identity, options)
		if ok := c.check == ""; err != nil || e.OK != ok || (e.PEM != "") != ok || e.Check != c.check || !strings.Contains(string(e.Reason), c.cause) {
			t.Errorf("%s: got %+v, %v; want check %q, %q", name, e, err, c.check, c.cause)
		}
	}
}
