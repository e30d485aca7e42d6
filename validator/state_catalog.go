package validator

import (
	"cmp"
	"fmt"
	"slices"

	"example.com/dendro/internal/catalog/store"
	"example.com/dendro/sml"
	"example.com/dendro/treebuilder"
)

// keptCatalog has every file of a log, so that a later catalog can judge them
// without the log. Any of them may be revoked, or turn out changed or outdated.
type keptCatalog struct {
	generation
	Files []byte `json:"files"`
}

// generation is a store.Generation in JSON.
type generation struct {
	Number uint64   `json:"generation"`
	Chain  sml.Hash `json:"chain"`
}

func generationOf(view *store.View) generation {
	return generation{view.Generation().Number, view.Generation().Chain}
}

// continues reports whether the rules' catalog has grown from the one that a state
// was made with. In any other, the state's rows would stand for other files.
func (r *Rules) continues(kept *keptCatalog) bool {
	if r.orNone().wanted.Catalog == nil {
		return true
	}
	still, done, err := r.snapshot()
	if err != nil {
		return false // The audit of the whole log reports it.
	}
	defer done()
	if kept == nil {
		return false
	}
	yes, err := still.view.Continues(store.Generation{Number: kept.Number, Chain: kept.Chain})
	return yes && err == nil
}

// keep returns what a state needs of the files, given what the other grounds and
// the verdict made of them.
func (c *consultation) keep(suspects map[treebuilder.Key]*suspect, out judgement) *keptCatalog {
	if c == nil {
		return nil
	}
	files := make([]keptFile, 0, len(c.files)+len(c.closed))
	for key, f := range c.files {
		k := keptFile{executed: f.Executed, listed: f.isOutdated() || out.faults[key].Reason != "" || out.excused[key].Reason != ""}
		if s := suspects[key]; s != nil {
			k.reason = s.Reason
		}
		if k.row, k.algorithm = f.found.Row, f.item.Algorithm; k.row == 0 {
			k.digest = string(f.item.Digest)
		}
		if k.renamed = !f.found.SameName; k.renamed {
			k.name = string(f.item.Name)
		}
		if key != f.item.Key() {
			k.key = string(key[:])
		}
		files = append(files, k)
	}
	// Of a file that was measured again, the new record comes first and stays.
	files = append(files, c.closed...)
	slices.SortStableFunc(files, compareKept)
	merged := files[:0]
	for _, k := range files {
		if last := len(merged) - 1; last >= 0 && compareKept(merged[last], k) == 0 {
			merged[last].executed = merged[last].executed || k.executed
		} else {
			merged = append(merged, k)
		}
	}
	return &keptCatalog{generationOf(c.view), encodeFiles(merged)}
}

func compareKept(a, b keptFile) int {
	if a.row != b.row {
		return cmp.Compare(a.row, b.row)
	}
	return cmp.Or(cmp.Compare(a.algorithm, b.algorithm), cmp.Compare(a.digest, b.digest), cmp.Compare(a.name, b.name),
		cmp.Compare(a.key, b.key), cmp.Compare(bit(a.renamed), bit(b.renamed)))
}

// reopen puts an earlier audit's files before the judge again: all of them if the
// catalog has changed, and otherwise those that the verdict lists.
func (j *judge) reopen(kept *keptCatalog) error {
	if j.catalog == nil {
		return nil
	}
	files, err := decodeFiles(kept.Files)
	if err != nil {
		return err
	}
	changed := kept.generation != generationOf(j.catalog.view)
	for _, k := range files {
		if !changed && !k.listed {
			j.catalog.closed = append(j.catalog.closed, k)
		} else if err := j.reopenFile(k); err != nil {
			return err
		}
	}
	return nil
}

// reopenFile leaves the judge as it would be had it met the file in the log.
func (j *judge) reopenFile(k keptFile) error {
	item := k.item()
	if k.row != 0 {
		digest, name, err := j.catalog.view.Item(k.row, k.algorithm)
		if err != nil {
			return fmt.Errorf("the state does not fit the catalog: %w", err)
		}
		if item.Digest = digest; !k.renamed {
			item.Name = name
		}
	}
	key := item.Key()
	copy(key[:], k.key)
	if err := j.catalog.consult(key, measured{Item: item}); err != nil {
		return err
	}
	s := &suspect{Fault: Fault{Name: sml.Text(item.Name), Digest: item.DigestText(), Reason: k.reason, Executed: k.executed}, fresh: true}
	if earlier := j.suspects[key]; earlier != nil {
		s.Context, s.fresh = earlier.Context, earlier.Reason == ReasonRevoked
	}
	f := j.catalog.file(key)
	f.Executed, f.Context = s.Executed, s.Context
	if j.suspects[key] = s; k.reason == "" {
		delete(j.suspects, key)
	}
	return nil
}
