package export

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"slices"

	"github.com/google/go-tpm/tpm2"

	"example.com/dendro/sml"
	"example.com/dendro/sml/imalog"
)

// File is one of several that an export consists of.
type File struct {
	Name    string
	Content []byte
}

// Quote returns the files for the options -m, -s, -f and -q of tpm2_checkquote.
// It does not look at the log, so the evidence need not be whole.
func Quote(e *sml.Evidence) ([]File, error) {
	q, err := checkQuote(e)
	if err != nil {
		return nil, err
	}
	return []File{
		{"quote.msg", e.Quote.Message},
		{"quote.sig", e.Quote.Signature},
		{"quote.pcrs", pcrFile(q.selections, e.PCRs)},
		{"quote.nonce", q.nonce},
	}, nil
}

// The sizes of the arrays in the C structures of tpm2-tss.
const (
	maxBanks       = 16
	maxSelect      = 4
	digestsPerList = 8
	maxDigest      = 64
)

type quoteInfo struct {
	nonce      []byte
	selections []tpm2.TPMSPCRSelection
}

// checkQuote wants the evidence's PCRs to be just those that its message describes.
func checkQuote(e *sml.Evidence) (q quoteInfo, err error) {
	var info *tpm2.TPMSQuoteInfo
	attest, err := tpm2.Unmarshal[tpm2.TPMSAttest](e.Quote.Message)
	if err == nil {
		info, err = attest.Attested.Quote()
	}
	if err != nil || attest.Magic != tpm2.TPMGeneratedValue || len(info.PCRSelect.PCRSelections) > maxBanks {
		return q, tamper("the message is not a TPM's quote")
	}
	q = quoteInfo{attest.ExtraData.Buffer, info.PCRSelect.PCRSelections}
	other := tamper("the PCR values are not those that the TPM quoted")
	pcrs, digest := e.PCRs, sha256.New()
	for _, selection := range q.selections {
		bank, err := selection.Hash.Hash()
		if err != nil || len(selection.PCRSelect) > maxSelect {
			return q, other
		}
		for index := range 8 * len(selection.PCRSelect) {
			if selection.PCRSelect[index/8]>>(index%8)&1 == 0 {
				continue
			}
			if len(pcrs) == 0 {
				return q, other
			}
			if named, _ := imalog.Algorithm(pcrs[0].Bank); named != bank || pcrs[0].Index != index || len(pcrs[0].Value) != bank.Size() {
				return q, other
			}
			digest.Write(pcrs[0].Value)
			pcrs = pcrs[1:]
		}
	}
	if len(pcrs) > 0 || !bytes.Equal(digest.Sum(nil), info.PCRDigest.Buffer) {
		return q, other
	}
	return q, nil
}

// pcrFile returns what tpm2_quote calls serialized: a TPML_PCR_SELECTION, a
// count, and that many TPML_DIGEST, all as they lie in little-endian memory.
func pcrFile(selections []tpm2.TPMSPCRSelection, pcrs []sml.PCR) []byte {
	le := binary.LittleEndian
	file := le.AppendUint32(nil, uint32(len(selections)))
	var banks [maxBanks][2 + 1 + maxSelect + 1]byte // The last byte is for alignment.
	for i, s := range selections {
		le.PutUint16(banks[i][:], uint16(s.Hash))
		banks[i][2] = byte(copy(banks[i][3:], s.PCRSelect))
	}
	for _, bank := range banks {
		file = append(file, bank[:]...)
	}
	lists := slices.Collect(slices.Chunk(pcrs, digestsPerList))
	file = le.AppendUint32(file, uint32(len(lists)))
	for _, list := range lists {
		file = le.AppendUint32(file, uint32(len(list)))
		var digests [digestsPerList][2 + maxDigest]byte
		for i, pcr := range list {
			le.PutUint16(digests[i][:], uint16(copy(digests[i][2:], pcr.Value)))
		}
		for _, digest := range digests {
			file = append(file, digest[:]...)
		}
	}
	return file
}
