package tpm

import (
	"bytes"
	"crypto"
	"crypto/ecdsa"
	"crypto/rsa"
	"crypto/sha256"
	"errors"
	"fmt"
	"math/big"

	"github.com/google/go-tpm/tpm2"
)

const (
	// maxNonce is what the roomiest TPM takes: a SHA-512 digest and its tag.
	maxNonce = 66
	// codeNonceSize is TPM_RC_SIZE for the first parameter, which is the nonce.
	codeNonceSize = tpm2.TPMRCSize + 0x140
	// quoteAttempts bounds how often the key may vanish during one Quote.
	quoteAttempts = 3
)

// Quote has the TPM sign the selected PCRs and the nonce with the attestation
// key, and returns its TPMS_ATTEST and TPMT_SIGNATURE. The digest in the
// message covers the selections in the order given, each in ascending order.
func (t *TPM) Quote(nonce []byte, selections []Selection) (message, signature []byte, err error) {
	if len(nonce) > maxNonce {
		return nil, nil, errNonceSize(nonce)
	}
	command := tpm2.Quote{QualifyingData: tpm2.TPM2BData{Buffer: nonce}}
	for _, s := range selections {
		bank, set, err := s.resolve()
		if err != nil {
			return nil, nil, err
		}
		command.PCRSelect.PCRSelections = append(command.PCRSelect.PCRSelections, set.in(bank))
	}
	for range quoteAttempts {
		if err := t.ensureKey(); err != nil {
			return nil, nil, err
		}
		command.SignHandle = tpm2.AuthHandle{Handle: t.key.handle, Name: t.key.name, Auth: tpm2.PasswordAuth(nil)}
		var response *tpm2.QuoteResponse
		response, err = command.Execute(t.link)
		var code tpm2.TPMRC
		switch {
		case errors.As(err, &code) && code == codeNonceSize:
			return nil, nil, errNonceSize(nonce)
		case isWrongHandle(err):
			continue
		case err != nil:
			return nil, nil, fmt.Errorf("quote: %w", err)
		}
		message = response.Quoted.Bytes()
		if !verify(t.key.public, message, &response.Signature) {
			err = errors.New("the signature is not that of the attestation key")
			continue
		}
		if err := checkQuote(&command, &response.Quoted); err != nil {
			return nil, nil, fmt.Errorf("quote: %w", err)
		}
		return message, tpm2.Marshal(response.Signature), nil
	}
	return nil, nil, fmt.Errorf("%w: no quote in %d attempts (is another program flushing its keys?): %w", ErrUnavailable, quoteAttempts, err)
}

func errNonceSize(nonce []byte) error {
	return fmt.Errorf("%w: it has %d bytes, and 32 are enough and always fit", ErrNonce, len(nonce))
}

// ensureKey loads the attestation key unless it is still in the TPM.
func (t *TPM) ensureKey() error {
	if t.key != nil {
		if loaded, err := t.keyIsLoaded(); loaded || err != nil {
			return err
		}
	}
	return t.loadKey()
}

// checkQuote checks that the TPM signed what command asked for. A TPM leaves
// out the PCRs of an inactive bank without a word.
func checkQuote(command *tpm2.Quote, quoted *tpm2.TPM2BAttest) error {
	attest, err := quoted.Contents()
	if err != nil {
		return err
	}
	info, err := attest.Attested.Quote()
	if err != nil {
		return err
	}
	if !bytes.Equal(attest.ExtraData.Buffer, command.QualifyingData.Buffer) {
		return fmt.Errorf("the TPM signed the nonce %x, want %x", attest.ExtraData.Buffer, command.QualifyingData.Buffer)
	}
	for _, asked := range command.PCRSelect.PCRSelections {
		if missing := parsePCRSet(asked.PCRSelect) &^ selected(info.PCRSelect, asked.Hash); missing != 0 {
			bank, _ := asked.Hash.Hash()
			return errInactive(bank, missing)
		}
	}
	return nil
}

func verify(public crypto.PublicKey, message []byte, signature *tpm2.TPMTSignature) bool {
	digest := sha256.Sum256(message)
	switch public := public.(type) {
	case *ecdsa.PublicKey:
		s, err := signature.Signature.ECDSA()
		return err == nil && ecdsa.Verify(public, digest[:],
			new(big.Int).SetBytes(s.SignatureR.Buffer), new(big.Int).SetBytes(s.SignatureS.Buffer))
	case *rsa.PublicKey:
		s, err := signature.Signature.RSASSA()
		return err == nil && rsa.VerifyPKCS1v15(public, crypto.SHA256, digest[:], s.Sig.Buffer) == nil
	}
	return false
}
