package store

import (
	"bytes"
	"cmp"
	"crypto"
	"errors"
	"fmt"
	"slices"
	"time"

	"example.com/dendro/internal/catalog"
)

// Source is a repository. Type and Name identify it.
type Source struct {
	ID int64
	// Type is "apt", "rpm" or "local".
	Type, Name string
	// Config is what it takes to open the repository again, with its keys.
	Config []byte
	// All says that every package is wanted.
	All     bool
	Index   catalog.Index
	Checked time.Time
}

// Listing is a source with what its index offers.
type Listing struct {
	Source
	// Offers may be nil if Index.Sum and Config are the stored ones.
	Offers []catalog.Offer
	// Refresh says that nobody asked to add the source, so it must not have been removed.
	Refresh bool
}

// Wanted is an offer of a package that the catalog does not hold.
type Wanted struct {
	catalog.Offer
	Source int64
	// Mirrors are the offers of the same file by other sources.
	Mirrors []Wanted
}

// ErrOlderIndex refuses an index that would hide the updates of a later one.
var ErrOlderIndex = errors.New("the index is older than one that the catalog has seen")

// Sources returns the sources that have not been removed, in the order of adding.
func (s *Store) Sources() (all []Source, err error) {
	err = s.read(func(c *conn) { all = slices.DeleteFunc(c.sources(), Source.Removed) })
	return all, err
}

func (c *conn) sources() (all []Source) {
	var s Source
	var date, checked int64
	c.each(`SELECT id, type, name, config, whole, signer, identity, date, sum, family, checked FROM sources ORDER BY id`, nil,
		args{&s.ID, &s.Type, &s.Name, &s.Config, &s.All, &s.Index.Signer, &s.Index.Identity, &date, (*sum)(&s.Index.Sum), &s.Index.Family, &checked},
		func() bool {
			s.Index.Date, s.Checked = timeOf(date), timeOf(checked)
			all = append(all, s)
			return true
		})
	return all
}

func timeOf(seconds int64) time.Time { return time.Unix(seconds, 0).UTC() }

// SetSources adds or refreshes sources, all or none, and returns their IDs. It
// ignores the IDs that it is given, and leaves other sources as they are.
func (s *Store) SetSources(listings ...Listing) (ids []int64, err error) {
	err = s.write(func(w *writer) {
		var regrouped []string
		for i := range listings {
			id, moved := w.setSource(&listings[i])
			ids = append(ids, id)
			if moved {
				regrouped = append(regrouped, column[string](w.conn, `SELECT p.name FROM origins o JOIN packages p ON p.id = o.package WHERE o.source = ?`, id)...)
			}
		}
		regrouped = append(regrouped, column[string](w.conn, linkOffers+` RETURNING (SELECT name FROM packages WHERE id = package)`)...)
		slices.Sort(regrouped)
		words := []string{"sources"}
		for _, name := range slices.Compact(regrouped) {
			w.markReplaced(name)
			words = append(words, w.describeOrigins(name))
		}
		if len(regrouped) > 0 {
			w.advance(words...)
		}
	})
	if err != nil {
		return nil, err
	}
	return ids, nil
}

// linkOffers gives held packages the sources that offer the very same file. An unsigned index
// vouches for nothing: its packages are fetched, and their own signatures checked.
const linkOffers = `INSERT OR IGNORE INTO origins SELECT p.id, s.id, s.signer, s.identity, s.date FROM packages p
	CROSS JOIN offers o ON o.name = p.name AND o.version = p.version AND o.arch = p.arch CROSS JOIN sources s ON s.id = o.source
	WHERE o.kind = p.kind AND o.algorithm = 'sha256' AND o.checksum = p.sum AND (s.type != 'rpm' OR s.signer != '')`

// setSource also reports whether the source has moved to another family.
func (w *writer) setSource(l *Listing) (id int64, moved bool) {
	var old Source
	for _, s := range w.sources() {
		if s.Type == l.Type && s.Name == l.Name {
			old = s
		}
	}
	if old.Removed() && l.Refresh {
		w.fail(fmt.Errorf("%s was removed meanwhile: try again", l.Name))
	} else if old.ID != 0 && !old.Removed() && l.Index.Date.Unix() < old.Index.Date.Unix() {
		w.fail(fmt.Errorf("%s: %w: it is of %s, and that was of %s", l.Name, ErrOlderIndex,
			l.Index.Date.UTC().Format(time.RFC3339), old.Index.Date.Format(time.RFC3339)))
	}
	w.get(`SELECT coalesce(max(id), 0) + 1 FROM sources`, nil, &id)
	id = cmp.Or(old.ID, id)
	w.exec(`INSERT OR REPLACE INTO sources VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)`, id, l.Type, l.Name, l.Config, l.All,
		l.Index.Signer, l.Index.Identity, l.Index.Date.Unix(), l.Index.Sum[:], l.Index.Family, l.Checked.Unix())
	if l.Offers != nil || old.Index.Sum != l.Index.Sum || !bytes.Equal(old.Config, l.Config) {
		w.exec(`DELETE FROM offers WHERE source = ?`, id)
		offers := w.batch("offers", 9)
		for _, o := range l.Offers {
			if len(o.Checksum) == 0 {
				w.fail(fmt.Errorf("%s offers %q without a checksum", l.Name, o.Name))
			}
			offers.add(o.Name, o.Version, o.Arch, id, o.Checksum, AlgorithmName(o.Algorithm), string(o.Kind), o.Location, o.Size)
		}
		offers.flush()
	}
	return id, old.ID != 0 && old.Index.Family != l.Index.Family
}

const unheldOffers = `SELECT o.kind, o.name, o.version, o.arch, o.source, o.location, o.size, o.algorithm, o.checksum FROM offers o
	WHERE NOT EXISTS (SELECT 1 FROM packages p CROSS JOIN origins g ON g.package = p.id AND g.source = o.source
		WHERE p.name = o.name AND p.version = o.version AND p.arch = o.arch AND (o.algorithm != 'sha256' OR p.sum = o.checksum)) AND `

// Wanted returns the offers of these packages, in any source, that are not held.
// A file that several sources offer is listed once.
func (s *Store) Wanted(names []string) (wanted []Wanted, err error) {
	err = s.read(func(c *conn) {
		for _, name := range slices.Compact(slices.Sorted(slices.Values(names))) {
			wanted = append(wanted, c.unheld(`o.name = ?`, name)...)
		}
	})
	return wanted, err
}

// WantedOf returns all offers of one source that are not held.
func (s *Store) WantedOf(source int64) (wanted []Wanted, err error) {
	err = s.read(func(c *conn) {
		wanted = c.unheld(`(o.name, o.version, o.arch) IN (SELECT name, version, arch FROM offers WHERE source = ?)`, source)
	})
	for i, w := range wanted {
		if j := slices.IndexFunc(w.Mirrors, func(m Wanted) bool { return m.Source == source }); j >= 0 {
			own := w.Mirrors[j]
			own.Mirrors = append(slices.Delete(w.Mirrors, j, j+1), Wanted{Offer: w.Offer, Source: w.Source})
			wanted[i] = own
		}
	}
	wanted = slices.DeleteFunc(wanted, func(w Wanted) bool { return w.Source != source })
	return wanted, err
}

// Upgrades returns the offers that would change findings on what is held: later
// versions of held packages, which make files outdated, and revoked versions, whose
// files can only be refused once they are known.
func (s *Store) Upgrades() (wanted []Wanted, err error) {
	err = s.read(func(c *conn) {
		for _, w := range c.unheld(`o.name IN (SELECT name FROM packages UNION SELECT name FROM revoked_packages)`) {
			if c.isUpgrade(w) || slices.ContainsFunc(w.Mirrors, c.isUpgrade) {
				wanted = append(wanted, w)
			}
		}
	})
	return wanted, err
}

// isUpgrade depends on the source, whose family decides what an offer replaces.
func (c *conn) isUpgrade(w Wanted) bool {
	offered := release{ID: w.ID}
	c.get(`SELECT `+familyOf+`, EXISTS (SELECT 1 FROM revoked_packages WHERE name = ? AND version = ?) FROM sources s WHERE s.id = ?`,
		args{w.Name, plainVersion(w.Version), w.Source}, &offered.family, &offered.revoked)
	return offered.revoked || slices.ContainsFunc(c.releases(w.Name), func(held release) bool { return held.newer == "" && offered.replaces(held) })
}

// unheld lists each file once, at its first source.
func (c *conn) unheld(condition string, values ...any) (wanted []Wanted) {
	var w Wanted
	var algorithm string
	type file struct {
		catalog.ID
		checksum string
	}
	seen := map[file]int{}
	c.each(unheldOffers+condition+` ORDER BY o.name, o.version, o.arch, o.source`, values,
		args{&w.Kind, &w.Name, &w.Version, &w.Arch, &w.Source, &w.Location, &w.Size, &algorithm, &w.Checksum}, func() bool {
			w.Algorithm, _ = knownAlgorithms.named(algorithm)
			key := file{w.ID, string(w.Checksum)}
			// Only a SHA-256 links a held package to the other sources that offer it.
			if first, ok := seen[key]; ok && w.Algorithm == crypto.SHA256 {
				wanted[first].Mirrors = append(wanted[first].Mirrors, w)
			} else {
				seen[key], wanted = len(wanted), append(wanted, w)
			}
			return true
		})
	return wanted
}
