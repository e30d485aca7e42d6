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

	inventory *treebuilder.Inventory
	// source gives the first measurement of each of the inventory's leaves.
	source []int32
}

func newItems(keys []treebuilder.Key, at func(i int) measured) *items {
	s := &items{keys: keys, at: at}
	s.inventory, s.source = treebuilder.BuildInventory(keys)
	return s
}

// judge finds their faults.
func (s *items) judge(j *judge, v *Verdict, outline bool) error {
	for i := 0; j.rules.learnsKeys() && i < len(s.keys); i++ {
		if err := j.learn(s.at(i)); err != nil {
			return err
		}
	}
	d := newDescent(j.rules, s.inventory)
	d.leaf = func(e edge, key treebuilder.Key) (bool, error) { return j.first(key, s.at(int(s.source[^e.ref]))) }
	var err error
	if w := j.rules.wanted; w.Reference != nil || len(w.Subtrees) > 0 || w.KnownGood != nil {
		err = d.finish(v, outline)
	} else if w.Policy != nil { // With nothing to prune by, a scan is quicker.
		for leaf := 0; leaf < len(s.source) && err == nil; leaf++ {
			_, err = j.first(s.keys[s.source[leaf]], s.at(int(s.source[leaf])))
		}
	}
	for i := 0; j.rules.usesSignatures() && len(j.faults) > 0 && i < len(s.keys) && err == nil; i++ {
		if _, faulty := j.faults[s.keys[i]]; faulty {
			err = j.again(s.keys[i], s.at(i))
		}
	}
	if outline && err == nil {
		v.Outline = d.outline(j.faults, nil)
	}
	return err
}

// judgeLater judges a measurement that came after them.
func (s *items) judgeLater(j *judge, m measured) error {
	if err := j.learn(m); err != nil {
		return err
	}
	key := m.key()
	_, _, repeated, err := treebuilder.Find(s.inventory, wholeKey(key))
	if err != nil {
		return err
	} else if repeated {
		return j.again(key, m)
	}
	_, err = j.first(key, m)
	return err
}

// missing lists what the reference has and they lack.
func (s *items) missing(rules *Rules, v *Verdict) error {
	r := rules.wanted.Reference
	if r == nil {
		return nil
	}
	difference, err := treebuilder.Diff(r, s.inventory)
	if err != nil {
		return err
	}
	for _, leaf := range difference.Missing {
		item, err := r.Item(leaf)
		if err != nil {
			return err
		}
		if excluded, err := rules.excluded(item.Name); err != nil {
			return err
		} else if excluded {
			continue
		}
		if v.Unseen++; v.Unseen <= maxMissing {
			v.Missing = append(v.Missing, File{sml.Text(item.Name), item.DigestText()})
		}
	}
	return nil
}
