package agent

import (
	"bytes"
	"context"
	"crypto"
	"crypto/sha256"
	"fmt"
	"math"
	"slices"
	"strings"

	"example.com/dendro/internal/format/treetpm"
	"example.com/dendro/internal/tpm"
	"example.com/dendro/sml"
)

// quoteAttempts bounds the quotes spent on one request while PCRs that the
// log does not explain keep changing.
const quoteAttempts = 8

// lastQuote is what the keeper remembers from one quote to the next.
type lastQuote struct {
	// pcrs are the values that the last quote covered.
	pcrs []sml.PCR
	// forBoot has those that it covered only for the boot's logs.
	forBoot []int
	// replay is the IMA records among the first covered measurements, which
	// is as far as the last quote's PCRs reached.
	replay  sml.Replay
	covered uint64
	// coveredFor holds the PCRs for which those were found.
	coveredFor [sml.NumPCRs]string
}

// quote checkpoints the log and has the TPM sign it. A quote holds only a digest of
// its PCRs, and IMA goes on extending them, so the values are found afterwards. If
// that fails, or IMA has begun to use another PCR, quote tries again.
// bootBank, unless it is 0, is the bank in which to quote all that a boot policy needs.
func (k *keeper) quote(ctx context.Context, nonce []byte, bootBank crypto.Hash) (quote sml.Quote, err error) {
	for range quoteAttempts {
		k.follower.drain()
		if err := k.advance(ctx, cutWaiting); err != nil {
			return quote, err
		}
		selections, forBoot, err := k.selections(bootBank)
		if err != nil {
			return quote, err
		}
		k.lastQuote.forBoot = forBoot
		if quote.Message, quote.Signature, err = k.tpm.Quote(nonce, selections); err != nil {
			return quote, err
		}
		// IMA logs a record before it extends it, so now the store has all
		// that the quote covers.
		named, _ := k.follower.uses()
		k.follower.drain()
		if now, _ := k.follower.uses(); len(now) > len(named) {
			continue
		}
		// A quote's message ends with the digest of its PCRs.
		if ok, err := k.findQuotedValues(selections, quote.Message[len(quote.Message)-sha256.Size:]); err != nil {
			return quote, err
		} else if ok {
			return quote, nil
		}
		k.checked = false
	}
	return quote, fmt.Errorf("%w: another program keeps changing the quoted PCRs", tpm.ErrUnavailable)
}

// selections returns PCRs 0 to 10, IMA's, the anchor's, the history's and the registers, and 0 to 9 again
// in the boot aggregate's bank. With a bootBank it adds 11 to 15, and the boot's PCRs
// in that bank. forBoot has those of 11 to 15 that it would not have selected otherwise.
func (k *keeper) selections(bootBank crypto.Hash) (_ []tpm.Selection, forBoot []int, err error) {
	named, aggregate := k.follower.uses()
	pcrs := slices.Concat(firmwarePCRs(), []int{10}, named, k.journal.forest.Begin.PCRs)
	if k.config.Anchor > 0 {
		pcrs = append(pcrs, k.config.Anchor)
	}
	if k.tree.offered {
		pcrs = append(pcrs, treetpm.HistoryPCR)
	}
	others := map[crypto.Hash][]int{aggregate: firmwarePCRs()}
	if bootBank != 0 {
		late := []int{11, 12, 13, 14, 15}
		others[bootBank] = append(firmwarePCRs(), late...)
		forBoot = slices.DeleteFunc(late, func(pcr int) bool { return slices.Contains(pcrs, pcr) })
	}
	pcrs = append(pcrs, forBoot...)
	slices.Sort(pcrs)
	selections := []tpm.Selection{{Bank: crypto.SHA256, PCRs: slices.Compact(pcrs)}}
	delete(others, 0)
	delete(others, crypto.SHA256)
	if len(others) == 0 {
		return selections, forBoot, nil
	}
	banks, err := k.tpm.Banks()
	for _, bank := range banks {
		if others[bank] != nil {
			selections = append(selections, tpm.Selection{Bank: bank, PCRs: others[bank]})
		}
	}
	return selections, forBoot, err
}

// findQuotedValues finds the PCR values that have the quoted digest. They are those of
// the last quote, or those in the TPM now, or those with IMA's PCRs at some
// record in between. The registers are always taken from the journal.
func (k *keeper) findQuotedValues(selections []tpm.Selection, digest []byte) (bool, error) {
	forest := k.journal.forest
	explains := func(pcrs []sml.PCR) bool {
		h := sha256.New()
		for i, pcr := range pcrs {
			if r := slices.Index(forest.Begin.PCRs, pcr.Index); r >= 0 {
				pcrs[i].Value = forest.Values[r][:]
			}
			h.Write(pcrs[i].Value)
		}
		if !bytes.Equal(h.Sum(nil), digest) {
			return false
		}
		k.lastQuote.pcrs = slices.Clone(pcrs)
		return true
	}
	if explains(slices.Clone(k.lastQuote.pcrs)) {
		return true, nil
	}
	pcrs, err := k.readPCRs(selections)
	if err != nil || explains(pcrs) {
		return err == nil, err
	}
	found := false
	err = k.replayIMA(func(replay *sml.Replay, _ int, _ uint64) {
		for _, padding := range replay.Paddings() {
			for i, pcr := range pcrs[:len(selections[0].PCRs)] {
				if values, ok := replay.Values[pcr.Index]; ok {
					pcrs[i].Value = values[padding][:]
				}
			}
			found = found || explains(pcrs)
		}
	})
	if found && err == nil {
		err = k.findQuotedRecord() // The next search starts from here.
	}
	return found, err
}

func (k *keeper) readPCRs(selections []tpm.Selection) ([]sml.PCR, error) {
	var pcrs []sml.PCR
	for _, s := range selections {
		values, err := k.tpm.Read(s)
		if err != nil {
			return nil, err
		}
		bank := strings.ToLower(strings.Replace(s.Bank.String(), "SHA-", "SHA", 1))
		for i, index := range s.PCRs {
			pcrs = append(pcrs, sml.PCR{Bank: bank, Index: index, Value: values[i]})
		}
	}
	return pcrs, nil
}

// replayIMA goes on from the last quote to the end of the log. After each IMA
// record it gives visit that record's PCR and the number of measurements passed.
func (k *keeper) replayIMA(visit func(replay *sml.Replay, pcr int, passed uint64)) error {
	replay, passed := k.lastQuote.replay.Clone(), k.lastQuote.covered
	span, err := k.store.span(passed, math.MaxUint64)
	if err != nil {
		return err
	}
	// The records are hashed in batches, which is several times quicker.
	var extender sml.Extender
	var batch [128]struct {
		extension sml.Extension
		pcr       int
		passed    uint64
	}
	n := 0
	flush := func() {
		extender.Flush()
		for i := range batch[:n] {
			replay.ExtendBy(&batch[i].extension)
			visit(&replay, batch[i].pcr, batch[i].passed)
		}
		n = 0
	}
	defer flush()
	return span.Each(func(frame []byte) error {
		passed++
		if record, err := sml.Measurement(frame).IMA(); err == nil {
			extender.Add(&batch[n].extension, &record, &replay)
			batch[n].pcr, batch[n].passed = int(record.PCR), passed
			if n++; n == len(batch) {
				flush()
			}
		}
		return nil
	})
}

// findQuotedRecord finds the IMA record after which the PCRs had their quoted values, and
// moves k.lastQuote on to it.
func (k *keeper) findQuotedRecord() error {
	var quoted [sml.NumPCRs][]byte
	for _, pcr := range slices.Backward(k.lastQuote.pcrs) { // The SHA-256 bank is first, and wins.
		quoted[pcr.Index] = pcr.Value
	}
	var values [sml.NumPCRs]string
	named, _ := k.follower.uses()
	for _, pcr := range named {
		values[pcr] = string(quoted[pcr])
	}
	if values == k.lastQuote.coveredFor {
		return nil
	}
	return k.replayIMA(func(replay *sml.Replay, pcr int, passed uint64) {
		if pcr < sml.NumPCRs && replay.Confirm(pcr, quoted[pcr]) {
			k.lastQuote.replay, k.lastQuote.covered, k.lastQuote.coveredFor = replay.Clone(), passed, values
		}
	})
}
