package validator

import (
	"bytes"
	"maps"
	"slices"

	"example.com/dendro/internal/format/bulk"
	"example.com/dendro/sml"
	"example.com/dendro/sml/imalog"
)

// imaPCR is IMA's own PCR. Every quote must have it.
const imaPCR = 10

// imaState is what a run of IMA records amounts to. A State stores it.
type imaState struct {
	Replay sml.Replay `json:"replay"`
	// First is the first record for IMA's own PCR, which should be the boot aggregate.
	First sml.Measurement `json:"first,omitempty"`
	// Anchored is the latest of the evidence's anchors that IMA's own PCR was seen to hold.
	Anchored sml.Hash `json:"anchored,omitzero"`
	// Pending holds an anchor, under its PCR, until a match covers it.
	Pending map[int]sml.Hash `json:"pending,omitempty"`
	// Behind holds each PCR that the quote found short of the checkpoint.
	Behind map[int]lag `json:"behind,omitempty"`
	// Strays counts the anchors that are of no seal in the evidence, which fails
	// check 12. Those before another kernel's boot aggregate are in Kexec instead.
	Strays int `json:"strays,omitempty"`
	Kexec  int `json:"kexec,omitempty"`
}

// lag is a value that a PCR had, and how many of its records came after that.
type lag struct {
	Value   sml.Hex `json:"value"`
	Records int     `json:"records"`
}

func (s imaState) clone() imaState {
	s.Replay, s.Pending, s.First = s.Replay.Clone(), maps.Clone(s.Pending), slices.Clone(s.First)
	return s
}

// replayed is the outcome of check 9.
type replayed struct {
	// imaState takes in the tail too, and atCheckpoint stops before it.
	imaState
	atCheckpoint imaState
	// tail has the records after the last checkpoint that a PCR vouches for.
	tail []sml.Measurement
	// inTail has each PCR that the evidence's tail names, and says whether it
	// can vouch for those records.
	inTail map[int]bool
}

// imaReplay follows IMA's records, and compares each PCR with the quote as it goes.
type imaReplay struct {
	replayed
	quote *quoted
	// quoted has the quote's values by PCR, and nil for those that no TPM has.
	quoted  [sml.NumPCRs + 1][]byte
	anchors []sml.Hash
	ignored []int
	// ahead has each PCR that had its quoted value after some record, and counts
	// the PCR's records since then.
	ahead map[int]int
	// full says that the log has a notice that it is full.
	full bool

	extender   sml.Extender
	extensions []sml.Extension
}

func newIMAReplay(q *quoted, from imaState, anchors []sml.Hash, ignored []int) *imaReplay {
	r := &imaReplay{replayed: replayed{imaState: from.clone()}, quote: q, anchors: anchors, ignored: ignored, ahead: map[int]int{}}
	for pcr := range sml.NumPCRs {
		r.quoted[pcr] = q.pcr(pcr)
	}
	r.resume()
	return r
}

// read follows the IMA records among some measurements.
func (r *imaReplay) read(b *bulk.Block) {
	r.extensions = slices.Grow(r.extensions[:0], len(b.Measurements))[:len(b.Measurements)]
	for i, m := range b.Measurements {
		if record, ok := recordOf(m); ok {
			r.extender.Add(&r.extensions[i], &record, &r.Replay)
		}
		r.full = r.full || saysFull(m)
	}
	r.extender.Flush()
	for i, m := range b.Measurements {
		if record, ok := recordOf(m); ok {
			r.follow(m, record, &r.extensions[i])
		}
	}
}

// recordOf reports false for another kind of measurement, and for one that fails check 6.
func recordOf(m sml.Measurement) (imalog.Record, bool) {
	if m.Kind() != sml.KindIMA {
		return imalog.Record{}, false
	}
	record, err := m.IMA()
	return record, err == nil
}

// checkIMA is check 9, once r has read all the measurements. It wants IMA's records
// to give the quoted values of their PCRs. Only the kernel extends IMA's PCR and nobody
// can reset it, so without this check root could drop a record before the agent saw it.
//
// The kernel logs a record before it extends it, so a PCR may stop short of the
// checkpoint. The tail has nothing else to rest on, so its PCRs must cover it.
func checkIMA(r *imaReplay, tail []sml.Measurement) (_ replayed, found findings) {
	r.markCheckpoint()
	found.add(r.followTail(tail))

	pcrs := slices.AppendSeq([]int{imaPCR}, maps.Keys(r.Replay.Values))
	slices.Sort(pcrs)
	for _, pcr := range slices.Compact(pcrs) {
		found.add(r.compare(pcr))
		if n, matched := r.ahead[pcr]; r.inTail[pcr] && (!matched || n > 0) {
			r.tail = nil // The check has failed, and the tail is not authentic.
		}
	}
	if len(r.ahead) > 0 && !r.Replay.Native {
		found.limit("This kernel fills the SHA-256 bank with SHA-1 hashes, so IMA's PCR is only as strong as SHA-1.")
	}
	return r.replayed, found
}

// resume compares the PCRs of an earlier audit, which may have had no record since.
func (r *imaReplay) resume() {
	for pcr := range r.Replay.Values {
		if behind, ok := r.Behind[pcr]; ok && bytes.Equal(behind.Value, r.quote.pcr(pcr)) {
			r.ahead[pcr] = behind.Records
		}
		r.confirm(pcr)
	}
}

// follow extends the replay with one record.
func (r *imaReplay) follow(m sml.Measurement, record imalog.Record, e *sml.Extension) {
	if r.First == nil && record.PCR == imaPCR {
		r.First = slices.Clone(m)
	}
	r.noteAnchor(record, r.anchors)
	pcr := int(min(record.PCR, sml.NumPCRs))
	if n, matched := r.ahead[pcr]; matched {
		r.ahead[pcr] = n + 1
	}
	r.Replay.ExtendBy(e)
	r.confirm(pcr)
}

// confirm takes note if the records so far give a PCR its quoted value.
func (r *imaReplay) confirm(pcr int) {
	if !r.Replay.Confirm(pcr, r.quoted[min(uint(pcr), sml.NumPCRs)]) {
		return
	}
	r.ahead[pcr] = 0
	if anchor, ok := r.Pending[pcr]; ok && !slices.Contains(r.ignored, pcr) {
		r.Anchored = anchor
		delete(r.Pending, pcr)
	}
}

// markCheckpoint keeps the state from which a later audit goes on.
func (r *imaReplay) markCheckpoint() {
	r.atCheckpoint = r.clone()
	r.atCheckpoint.Behind = map[int]lag{}
	for pcr, n := range r.ahead {
		if n > 0 {
			r.atCheckpoint.Behind[pcr] = lag{r.quote.pcr(pcr), n}
		}
	}
}

// followTail follows the records after the last checkpoint, but only for a PCR
// that is known to be IMA's. Whoever relays the evidence could otherwise add a
// record that gives the value of a register, or of a PCR that firmware extended.
func (r *imaReplay) followTail(tail []sml.Measurement) (found findings) {
	r.inTail = map[int]bool{}
	unbound := 0
	for _, m := range tail {
		record, err := m.IMA()
		if err != nil {
			found.fail(CheckIMA, "the records after the last checkpoint include one that is not IMA's")
			continue
		}
		pcr := int(min(record.PCR, sml.NumPCRs))
		_, checkpointed := r.atCheckpoint.Replay.Values[pcr]
		if r.inTail[pcr] = (pcr == imaPCR || checkpointed) && !slices.Contains(r.ignored, pcr); !r.inTail[pcr] {
			unbound++
			continue
		}
		r.tail = append(r.tail, m)
	}
	r.read(&bulk.Block{Measurements: r.tail})
	if unbound > 0 {
		found.limit("IMA records after the last checkpoint that no PCR vouches for were not judged (%d).", unbound)
	}
	return found
}

// compare judges one PCR by the table under "IMA replay" in docs/reference/formats.md.
func (r *imaReplay) compare(pcr int) findings {
	const hibernated = "PCR %d does not hold the IMA log, and the machine has slept: hibernation clears that PCR, so nothing can be verified until the next boot"
	_, named := r.Replay.Values[pcr]
	n, matched := r.ahead[pcr]
	slept := r.quote.restarts > 0
	switch value := r.quote.pcr(pcr); {
	case slices.Contains(r.ignored, pcr):
		return caveat("PCR %d was not compared with the IMA log, so its records rest on the agent alone.", pcr)
	case value == nil:
		return failure(CheckPCRs, "the quote leaves out PCR %d, which IMA extends", pcr)
	case matched && n == 0:
		return findings{}
	case matched && r.inTail[pcr]:
		return failure(CheckIMA, "the last %d IMA records are in neither a checkpoint nor PCR %d", n, pcr)
	case matched && slept && n > 1:
		// The kernel that wakes a machine from hibernation boots as the first one
		// did, and so repeats the start of its log.
		return failure(CheckIMA, hibernated, pcr)
	case matched:
		return caveat("The last %d IMA records had not reached PCR %d, so they rest on the agent alone.", n, pcr)
	case !named && !isZero(value):
		return failure(CheckIMA, "PCR %d was extended, but the log has no IMA record for it", pcr)
	case !named:
		return caveat("There is no IMA log in PCR %d, so nothing ties the measurements to the boot.", pcr)
	case pcr != imaPCR && isZero(value) && !r.inTail[pcr]:
		return caveat("No IMA record had reached PCR %d, so its records rest on the agent alone.", pcr)
	case r.full:
		return failure(CheckIMA, "PCR %d has gone on past the end of the log, which is full", pcr)
	case slept:
		return failure(CheckIMA, hibernated, pcr)
	}
	return failure(CheckIMA, "no part of the IMA log replays to the quoted PCR %d", pcr)
}

func saysFull(m sml.Measurement) bool {
	if m.Kind() != sml.KindNotice {
		return false
	}
	notice, err := m.Notice()
	return err == nil && notice.Code == sml.NoticeFull
}

func isZero(b []byte) bool { return !slices.ContainsFunc(b, func(c byte) bool { return c != 0 }) }
