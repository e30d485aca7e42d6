package validator

import (
	"cmp"
	"maps"
	"slices"

	"example.com/dendro/internal/catalog/store"
	"example.com/dendro/sml"
	"example.com/dendro/treebuilder"
)

// consultation is what the catalog has said of one machine's files. It is nil if
// the rules have no catalog, and then says nothing.
type consultation struct {
	view  *store.View
	files map[treebuilder.Key]*catalogued
	// closed are the files of an earlier audit that need no second look.
	closed []keptFile
}

// catalogued is a file, and the catalog's finding.
type catalogued struct {
	item  sml.Item
	found store.Finding
	// suspect is the fault that it is if it is revoked.
	suspect
}

func newConsultation(view *store.View) *consultation {
	if view == nil {
		return nil
	}
	return &consultation{view: view, files: map[treebuilder.Key]*catalogued{}}
}

// consult must see every item, even one that passes on another ground, and before
// the judge examines it. It asks only about files: the digest of a violation or of
// a buffer is not that of something that a publisher shipped under that name.
func (c *consultation) consult(key treebuilder.Key, m measured) error {
	if c == nil || m.Class != sml.ClassFile || c.files[key] != nil {
		return nil
	}
	found, err := c.view.Judge(m.Algorithm, m.Digest, m.Name)
	f := &catalogued{item: m.Item, found: found}
	if found.Status == store.Revoked {
		f.Fault = Fault{Name: sml.Text(m.Name), Digest: m.DigestText(), Reason: ReasonRevoked, Package: sml.Text(found.Package.Name)}
	}
	c.files[key] = f
	return err
}

// file returns nil for an item that the catalog was not asked about.
func (c *consultation) file(key treebuilder.Key) *catalogued {
	if c == nil {
		return nil
	}
	return c.files[key]
}

// doubts yields what has not passed by its content: the suspects that the catalog
// leaves open, and every revoked file, whatever the other grounds made of it.
func (j *judge) doubts(yield func(treebuilder.Key, *suspect) bool) {
	for key, s := range j.suspects {
		f := j.catalog.file(key)
		if (f == nil || f.found.Status == store.Unknown || f.found.Status == store.Changed) && !yield(key, s) {
			return
		}
	}
	if j.catalog == nil {
		return
	}
	for key, f := range j.catalog.files {
		if f.found.Status == store.Revoked && !yield(key, &f.suspect) {
			return
		}
	}
}

// lets reports whether an item may be skipped, given whether the other grounds say so.
// What a verdict must mention has to be read on every machine.
func (c *consultation) lets(key treebuilder.Key, skippable bool) bool {
	switch f := c.file(key); {
	case f == nil:
		return skippable
	case f.found.Status == store.Revoked, f.isOutdated(), isBootAggregate(f.item), c.cannotJudge(f.item):
		return false
	default:
		return skippable || f.found.Status == store.Shipped
	}
}

// isOutdated leaves out the empty file, which is of no package in particular.
func (f *catalogued) isOutdated() bool {
	return f.found.Status == store.Outdated && !isEmptyFile(f.item.DigestText())
}

// cannotJudge reports whether a file has a digest of an algorithm that the catalog lacks.
func (c *consultation) cannotJudge(item sml.Item) bool {
	return len(item.Digest) > 0 && !isBootAggregate(item) && !c.view.Has(item.Algorithm)
}

// explain adds the package that a fault's name belongs to.
func (c *consultation) explain(key treebuilder.Key, fault Fault) (Fault, error) {
	switch f := c.file(key); {
	case c == nil, fault.Reason == ReasonRevoked:
	case f != nil:
		fault.Package = sml.Text(f.found.Owner.Name)
		if fault.Reason == ReasonNew && fault.Package != "" && c.view.Has(f.item.Algorithm) {
			fault.Reason = ReasonChanged
		}
	case fault.Reason == ReasonViolation, fault.Reason == ReasonUnhashed:
		found, err := c.view.Judge("", nil, []byte(fault.Name))
		fault.Package = sml.Text(found.Owner.Name)
		return fault, err
	}
	return fault, nil
}

// waiveAggregate is told of IMA's first record. No publisher ships a boot aggregate,
// so under a catalog without a boot policy it is no fault merely for being unknown.
// Another item of that name still is: the kernel logs a file under its bare name
// if the path is too long.
func (j *judge) waiveAggregate(first sml.Item) {
	if j.catalog != nil && j.rules.wanted.Boot == nil && isBootAggregate(first) {
		j.waived = &first
	}
}

// mostAlgorithms bounds the limits that a machine can cause by the names of its hashes.
const mostAlgorithms = 4

// remarks returns the outdated files, and says which digests the catalog could not judge.
func (c *consultation) remarks() (outdated []Outdated, found findings) {
	if c == nil {
		return nil, found
	}
	outdated, lacking := []Outdated{}, map[string]bool{}
	for _, f := range c.files {
		if p := f.found.Package; f.isOutdated() {
			outdated = append(outdated, Outdated{sml.Text(f.item.Name), f.item.DigestText(), sml.Text(p.Name), sml.Text(p.Version), sml.Text(f.found.Newer)})
		} else if c.cannotJudge(f.item) {
			lacking[f.item.Algorithm] = true
		}
	}
	for _, k := range c.closed {
		if c.cannotJudge(k.item()) {
			lacking[k.algorithm] = true
		}
	}
	for _, name := range slices.Sorted(maps.Keys(lacking))[:min(len(lacking), mostAlgorithms)] {
		advice := ""
		if slices.Contains([]string{"sha1", "sha224", "sha256", "sha384", "sha512"}, name) {
			advice = " Make the catalog anew, with `dendro catalog add --algorithm " + name + "`."
		}
		found.limit("Some files were measured with %.32v. The catalog has no such digests, so it could neither pass them nor tell if their package is outdated or revoked.%s", sml.Text(name), advice)
	}
	slices.SortFunc(outdated, func(a, b Outdated) int {
		return cmp.Or(cmp.Compare(a.Package, b.Package), cmp.Compare(a.Version, b.Version), cmp.Compare(a.Newer, b.Newer),
			cmp.Compare(a.Name, b.Name), cmp.Compare(a.Digest, b.Digest))
	})
	return slices.Compact(outdated), found
}
