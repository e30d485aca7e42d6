package store

import (
	"cmp"
	"slices"
	"time"

	"example.com/dendro/internal/catalog"
)

// Explanation is all that a catalog holds on a digest or a name.
type Explanation struct {
	// Status is the best among the matches. A revoked digest need not have any.
	Status Status
	// Matches has the best first, and among equals the last added.
	Matches []Match
}

// Match is a file that a catalog holds, with the reasons to trust it.
type Match struct {
	// Name is as the package has it.
	Name    string
	Digests []Digest
	Script  bool
	Package catalog.ID
	// Status is that of the file's digest: Shipped, Outdated or Revoked.
	Status Status
	// Newer is the version that replaced Package, even if the file is the same in it.
	Newer          string
	PackageRevoked bool
	Origins        []Origin
}

// Origin is a source that vouched for a package, with the signature as it was then.
// For a local package, only Type is set.
type Origin struct {
	Type, Name       string
	Signer, Identity string
	Date             time.Time
}

// ExplainDigest returns the files that have a digest, or that the boot measures as it.
func (v *View) ExplainDigest(digest []byte) (Explanation, error) {
	e, err := v.explain(func(next func(row) bool) {
		v.withDigest(digest, next)
		v.rows(rowsByBoot, args{digest}, func(r row) bool { return r.has(digest) || next(r) })
	})
	if v.IsRevoked(digest) {
		e.Status = Revoked
	}
	return e, err
}

// ExplainName returns the files that have a name, in any spelling.
func (v *View) ExplainName(name string) (Explanation, error) {
	return v.explain(func(next func(row) bool) { v.withName(Normal(name), next) })
}

// nameless is a name that no file can have, so only the digest is judged.
const nameless = "/"

func (v *View) explain(find func(next func(row) bool)) (Explanation, error) {
	var matches []Match
	err := v.do(func() {
		var rows []row
		find(func(r row) bool { rows = append(rows, r); return true })
		statuses := map[string]Status{}
		for _, r := range rows {
			m := Match{Name: r.name, Script: r.script, Package: r.pkg, Newer: r.newer, PackageRevoked: r.packageRevoked, Origins: v.origins(r.packageID)}
			for i, digest := range r.digests {
				m.Digests = append(m.Digests, Digest{AlgorithmName(v.algorithms[i]), digest})
			}
			d := m.Digests[0]
			if statuses[string(d.Digest)] == Unknown {
				statuses[string(d.Digest)] = v.judge(d.Algorithm, d.Digest, nameless).Status
			}
			m.Status = statuses[string(d.Digest)]
			matches = append(matches, m)
		}
	})
	if err != nil || matches == nil {
		return Explanation{}, err
	}
	slices.SortStableFunc(matches, func(a, b Match) int { return cmp.Compare(a.Status, b.Status) })
	return Explanation{matches[0].Status, matches}, nil
}

func (c *conn) origins(pkg int64) (all []Origin) {
	var o Origin
	var date int64
	c.each(`SELECT coalesce(s.type, 'local'), coalesce(s.name, ''), o.signer, o.identity, o.date FROM origins o
		LEFT JOIN sources s ON s.id = o.source WHERE o.package = ? ORDER BY o.signer = '', o.source`,
		args{pkg}, args{&o.Type, &o.Name, &o.Signer, &o.Identity, &date}, func() bool {
			if o.Date = timeOf(date); o.Signer == "" {
				o.Date = time.Time{}
			}
			all = append(all, o)
			return true
		})
	return all
}

// Summary counts what a catalog holds.
type Summary struct {
	Packages, Replaced, Files int
	// Sources has a removed one as long as packages of it are held.
	Sources []Source
	// Held counts the packages of each source by its ID, which may be Local.
	Held map[int64]int
	// RevokedPackages have only a name and a version.
	RevokedPackages []catalog.ID
	// RevokedDigests were revoked one by one. View.Revoked has those that follow from them too.
	RevokedDigests []Digest
}

// Summary reads no row of a file, so it is quick for any catalog.
func (v *View) Summary() (s Summary, err error) {
	err = v.do(func() {
		v.get(`SELECT count(*), coalesce(sum(newer != ''), 0), coalesce(sum(files), 0) FROM packages`, nil, &s.Packages, &s.Replaced, &s.Files)
		s.Sources, s.Held = v.sources(), map[int64]int{}
		var source int64
		var count int
		v.each(`SELECT source, count(*) FROM origins GROUP BY source`, nil, args{&source, &count}, func() bool { s.Held[source] = count; return true })
		s.Sources = slices.DeleteFunc(s.Sources, func(source Source) bool { return source.Removed() && s.Held[source.ID] == 0 })
		var id catalog.ID
		v.each(`SELECT name, version FROM revoked_packages ORDER BY name, version`, nil, args{&id.Name, &id.Version},
			func() bool { s.RevokedPackages = append(s.RevokedPackages, id); return true })
		for _, digest := range column[[]byte](v.conn, `SELECT digest FROM revoked_digests WHERE cause = ? ORDER BY digest`, int(named)) {
			s.RevokedDigests = append(s.RevokedDigests, Digest{knownAlgorithms.ofSize(len(digest)), digest})
		}
	})
	return s, err
}

// Reach says what the revocation of a version has achieved so far.
type Reach struct {
	// Held says whether the catalog has that version. Others are its other versions.
	Held   bool
	Others []string
	// Revoked counts the files that are revoked, out of Files.
	Revoked, Files int
}

// Reach counts the revoked files of a package's version.
func (v *View) Reach(name, version string) (reach Reach, err error) {
	err = v.do(func() {
		for _, r := range slices.CompactFunc(v.releases(name), func(a, b release) bool { return a.id == b.id }) {
			if plainVersion(r.Version) != plainVersion(version) {
				if !slices.Contains(reach.Others, r.Version) {
					reach.Others = append(reach.Others, r.Version)
				}
				continue
			}
			reach.Held = true
			for _, f := range v.filesOf(r.id) {
				if reach.Files++; v.IsRevoked(f.digests[0]) {
					reach.Revoked++
				}
			}
		}
	})
	return reach, err
}
