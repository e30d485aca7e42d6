// Package compare says how two logs or references differ, and merges them into
// references.
package compare

import (
	"cmp"
	"slices"

	"example.com/dendro/internal/accel/hugepage"
	"example.com/dendro/internal/cli/load"
	"example.com/dendro/sml"
	"example.com/dendro/treebuilder"
)

// File is an item as it is reported.
type File struct {
	Name   sml.Text `json:"name"`
	Digest string   `json:"digest"`
	Class  string   `json:"class"`
}

func fileOf(item sml.Item) File {
	return File{sml.Text(item.Name), item.DigestText(), item.Class.String()}
}

// Violation reports whether IMA could not measure the file reliably.
func (f File) Violation() bool { return f.Class == sml.ClassViolation.String() }

// Change is a name that has digests among both the missing and the added.
type Change struct {
	Name sml.Text `json:"name"`
	Old  []string `json:"old"`
	New  []string `json:"new"`
}

// Difference is how two sets of items differ. Each list is sorted by name.
type Difference struct {
	Same    bool     `json:"same"`
	Added   []File   `json:"added"`
	Missing []File   `json:"missing"`
	Changed []Change `json:"changed"`
	// Hashes counts the inner nodes that differed.
	Hashes   int `json:"hashes"`
	OldItems int `json:"old_items"`
	NewItems int `json:"new_items"`
	Scope
}

// Diff compares the inventories of two inputs, under their excludes and the
// given ones. It ignores notices, anchors, and violations that only old has.
func Diff(old, new *load.Input, excludes []string) (*Difference, error) {
	if err := cmp.Or(load.Named("OLD", old.Damage), load.Named("NEW", new.Damage)); err != nil {
		return nil, err
	}
	scope, err := newScope(old, new, excludes)
	if err != nil {
		return nil, err
	}
	before, after := scope.inventory(old, "OLD"), scope.inventory(new, "NEW")
	found, err := treebuilder.Diff(before, after)
	if err != nil {
		return nil, err
	}
	d := &Difference{Hashes: found.Hashes, OldItems: before.len, NewItems: after.len, Scope: scope}
	if d.Added, err = d.files(after, found.Added, true); err != nil {
		return nil, err
	}
	if d.Missing, err = d.files(before, found.Missing, false); err != nil {
		return nil, err
	}
	d.Changed, d.Same = changes(d.Missing, d.Added), len(d.Added)+len(d.Missing) == 0
	return d, nil
}

func (d *Difference) files(inv inventory, leaves []int, withViolations bool) ([]File, error) {
	files := []File{}
	slices.Sort(leaves) // A packed log is quickest to read in its own order.
	for _, leaf := range leaves {
		item, err := inv.item(leaf)
		if err != nil {
			return nil, load.Named(inv.label, err)
		}
		if item.Class == sml.ClassViolation && !withViolations {
			continue
		}
		if hidden, err := d.hides(item); err != nil {
			return nil, err
		} else if !hidden {
			files = append(files, fileOf(item))
		}
	}
	slices.SortFunc(files, func(a, b File) int {
		return cmp.Or(cmp.Compare(a.Name, b.Name), cmp.Compare(a.Digest, b.Digest), cmp.Compare(a.Class, b.Class))
	})
	return files, nil
}

func changes(missing, added []File) []Change {
	was := make(map[sml.Text][]string, len(missing))
	for _, f := range missing {
		was[f.Name] = append(was[f.Name], f.Digest)
	}
	changed := []Change{}
	for _, f := range added {
		if was[f.Name] == nil || f.Violation() {
			continue
		}
		if len(changed) == 0 || changed[len(changed)-1].Name != f.Name {
			changed = append(changed, Change{Name: f.Name, Old: was[f.Name]})
		}
		last := &changed[len(changed)-1]
		last.New = append(last.New, f.Digest)
	}
	return changed
}

// inventory is a trie with its items. Its errors say which input it is.
type inventory struct {
	treebuilder.Trie
	label string
	len   int
	item  func(leaf int) (sml.Item, error)
}

func (inv inventory) Open(ref treebuilder.Ref) (treebuilder.Node, [2]treebuilder.Ref, error) {
	node, children, err := inv.Trie.Open(ref)
	return node, children, load.Named(inv.label, err)
}

func (s *Scope) inventory(in *load.Input, label string) inventory {
	if r := in.Reference; r != nil {
		return inventory{r, label, r.Len(), r.Item}
	}
	keys, places := hugepage.Make[treebuilder.Key](in.Len()), make([]int32, 0, in.Len())
	var hasher sml.Hasher
	for place, m := range in.All {
		if item := load.Subject(m); !s.agentsOwn(item) {
			hasher.Key(&keys[len(places)], &item)
			places = append(places, int32(place))
		}
	}
	hasher.Flush()
	trie, distinct := treebuilder.IndexKeys(keys[:len(places)])
	return inventory{trie, label, len(distinct), func(leaf int) (sml.Item, error) { return in.Item(int(places[leaf])), nil }}
}
