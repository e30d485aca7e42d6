package agent

import (
	"errors"

	"example.com/dendro/sml"
	"example.com/dendro/treebuilder"
)

// recovery takes a stored log into an empty store. Up to the last checkpoint it
// builds the inventory in bulk, since keys that are inserted one by one each take
// longer as the trie outgrows the caches.
type recovery struct {
	store *store
	last  sml.Checkpoint
	// kept is the number of nodes that the tree's file has already.
	kept   uint64
	keys   []treebuilder.Key
	traits []traits
}

func newRecovery(s *store, last sml.Checkpoint, kept uint64) *recovery {
	// The tree's file bounds the room that a damaged checkpoint can ask for.
	n := min(last.Size, kept)
	return &recovery{s, last, kept, make([]treebuilder.Key, 0, n), make([]traits, 0, n)}
}

func (r *recovery) add(m sml.Measurement, key treebuilder.Key) error {
	s := r.store
	if s.tree.Size() >= r.last.Size {
		s.addToTrees(m, key)
		return nil
	}
	s.addLeaf(m, r.kept)
	r.keys, r.traits = append(r.keys, key), append(r.traits, traitsOf(m))
	if s.tree.Size() < r.last.Size {
		return nil
	}
	if r.buildInventory(); s.checkpoint() != r.last {
		return errors.New("the measurements up to here do not match the last checkpoint")
	}
	return nil
}

// buildInventory makes the inventory of the keys so far, and finds the sources of its leaves.
func (r *recovery) buildInventory() {
	s := r.store
	var first []int32
	s.inventory, first = treebuilder.BuildInventory(r.keys)
	s.sources.first = make([]uint32, 0, len(first))
	for position, t := range r.traits {
		if leaf := len(s.sources.first); leaf < len(first) && int(first[leaf]) == position {
			s.sources.note(leaf, uint64(position), t)
		} else if t != (traits{}) {
			leaf, _ = s.inventory.Insert(r.keys[position]) // It is there already.
			s.sources.note(leaf, uint64(position), t)
		}
	}
	r.keys, r.traits = nil, nil
}
