package validator

import (
	"runtime"
	"sync"

	"example.com/dendro/internal/accel/hugepage"
	"example.com/dendro/sml"
	"example.com/dendro/sml/imalog"
	"example.com/dendro/treebuilder"
)

// batchSize is a power of two, so that each batch is a subtree of the log tree.
const batchSize = 1 << 10

// nextBlock fills a block with a log's next batchSize entries, or with the rest.
type nextBlock func(*imalog.Block) error

// scan is what one reading of a log learns. It keeps no record.
type scan struct {
	keys       []treebuilder.Key
	violations int
	found      findings // has the damaged records
	// roots is the log tree above the batches, and so has the same root.
	roots treebuilder.LogTree
	// matched is the length of the prefix that each expected value matched, or 0.
	matched []int
}

// batch is a block on its way through a worker.
type batch struct {
	imalog.Block
	start int
	keys  []treebuilder.Key
	// busy is held from when the batch is handed over until it has its results.
	busy       sync.WaitGroup
	root       sml.Hash
	violations int
	found      findings
}

// scanOnce reads a log, and puts its keys into room while they fit. This
// goroutine does what must be done in order, which is to decode and to extend
// the PCRs. The others hash the batches, and it joins in when they fall behind.
func scanOnce(next nextBlock, room []treebuilder.Key, expected []Expect, paddings ...imalog.Padding) (*scan, error) {
	s := &scan{keys: room[:0], matched: make([]int, len(expected))}
	chains := chainsFor(expected, paddings)
	// More workers than this would wait for the reading.
	workers := min(runtime.GOMAXPROCS(0)-1, len(room)/batchSize, 8)
	ring, waiting := make([]batch, 4*workers+4), make(chan *batch, 3*workers)
	var running sync.WaitGroup
	defer running.Wait()
	defer close(waiting)
	for range workers {
		running.Go(func() {
			var h batchHasher
			for b := range waiting {
				h.hash(b)
			}
		})
	}

	var own batchHasher
	turn := 0
	for more := true; more; turn++ {
		b := &ring[turn%len(ring)]
		s.collect(b)
		if err := next(&b.Block); err != nil {
			return nil, err
		} else if len(b.Entries) == 0 {
			break
		}
		more = len(b.Entries) == batchSize
		s.reserve(b, ring)
		b.busy.Add(1)
		for _, chain := range chains {
			chain.Extend(b.Entries)
		}
		select {
		case waiting <- b:
		default:
			own.hash(b)
		}
	}
	for i := range ring {
		s.collect(&ring[(turn+i)%len(ring)])
	}
	for i, chain := range chains {
		if matched := &s.matched[i/len(paddings)]; *matched == 0 {
			*matched = chain.Matched()
		}
	}
	return s, nil
}

// chainsFor returns a chain for each expected value in each padding.
func chainsFor(expected []Expect, paddings []imalog.Padding) (chains []*imalog.Chain) {
	for _, e := range expected {
		for _, padding := range paddings {
			chains = append(chains, imalog.NewChain(e.Bank, e.PCR, e.Value, padding))
		}
	}
	return chains
}

// reserve gives a batch its place among the keys.
func (s *scan) reserve(b *batch, ring []batch) {
	b.start = len(s.keys)
	end := b.start + len(b.Entries)
	if end > cap(s.keys) {
		for i := range ring {
			ring[i].busy.Wait()
		}
		s.keys = append(hugepage.Make[treebuilder.Key](2 * end)[:0], s.keys...)
	}
	s.keys = s.keys[:end]
	b.keys = s.keys[b.start:]
}

// collect takes a batch's results, if it has been handed over.
func (s *scan) collect(b *batch) {
	if b.keys == nil {
		return
	}
	b.busy.Wait()
	s.roots.Add(nil, b.root)
	s.violations += b.violations
	s.found.add(b.found)
	b.keys = nil
}

// batchHasher is the workspace of one goroutine.
type batchHasher struct {
	checker imalog.Checker
	hasher  sml.Hasher
	m       sml.Measurement
	leaves  [batchSize]sml.Hash
}

func (h *batchHasher) hash(b *batch) {
	defer b.busy.Done()
	b.found, b.violations = findings{}, 0
	damaged := h.checker.Damaged(b.Entries)
	for _, i := range damaged[:min(len(damaged), maxTamper)] {
		b.found.failAt(CheckTemplateHash, uint64(b.start+i), uint64(b.start+i+1), describeDamage(b.Entries[i]))
	}
	for i := range b.Entries {
		record := &b.Entries[i].Record
		h.m = sml.AppendIMA(h.m[:0], *record)
		h.hasher.Leaf(&h.leaves[i], h.m)
		item := sml.RecordItem(*record)
		h.hasher.Key(&b.keys[i], &item)
		if record.Violation {
			b.violations++
		} else if record.Template != "ima-ng" && record.Relabelled() {
			b.found.failAt(CheckTemplateName, uint64(b.start+i), uint64(b.start+i+1), relabelled)
		}
	}
	h.hasher.Flush()
	var tree treebuilder.LogTree
	tree.AddAll(h.leaves[:len(b.Entries)])
	b.root = tree.Root()
}
