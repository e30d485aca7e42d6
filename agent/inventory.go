package agent

import (
	"bufio"
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"slices"
	"sort"

	"example.com/dendro/sml"
	"example.com/dendro/treebuilder"
)

// maxSigned bounds the later measurements that are kept in mind for one item.
const maxSigned = 4

// sources says where in the log each leaf of the inventory came from.
type sources struct {
	first []uint32
	// signed holds the later measurements of a leaf that carry a signature.
	signed map[int][]uint32
	// executed holds the leaves that have an exec measurement.
	executed map[int]bool
}

// traits is what sources needs to know of a measurement.
type traits struct{ executed, signed bool }

func traitsOf(m sml.Measurement) traits {
	if m.Kind() != sml.KindIMA {
		return traits{executed: m.Kind() == sml.KindExec}
	}
	record, _ := m.IMA() // It has an item, so it decodes.
	fields, err := record.Fields()
	return traits{signed: err == nil && len(fields.Signature) > 0}
}

// note records that the measurement at position has this leaf.
func (s *sources) note(leaf int, position uint64, t traits) {
	if t.executed {
		s.executed[leaf] = true
	}
	if leaf == len(s.first) {
		s.first = append(s.first, uint32(position))
	} else if t.signed && len(s.signed[leaf]) < maxSigned {
		s.signed[leaf] = append(s.signed[leaf], uint32(position))
	}
}

// inventoryAt answers asks about the inventory of the first size measurements.
// It holds the store's lock for one ask at a time.
type inventoryAt struct {
	store *store
	size  uint64
	trie  treebuilder.Trie
}

func (s *store) inventoryAt(size uint64) (inventoryAt, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if size > s.tree.Size() {
		return inventoryAt{}, fmt.Errorf("%w: the log has %d measurements, not %d", errRequest, s.tree.Size(), size)
	}
	keys := sort.Search(len(s.sources.first), func(leaf int) bool { return uint64(s.sources.first[leaf]) >= size })
	return inventoryAt{s, size, s.inventory.At(keys)}, nil
}

// answer cuts one branch out of the inventory, with its measurements if they are asked for.
func (v inventoryAt) answer(ask sml.Ask) (answer sml.Answer, err error) {
	v.store.mu.Lock()
	var positions []uint32
	branch, err := treebuilder.Cut(v.trie, ask.Prefix, func(_ treebuilder.Node, depth int) bool { return depth < ask.Depth })
	if err == nil && ask.Measurements {
		positions = v.store.sources.under(nil, branch)
	}
	v.store.mu.Unlock()
	if err != nil {
		return answer, err
	}
	for _, position := range positions {
		span, err := v.store.span(uint64(position), min(uint64(position)+1, v.size))
		if err == nil {
			err = span.Each(func(frame []byte) error {
				answer.Measurements = append(answer.Measurements, slices.Clone(frame))
				return nil
			})
		}
		if err != nil {
			return answer, err
		}
	}
	answer.Branch, err = branch.AppendBinary(nil)
	return answer, err
}

// under appends the positions of the opened leaves of b.
func (s *sources) under(positions []uint32, b *treebuilder.Branch) []uint32 {
	switch {
	case b.Node == nil:
		return positions
	case b.Node.Leaf():
		return append(append(positions, s.first[^b.Ref]), s.signed[int(^b.Ref)]...)
	}
	return s.under(s.under(positions, b.Children[0]), b.Children[1])
}

// writeAnswers writes an sml.InventoryReply without holding all of it.
func (v inventoryAt) writeAnswers(ctx context.Context, w io.Writer, asks []sml.Ask) error {
	out := bufio.NewWriterSize(w, replyPiece) // It keeps its first error for later writes.
	_, _ = out.WriteString(`{"answers":[`)
	for i, ask := range asks {
		answer, err := v.answer(ask)
		if err != nil {
			return err
		}
		encoded, err := json.Marshal(answer)
		if err != nil {
			return err
		}
		if i > 0 {
			_, _ = out.WriteString(",")
		}
		if _, err := out.Write(encoded); err != nil || ctx.Err() != nil {
			return cmp.Or(err, ctx.Err())
		}
	}
	_, _ = out.WriteString("]}\n")
	return out.Flush()
}

const keySize = len(treebuilder.Key{})

// executed returns the inventory's root, and for each key whether its item has
// run by now.
func (v inventoryAt) executed(keys []byte) (root sml.Hash, executed []bool) {
	v.store.mu.Lock()
	defer v.store.mu.Unlock()
	executed = make([]bool, 0, len(keys)/keySize)
	for key := range slices.Chunk(keys, keySize) {
		ref, _, found, _ := treebuilder.Find(v.store.inventory, treebuilder.Prefix{Key: treebuilder.Key(key), Bits: 8 * keySize})
		executed = append(executed, found && v.store.sources.executed[int(^ref)])
	}
	_, root = v.trie.Top()
	return root, executed
}
