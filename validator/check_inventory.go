package validator

import (
	"example.com/dendro/internal/accel/hugepage"
	"example.com/dendro/internal/format/bulk"
	"example.com/dendro/internal/format/packed"
	"example.com/dendro/sml"
	"example.com/dendro/treebuilder"
)

// logReading decodes measurements as they arrive, and adds them to a tally. It keeps
// each only once, since a repeat adds nothing to the inventory or to a judgement.
//
// One that cannot be decoded fails check 6: an attacker could otherwise hide a
// file in a measurement that nothing judges.
type logReading struct {
	// start is the place in the log of the first measurement, and expected how many the evidence claims.
	start, expected uint64
	// only, if it is set, picks the measurements to read.
	only func(index int) bool

	distinct packed.Set
	keys     []treebuilder.Key
	executed []int32
	tally    tally
	found    findings
	hasher   sml.Hasher
}

func newLogReading(e *sml.Evidence, last sml.Checkpoint, count tally) *logReading {
	return &logReading{start: startOf(e), expected: last.Size - min(startOf(e), last.Size), tally: count}
}

func (r *logReading) read(b *bulk.Block) {
	r.reserve(len(b.Measurements))
	packed.Expect(&r.distinct, b.Measurements)
	for i, m := range b.Measurements {
		if r.only != nil && !r.only(b.Start+i) {
			continue
		}
		item, err := m.Item()
		if err != nil {
			at := r.start + uint64(b.Start+i)
			r.found.failAt(CheckLogTree, at, at+1, err.Error())
			continue
		}
		if r.tally.add(item); m.Kind() == sml.KindExec {
			r.tally.executions.count(m)
		}
		if !r.distinct.Add(m) {
			continue
		} else if m.Kind() == sml.KindExec {
			r.executed = append(r.executed, int32(len(r.keys)))
		}
		r.keys = r.keys[:len(r.keys)+1]
		r.hasher.Key(&r.keys[len(r.keys)-1], &item)
	}
	r.hasher.Flush()
}

// reserve makes room for n more keys. What the evidence claims saves copies, but
// gets no more than a multiple of what has come.
func (r *logReading) reserve(n int) {
	if need := len(r.keys) + n; need > cap(r.keys) {
		room := r.expected
		for room > 16*uint64(need) {
			room /= 16
		}
		if room < uint64(need) {
			room = 2 * uint64(need)
		}
		r.keys = append(hugepage.Make[treebuilder.Key](int(room))[:0], r.keys...)
		r.distinct.Reserve(int(room))
	}
}

// restrict leaves only the measurements that the checkpoint vouches for, in a tally that starts anew.
func (r *logReading) restrict(s *bulk.Stream, v vouched, count tally) error {
	if v.all {
		return nil
	}
	if *r = (logReading{start: r.start, expected: r.expected, only: v.some, tally: count}); v.some == nil {
		return nil
	}
	return s.Feed(r.read)
}

// finish returns what has been read, with its inventory.
func (r *logReading) finish() *authenticLog {
	log := newAuthenticLog(r.keys, r.distinct.Take())
	log.executed = r.executed
	return log
}

// checkInventory is check 8. Fast mode and proofs read the inventory and not the
// log. Without this check, an agent could keep a bad file out of the inventory
// and no audit would ever tell.
func checkInventory(log *authenticLog, last sml.Checkpoint) findings {
	if log.root() != last.InventoryRoot {
		return failure(CheckInventory, "the checkpoint's inventory is not the set of the log's measurements")
	}
	return findings{}
}
