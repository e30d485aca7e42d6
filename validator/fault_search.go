package validator

import (
	"cmp"

	"example.com/dendro/internal/format/packed"
	"example.com/dendro/sml"
	"example.com/dendro/treebuilder"
)

// maxMissing bounds a verdict's list of files that were not measured.
const maxMissing = 1000

// authenticLog holds measurements that have passed the checks, and their inventory.
type authenticLog struct {
	// measurements may lack repeats, and keys has the inventory key of each.
	measurements *packed.List
	keys         []treebuilder.Key
	// executed has the indexes of the exec measurements.
	executed []int32
	// context is the agent's word on those, which no check has seen.
	context sml.Contexts

	// inventory numbers a leaf by the index of its first measurement, and firsts lists those.
	inventory treebuilder.Trie
	firsts    []int32
}

func newAuthenticLog(keys []treebuilder.Key, measurements *packed.List) *authenticLog {
	log := &authenticLog{measurements: measurements, keys: keys}
	log.inventory, log.firsts = treebuilder.IndexKeys(keys)
	return log
}

// at decodes a measurement.
func (log *authenticLog) at(i int) measured {
	decoded, _ := decode(log.measurements.At(i)) // It has a key.
	return decoded
}

func (log *authenticLog) root() sml.Hash {
	_, root := log.inventory.Top()
	return root
}

// search has the judge look at each item that is not in a subtree known to be
// good, and decide. From the tail it takes only signing keys: judgeTail has the rest.
func (log *authenticLog) search(j *judge, tail []measured, outline bool) (*descent, judgement, error) {
	d := newDescent(j.rules, log.inventory, outline)
	d.leaf = func(e edge, key treebuilder.Key) (bool, error) {
		return j.examine(key, log.at(int(^e.ref)))
	}
	for _, m := range tail {
		j.learn(m)
	}
	if j.rules.learnsKeys() || len(j.rules.subtrees) > 0 {
		var own []treebuilder.Key
		for i, key := range log.keys {
			m := log.at(i)
			if j.learn(m); isMachinesOwn(m.Item) {
				own = append(own, key)
			}
		}
		if err := d.endorseAround(own); err != nil {
			return nil, judgement{}, err
		}
	}
	err := log.consult(j.catalog)
	if err != nil {
		return nil, judgement{}, err
	} else if j.catalog != nil {
		d.store = nil // It would save little, and a state must know why each file passed.
	}
	if d.reference != nil || len(d.endorsed) > 0 || d.store != nil {
		err = d.search()
	} else if !j.rules.integrityOnly() { // With nothing to prune by, a scan is quicker.
		err = log.examineAll(j)
	}
	// An item is judged by its first measurement, but a later one may bring its signature.
	for i := 0; j.rules.usesSignatures() && len(j.suspects) > 0 && i < len(log.keys); i++ {
		if j.suspects[log.keys[i]] != nil {
			j.reexamine(log.keys[i], log.at(i))
		}
	}
	for _, i := range log.executed {
		j.markExecuted(log.keys[i])
	}
	j.addContext(log.context)
	out, decideErr := j.decide()
	return d, out, cmp.Or(err, decideErr)
}

// consult asks the catalog about every item, since no other ground outweighs a revocation.
func (log *authenticLog) consult(c *consultation) (err error) {
	for n := 0; c != nil && n < len(log.firsts) && err == nil; n++ {
		err = c.consult(log.keys[log.firsts[n]], log.at(int(log.firsts[n])))
	}
	return err
}

// judgeTail judges the records that came after these, and decides everything again.
func (log *authenticLog) judgeTail(j *judge, tail []measured) (judgement, error) {
	for _, m := range tail {
		key := m.key()
		if err := j.catalog.consult(key, m); err != nil {
			return judgement{}, err
		}
		_, _, repeated, err := treebuilder.Find(log.inventory, wholeKey(key))
		if err == nil && repeated {
			j.reexamine(key, m)
		} else if err == nil {
			_, err = j.examine(key, m)
		}
		if err != nil {
			return judgement{}, err
		}
	}
	return j.decide()
}

// missing counts the files that the reference has and the log lacks, and lists the first.
func (log *authenticLog) missing(rules *Rules) (first []File, count int, err error) {
	r := rules.wanted.Reference
	if r == nil {
		return nil, 0, nil
	}
	difference, err := treebuilder.Diff(r, log.inventory)
	if err != nil {
		return nil, 0, err
	}
	// The inventory may hold a file of the reference under another key.
	refiled := map[treebuilder.Key]bool{}
	for _, leaf := range difference.Added {
		if m := log.at(leaf); m.Class != m.filed.Class {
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
			first = append(first, File{Name: sml.Text(item.Name), Digest: item.DigestText()})
		}
	}
	return first, count, nil
}
