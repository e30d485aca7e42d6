package validator

import (
	"bytes"
	"crypto"
	"crypto/ecdsa"
	"crypto/rsa"
	"crypto/sha256"
	"math/big"

	"github.com/google/go-tpm/tpm2"

	"example.com/dendro/sml"
	"example.com/dendro/sml/imalog"
)

// quoted is what a TPM vouches for.
type quoted struct {
	pcrs map[pcrName][]byte
	// resets counts the machine's boots, and restarts how often it has slept since the last.
	resets, restarts uint32
}

type pcrName struct {
	bank  crypto.Hash
	index int
}

// pcr returns a PCR of the SHA-256 bank, or nil if it was not quoted.
func (q *quoted) pcr(index int) []byte { return q.pcrs[pcrName{crypto.SHA256, index}] }

// checkQuote makes checks 1 to 4, and returns what the quote vouches for. If one
// of them fails, it vouches for nothing.
func checkQuote(quote sml.Quote, pcrs []sml.PCR, key crypto.PublicKey, nonce []byte) (*quoted, findings) {
	message, found := checkSigned(quote, key, nonce)
	if found.failed() {
		return nil, found
	}
	return checkPCRs(message, pcrs)
}

// checkSigned makes checks 1 to 3, and returns the message that the TPM signed.
func checkSigned(quote sml.Quote, key crypto.PublicKey, nonce []byte) (*tpm2.TPMSAttest, findings) {
	if found := checkSignature(quote, key); found.failed() {
		return nil, found
	}
	message, found := checkMessage(quote.Message)
	if found.failed() {
		return nil, found
	}
	return message, checkNonce(message, nonce)
}

// checkSignature is check 1. Without it, anyone could write a quote.
func checkSignature(quote sml.Quote, key crypto.PublicKey) findings {
	signature, err := tpm2.Unmarshal[tpm2.TPMTSignature](quote.Signature)
	if err != nil {
		return failure(CheckSignature, "the quote's signature is not a TPM signature")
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
		return failure(CheckSignature, "the quote was not signed by this key, or was altered since")
	}
	return findings{}
}

// checkMessage is check 2. The attestation key also signs data from outside the
// TPM, but never data that begins with the TPM's magic number. Without this
// check, root could write a quote of its own and have the TPM sign it.
func checkMessage(signed []byte) (*tpm2.TPMSAttest, findings) {
	message, err := tpm2.Unmarshal[tpm2.TPMSAttest](signed)
	if err != nil || message.Magic != tpm2.TPMGeneratedValue {
		return nil, failure(CheckQuote, "the signed message was not made by a TPM")
	}
	if _, err := message.Attested.Quote(); err != nil {
		return nil, failure(CheckQuote, "the signed message is not a quote, but of type %#x", uint16(message.Type))
	}
	return message, findings{}
}

// checkNonce is check 3. Without it, an attacker could answer with a quote from
// before the machine was compromised.
func checkNonce(message *tpm2.TPMSAttest, nonce []byte) findings {
	if got := message.ExtraData.Buffer; !bytes.Equal(got, nonce) {
		return failure(CheckNonce, "the quote answers nonce %x, not %x: it may be an old one", got, nonce)
	}
	return findings{}
}

// checkPCRs is check 4. A quote holds only a selection of PCRs and a digest of their
// values, which the evidence lists. Without the digest, an attacker could list any
// values. Without the selection, the value of a PCR that root can reset could be
// passed off as that of IMA's.
func checkPCRs(message *tpm2.TPMSAttest, pcrs []sml.PCR) (*quoted, findings) {
	info, _ := message.Attested.Quote() // checkMessage has seen that it is one.
	values := make(map[pcrName][]byte, len(pcrs))
	digest := sha256.New()
	for _, selection := range info.PCRSelect.PCRSelections {
		bank, err := selection.Hash.Hash()
		if err != nil {
			return nil, failure(CheckPCRs, "the quote selects the unknown bank %#x", uint16(selection.Hash))
		}
		for index := range 8 * len(selection.PCRSelect) {
			if selection.PCRSelect[index/8]>>(index%8)&1 == 0 {
				continue
			}
			if len(pcrs) == 0 {
				return nil, failure(CheckPCRs, "the quote selects %v PCR %d, which the evidence lacks", bank, index)
			}
			pcr := pcrs[0]
			if named, _ := imalog.Algorithm(pcr.Bank); named != bank || pcr.Index != index || len(pcr.Value) != bank.Size() {
				return nil, failure(CheckPCRs, "the quote selects %v PCR %d where the evidence has %d bytes for %.16q PCR %d", bank, index, len(pcr.Value), pcr.Bank, pcr.Index)
			}
			values[pcrName{bank, index}], pcrs = pcr.Value, pcrs[1:]
			digest.Write(pcr.Value)
		}
	}
	if len(pcrs) > 0 {
		return nil, failure(CheckPCRs, "the evidence has PCR %d, which the quote does not select", pcrs[0].Index)
	}
	if !bytes.Equal(digest.Sum(nil), info.PCRDigest.Buffer) {
		return nil, failure(CheckPCRs, "the PCR values are not those that the TPM quoted")
	}
	return &quoted{values, message.ClockInfo.ResetCount, message.ClockInfo.RestartCount}, findings{}
}
