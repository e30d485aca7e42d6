package validator

import (
	"example.com/dendro/sml"
	"example.com/dendro/treebuilder"
)

// maxMissing bounds a verdict's list of files that were not measured.
const maxMissing = 1000

// items are authentic measurements that are all at hand.
type items struct {
	keys []treebuilder.Key
	at   func(i int) measured
	// executed has the indexes of the exec measurements.
	executed []int32

	inventory *treebuilder.Inventory
	// source gives the first measurement of each of the inventory's leaves.
	source []int32
}

func newItems(keys []treebuilder.Key, at func(i int) measured) *items {
	s := &items{keys: keys, at: at}
	s.inventory, s.source = treebuilder.BuildInventory(keys)
	return s
}

// search has the judge look at each item that is not in a subtree known to be
// good. It takes only keys from the tail, whose files judgeTail judges.
func (s *items) search(j *judge, tail []measured, outline bool) (*descent, error) {
	d := newDescent(j.rules, s.inventory, outline)
	d.leaf = func(e edge, key treebuilder.Key) (bool, error) { return j.first(key, s.at(int(s.source[^e.ref]))) }
	if j.rules.learnsKeys() || len(j.rules.subtrees) > 0 {
		if err := s.survey(j, d, tail); err != nil {
			return nil, err
		}
	}
	var err error
	if w := j.rules.wanted; w.Reference != nil || len(w.Subtrees) > 0 || w.KnownGood != nil {
		err = d.search()
	} else if w.Policy != nil { // With nothing to prune by, a scan is quicker.
		for leaf := 0; leaf < len(s.source) && err == nil; leaf++ {
			_, err = j.first(s.keys[s.source[leaf]], s.at(int(s.source[leaf])))
		}
	}
	for i := 0; j.rules.usesSignatures() && len(j.suspects) > 0 && i < len(s.keys); i++ {
		if j.suspects[s.keys[i]] != nil {
			j.again(s.keys[i], s.at(i))
		}
	}
	for _, i := range s.executed {
		j.ran(s.keys[i])
	}
	return d, err
}

// survey reads every measurement for what must be known before the search: the
// keys that signed files, and the items that no endorsement can hold.
func (s *items) survey(j *judge, d *descent, tail []measured) error {
	var own []treebuilder.Key
	for i, key := range s.keys {
		m := s.at(i)
		if err := j.learn(m); err != nil {
			return err
		} else if isMachinesOwn(m.Item) {
			own = append(own, key)
		}
	}
	for _, m := range tail {
		if err := j.learn(m); err != nil {
			return err
		}
	}
	return d.endorseAround(own)
}

// judgeTail judges the records that came after these, and settles everything again.
func (s *items) judgeTail(j *judge, tail []measured) (outcome, error) {
	for _, m := range tail {
		key := m.key()
		_, _, repeated, err := treebuilder.Find(s.inventory, wholeKey(key))
		if err == nil && repeated {
			j.again(key, m)
		} else if err == nil {
			_, err = j.first(key, m)
		}
		if err != nil {
			return outcome{}, err
		}
	}
	return j.settle()
}

// missing counts the files that the reference has and the log lacks, and lists the first.
func (s *items) missing(rules *Rules) (first []File, count int, err error) {
	r := rules.wanted.Reference
	if r == nil {
		return nil, 0, nil
	}
	difference, err := treebuilder.Diff(r, s.inventory)
	if err != nil {
		return nil, 0, err
	}
	// The inventory may hold a file of the reference under another key.
	refiled := map[treebuilder.Key]bool{}
	for _, leaf := range difference.Added {
		if m := s.at(int(s.source[leaf])); m.Class != m.filed.Class {
			refiled[m.Key()] = true
		}
	}
	for _, leaf := range difference.Missing {
		item, err := r.Item(leaf)
		if err != nil {
			return nil, 0, err
		} else if len(refiled) > 0 && refiled[item.Key()] {
			continue
		}
		if excluded, err := rules.excludesData(item.Name); err != nil {
			return nil, 0, err
		} else if excluded {
			continue
		}
		if count++; count <= maxMissing {
			first = append(first, File{sml.Text(item.Name), item.DigestText()})
		}
	}
	return first, count, nil
}
