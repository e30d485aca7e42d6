package compare

import (
	"cmp"
	"errors"
	"slices"

	"example.com/dendro/internal/cli/load"
	"example.com/dendro/sml"
	"example.com/dendro/treebuilder"
)

// Placed is a measurement with its place in the log.
type Placed struct {
	Position uint64 `json:"position"`
	File
}

// OrderedDifference is how two logs differ, place by place.
type OrderedDifference struct {
	Same bool `json:"same"`
	// Added has the new log's measurements that the old one does not have in
	// the same place, and Missing the reverse. Faults are the places in both.
	Added   []Placed `json:"added"`
	Missing []Placed `json:"missing"`
	Faults  []uint64 `json:"faults"`
	// Tamper has the subtrees of the new log that were altered, and not judged.
	Tamper  []treebuilder.Range `json:"tamper"`
	Hashes  int                 `json:"hashes"`
	Cases   treebuilder.Cases   `json:"cases"`
	OldSize int                 `json:"old_size"`
	NewSize int                 `json:"new_size"`
	Scope
}

// Ordered compares two logs as the paper does. Damage to old is an error, and
// so is damage to new that lies in no subtree. Evidence is descended through its
// stored tree, from the root in its last checkpoint.
func Ordered(old, new *load.Input, excludes []string) (*OrderedDifference, error) {
	if err := cmp.Or(load.Named("OLD", unordered(old)), load.Named("NEW", unordered(new)), load.Named("OLD", old.Damage)); err != nil {
		return nil, err
	}
	scope, err := newScope(old, new, excludes)
	if err != nil {
		return nil, err
	}
	d := &OrderedDifference{Added: []Placed{}, Missing: []Placed{}, Faults: []uint64{}, OldSize: old.Len(), NewSize: new.Len(), Scope: scope}
	stored, err := storedTree(new)
	if err != nil {
		return nil, err
	}
	want := formTree(old, old.Len())
	found, err := treebuilder.DiffOrdered(want.nodes, want.size, stored.nodes, stored.size, stored.root)
	if err != nil {
		return nil, err
	}
	d.Hashes, d.Cases, d.Tamper = found.Hashes, found.Cases, outermost(found.Tampered, stored.tamper)
	if new.Damage != nil && len(d.Tamper) == 0 {
		return nil, load.Named("NEW", new.Damage)
	}

	// The trees say nothing of the tail, or of what lies past the shorter log.
	places := found.Faults
	for at := min(stored.size, want.size); at < uint64(max(d.OldSize, d.NewSize)); at++ {
		if at >= uint64(min(d.OldSize, d.NewSize)) || !slices.Equal(old.At(int(at)), new.At(int(at))) {
			places = append(places, at)
		}
	}
	tamper := d.Tamper
	for _, at := range places {
		for len(tamper) > 0 && tamper[0].End <= at {
			tamper = tamper[1:]
		}
		if len(tamper) > 0 && tamper[0].Start <= at {
			continue
		}
		if err := d.note(at, itemAt(old, at), itemAt(new, at)); err != nil {
			return nil, err
		}
	}
	d.Same = len(d.Added)+len(d.Missing)+len(d.Tamper) == 0
	return d, nil
}

// note records a place that differs. Each side has one item there, or none.
func (d *OrderedDifference) note(at uint64, old, new []sml.Item) error {
	if hidden, err := d.hides(slices.Concat(old, new)...); err != nil || hidden {
		return err
	}
	for _, item := range old {
		d.Missing = append(d.Missing, Placed{at, fileOf(item)})
	}
	for _, item := range new {
		d.Added = append(d.Added, Placed{at, fileOf(item)})
	}
	if len(old) == len(new) {
		d.Faults = append(d.Faults, at)
	}
	return nil
}

func itemAt(in *load.Input, place uint64) []sml.Item {
	if place >= uint64(in.Len()) {
		return nil
	}
	return []sml.Item{in.Item(int(place))}
}

func unordered(in *load.Input) error {
	if in.Reference != nil {
		return errors.New("a reference is a set and has no order; give an IMA log or evidence, or leave out --ordered")
	}
	return nil
}

type logTree struct {
	nodes treebuilder.NodeReader
	size  uint64
	root  sml.Hash
	// tamper is where the input's measurements are not the tree's leaves.
	tamper []treebuilder.Range
}

// storedTree returns the tree that the input claims for itself.
func storedTree(in *load.Input) (logTree, error) {
	if in.Evidence == nil {
		size := in.Len()
		if in.Forest.Checkpoints > 0 { // Sound evidence, whose tree ends before its tail.
			size = min(size, int(in.Forest.Checkpoint.Size))
		}
		t := formTree(in, size)
		t.tamper = singles(in.Broken)
		return t, nil
	}
	given := formTree(in, len(in.Evidence.Measurements))
	t := logTree{nodes: storedNodes(in.Evidence.Tree), size: in.Forest.Checkpoint.Size, root: in.Forest.Checkpoint.LogRoot}
	// With the measurements as the reference, a fault is an altered measurement.
	own, err := treebuilder.DiffOrdered(given.nodes, given.size, t.nodes, t.size, t.root)
	t.tamper = slices.Concat(own.Tampered, singles(own.Faults), singles(in.Broken))
	if t.size != given.size {
		t.tamper = append(t.tamper, treebuilder.Range{Start: min(t.size, given.size), End: max(t.size, uint64(len(in.Log)))})
	}
	return t, err
}

func singles(places []uint64) []treebuilder.Range {
	ranges := make([]treebuilder.Range, len(places))
	for i, at := range places {
		ranges[i] = treebuilder.Range{Start: at, End: at + 1}
	}
	return ranges
}

// outermost returns the ranges in order, less those that lie within another.
func outermost(a, b []treebuilder.Range) []treebuilder.Range {
	ranges := slices.Concat(a, b)
	slices.SortFunc(ranges, func(a, b treebuilder.Range) int {
		return cmp.Or(cmp.Compare(a.Start, b.Start), cmp.Compare(b.End, a.End))
	})
	kept := []treebuilder.Range{}
	for _, s := range ranges {
		if len(kept) == 0 || s.End > kept[len(kept)-1].End {
			kept = append(kept, s)
		}
	}
	return kept
}
