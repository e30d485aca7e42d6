package agent

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"sort"

	"example.com/dendro/sml"
	"example.com/dendro/treebuilder"
)

// maxInventoryRequest has room for sml.MaxAsks of the longest prefixes.
const maxInventoryRequest = 256 << 10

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

func checkAsks(asks ...sml.Ask) error {
	if len(asks) > sml.MaxAsks {
		return fmt.Errorf("%w: %d asks, and the limit is %d", errRequest, len(asks), sml.MaxAsks)
	}
	for _, ask := range asks {
		if ask.Depth < 0 || ask.Depth > sml.MaxDepth {
			return fmt.Errorf("%w: a depth of %d; want 0 to %d", errRequest, ask.Depth, sml.MaxDepth)
		}
	}
	return nil
}

func (a *Agent) serveSummary(w http.ResponseWriter, r *http.Request) {
	summary, err := a.summarize(w, r)
	if err != nil {
		refuse(w, err)
		return
	}
	reply(w, http.StatusOK, summary)
}

func (a *Agent) summarize(w http.ResponseWriter, r *http.Request) (reply sml.SummaryReply, err error) {
	var request sml.SummaryRequest
	if err := json.NewDecoder(http.MaxBytesReader(w, r.Body, maxRequest)).Decode(&request); err != nil {
		return reply, fmt.Errorf(`%w: want {"nonce": "HEX", "top": {"depth": N}}: %w`, errRequest, err)
	}
	if err := checkAsks(request.Top); err != nil {
		return reply, err
	}
	var size uint64
	err = a.withQuote(r.Context(), request.Nonce, func(quote sml.Quote) (err error) {
		size = a.keeper.journal.forest.Checkpoint.Size
		reply.Summary, err = a.keeper.summarize(quote)
		return err
	})
	if err != nil {
		return reply, err
	}
	inventory, err := a.keeper.store.inventoryAt(size)
	if err == nil {
		reply.Top, err = inventory.answer(request.Top)
	}
	return reply, err
}

func (a *Agent) serveInventory(w http.ResponseWriter, r *http.Request) {
	var request sml.InventoryRequest
	if err := json.NewDecoder(http.MaxBytesReader(w, r.Body, maxInventoryRequest)).Decode(&request); err != nil {
		refuse(w, fmt.Errorf(`%w: want {"size": N, "asks": [{"prefix": "HEX/BITS", "depth": N}]}: %w`, errRequest, err))
		return
	}
	inventory, err := a.keeper.store.inventoryAt(request.Size)
	if err == nil {
		err = checkAsks(request.Asks...)
	}
	if err != nil {
		refuse(w, err)
		return
	}
	w.Header().Set("Content-Type", "application/json")
	if err := inventory.writeAnswers(r.Context(), patient{w}, request.Asks); err != nil {
		panic(http.ErrAbortHandler) // As for a quote.
	}
}

// writeAnswers writes an sml.InventoryReply without holding all of it.
func (v inventoryAt) writeAnswers(ctx context.Context, w patient, asks []sml.Ask) error {
	out := []byte(`{"answers":[`)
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
			out = append(out, ',')
		}
		if out = append(out, encoded...); len(out) >= flushAt {
			if _, err := w.Write(out); err != nil {
				return err
			}
			out = out[:0]
		}
		if ctx.Err() != nil {
			return ctx.Err()
		}
	}
	_, err := w.Write(append(out, "]}\n"...))
	return err
}
