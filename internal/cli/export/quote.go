package export

import (
	"encoding/binary"
	"errors"
	"slices"

	"github.com/google/go-tpm/tpm2"

	"example.com/dendro/internal/cli/load"
	"example.com/dendro/sml"
)

// File is one of several that an export consists of.
type File struct {
	Name    string
	Content []byte
}

// Quote returns the files for the options -m, -s, -f and -q of tpm2_checkquote.
// It does not look at the log, so the evidence need not be whole.
func Quote(e *sml.Evidence) ([]File, error) {
	if err := load.CheckQuote(e); err != nil {
		return nil, err
	}
	attest, err := tpm2.Unmarshal[tpm2.TPMSAttest](e.Quote.Message)
	if err != nil {
		return nil, err
	}
	info, err := attest.Attested.Quote()
	if err != nil {
		return nil, err
	}
	selections := info.PCRSelect.PCRSelections
	if len(selections) > maxBanks || slices.ContainsFunc(selections, func(s tpm2.TPMSPCRSelection) bool { return len(s.PCRSelect) > maxSelect }) {
		return nil, errors.New("the quote selects more banks or PCRs than tpm2_checkquote reads")
	}
	return []File{
		{"quote.msg", e.Quote.Message},
		{"quote.sig", e.Quote.Signature},
		{"quote.pcrs", pcrFile(selections, e.PCRs)},
		{"quote.nonce", attest.ExtraData.Buffer},
	}, nil
}

// The sizes of the arrays in the C structures of tpm2-tss.
const (
	maxBanks       = 16
	maxSelect      = 4
	digestsPerList = 8
	maxDigest      = 64
)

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
