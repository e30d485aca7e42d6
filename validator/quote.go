package validator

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

	"example.com/dendro/sml"
	"example.com/dendro/sml/imalog"
)

// quoted is what a TPM vouches for.
type quoted struct {
	pcrs             map[pcrName][]byte
	nonce            []byte
	resets, restarts uint32
}

type pcrName struct {
	bank  crypto.Hash
	index int
}

// pcr returns a PCR of the SHA-256 bank, or nil if it was not quoted.
func (q *quoted) pcr(index int) []byte { return q.pcrs[pcrName{crypto.SHA256, index}] }

// checkQuote returns what the quote vouches for, or else why it vouches for nothing.
func checkQuote(quote sml.Quote, pcrs []sml.PCR, key crypto.PublicKey, nonce []byte) (*quoted, *Tamper) {
	if err := checkSignature(quote, key); err != nil {
		return nil, &Tamper{Check: CheckSignature, Detail: err.Error()}
	}
	q, refusal := readQuote(quote, pcrs)
	if q != nil && !bytes.Equal(q.nonce, nonce) {
		return nil, &Tamper{Check: CheckNonce, Detail: fmt.Sprintf("the quote answers nonce %x, not %x: it may be an old one", q.nonce, nonce)}
	} else if refusal != nil {
		return nil, refusal
	}
	return q, nil
}

func readQuote(quote sml.Quote, pcrs []sml.PCR) (*quoted, *Tamper) {
	// A restricted key signs outside data too, but never with this magic number.
	attest, err := tpm2.Unmarshal[tpm2.TPMSAttest](quote.Message)
	if err != nil || attest.Magic != tpm2.TPMGeneratedValue {
		return nil, &Tamper{Check: CheckQuote, Detail: "the signed message was not made by a TPM"}
	}
	info, err := attest.Attested.Quote()
	if err != nil {
		return nil, &Tamper{Check: CheckQuote, Detail: fmt.Sprintf("the signed message is not a quote, but of type %#x", uint16(attest.Type))}
	}
	q := &quoted{nonce: attest.ExtraData.Buffer, resets: attest.ClockInfo.ResetCount, restarts: attest.ClockInfo.RestartCount}
	if q.pcrs, err = checkPCRs(info, pcrs); err != nil {
		return q, &Tamper{Check: CheckPCRs, Detail: err.Error()}
	}
	return q, nil
}

func checkSignature(quote sml.Quote, key crypto.PublicKey) error {
	signature, err := tpm2.Unmarshal[tpm2.TPMTSignature](quote.Signature)
	if err != nil {
		return errors.New("the quote's signature is not a TPM signature")
	}
	digest := sha256.Sum256(quote.Message)
	valid := false
	switch key := key.(type) {
	case *ecdsa.PublicKey:
		if s, err := signature.Signature.ECDSA(); err == nil && s.Hash == tpm2.TPMAlgSHA256 {
			valid = ecdsa.Verify(key, digest[:], new(big.Int).SetBytes(s.SignatureR.Buffer), new(big.Int).SetBytes(s.SignatureS.Buffer))
		}
	case *rsa.PublicKey:
		if s, err := signature.Signature.RSASSA(); err == nil && s.Hash == tpm2.TPMAlgSHA256 {
			valid = rsa.VerifyPKCS1v15(key, crypto.SHA256, digest[:], s.Sig.Buffer) == nil
		}
	}
	if !valid {
		return errors.New("the quote was not signed by this key, or was altered since")
	}
	return nil
}

// checkPCRs holds the evidence's PCRs against the quote's selection and digest.
// The digest alone would not say which value belongs to which PCR.
func checkPCRs(info *tpm2.TPMSQuoteInfo, pcrs []sml.PCR) (map[pcrName][]byte, error) {
	values := make(map[pcrName][]byte, len(pcrs))
	digest := sha256.New()
	for _, selection := range info.PCRSelect.PCRSelections {
		bank, err := selection.Hash.Hash()
		if err != nil {
			return nil, fmt.Errorf("the quote selects the unknown bank %#x", uint16(selection.Hash))
		}
		for index := range 8 * len(selection.PCRSelect) {
			if selection.PCRSelect[index/8]>>(index%8)&1 == 0 {
				continue
			}
			if len(pcrs) == 0 {
				return nil, fmt.Errorf("the quote selects %v PCR %d, which the evidence lacks", bank, index)
			}
			pcr := pcrs[0]
			if named, _ := imalog.Algorithm(pcr.Bank); named != bank || pcr.Index != index || len(pcr.Value) != bank.Size() {
				return nil, fmt.Errorf("the quote selects %v PCR %d where the evidence has %d bytes for %.16q PCR %d", bank, index, len(pcr.Value), pcr.Bank, pcr.Index)
			}
			values[pcrName{bank, index}], pcrs = pcr.Value, pcrs[1:]
			digest.Write(pcr.Value)
		}
	}
	if len(pcrs) > 0 {
		return nil, fmt.Errorf("the evidence has PCR %d, which the quote does not select", pcrs[0].Index)
	}
	if !bytes.Equal(digest.Sum(nil), info.PCRDigest.Buffer) {
		return nil, errors.New("the PCR values are not those that the TPM quoted")
	}
	return values, nil
}
