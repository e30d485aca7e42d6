package store

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	debian "pault.ag/go/debian/version"

	"example.com/dendro/internal/catalog"
	"example.com/dendro/internal/catalog/rpm/evr"
)

// release is a held version of a package, in one family of sources.
type release struct {
	catalog.ID
	id, added     int64
	family, newer string
	revoked       bool
}

// familyOf is the family of the source s. Local sources are one family.
const familyOf = `CASE WHEN s.id IS NULL OR s.type = 'local' THEN 'local' WHEN s.family = '' THEN 'source ' || s.id ELSE 'family ' || s.family END`

func (c *conn) releases(name string) (all []release) {
	r := release{ID: catalog.ID{Name: name}}
	c.each(`SELECT p.id, p.kind, p.version, p.arch, p.added, p.newer, p.revoked, `+familyOf+` FROM packages p
		CROSS JOIN origins o ON o.package = p.id LEFT JOIN sources s ON s.id = o.source WHERE p.name = ? ORDER BY p.id, o.source`,
		args{name}, args{&r.id, &r.Kind, &r.Version, &r.Arch, &r.added, &r.newer, &r.revoked, &r.family},
		func() bool { all = append(all, r); return true })
	return all
}

// describeOrigins puts all that decides which versions are replaced into a generation's chain.
func (c *conn) describeOrigins(name string) string {
	var b strings.Builder
	for _, r := range c.releases(name) {
		fmt.Fprintf(&b, "%d %q %q\n", r.id, r.family, r.newer)
	}
	return b.String()
}

// markReplaced notes, for each version of a package, the latest one that replaces it.
func (w *writer) markReplaced(name string) {
	all := w.releases(name)
	slices.SortStableFunc(all, func(a, b release) int { return cmp.Or(cmp.Compare(a.Kind, b.Kind), order(b, a)) })
	by := map[int64]int{} // The earliest place in all, which is the latest version.
	for i, old := range all {
		j := slices.IndexFunc(all[:i], func(r release) bool { return !r.revoked && r.replaces(old) })
		if known, ok := by[old.id]; j >= 0 && (!ok || j < known) {
			by[old.id] = j
		}
	}
	for _, old := range all {
		newer := ""
		if j, ok := by[old.id]; ok {
			newer = cmp.Or(all[j].Version, "a later one")
		}
		if newer != old.newer {
			w.exec(`UPDATE packages SET newer = ? WHERE id = ?`, newer, old.id)
		}
	}
}

func (r release) replaces(old release) bool {
	anyArch := func(arch string) bool { return arch == "all" || arch == "noarch" }
	return r.Kind == old.Kind && r.family == old.family &&
		(r.Arch == old.Arch || anyArch(r.Arch) || anyArch(old.Arch)) && order(r, old) > 0 &&
		(r.Kind != catalog.RPM || !evr.Apart(r.Version, old.Version))
}

// order compares two releases of one kind.
func order(a, b release) int {
	switch a.Kind {
	case catalog.Deb:
		return compareDeb(a.Version, b.Version)
	case catalog.RPM:
		return evr.Compare(a.Version, b.Version)
	default:
		return cmp.Compare(a.added, b.added)
	}
}

// compareDeb puts versions that dpkg would refuse before all others.
func compareDeb(a, b string) int {
	parse := func(text string) debian.Version {
		if v, err := debian.Parse(text); err == nil {
			return v
		}
		return debian.Version{}
	}
	return debian.Compare(parse(a), parse(b))
}
