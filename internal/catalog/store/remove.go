package store

import (
	"errors"
	"fmt"
	"strconv"
)

// removedConfig marks a source that was removed. Its row stays, so that its id is never
// another's, and so that packages which were kept still have their source and family.
const removedConfig = `{"removed":true}`

// Removed reports whether the source is only a record of where packages came from.
func (s Source) Removed() bool { return string(s.Config) == removedConfig }

// Fate is what becomes of the packages for which only a removed source vouched.
type Fate int

// Undecided removes only a source that has no such package.
const (
	Undecided Fate = iota
	Keep
	Drop
)

// ErrUndecided refuses to guess: keeping trusts a bad publisher, and dropping cannot be undone.
var ErrUndecided = errors.New("no other source vouches for some of its packages")

// ownPackages are those that only the source ?1 vouched for. A revoked one is not
// among them, since its rows say which files are revoked.
const ownPackages = `SELECT p.id FROM origins o CROSS JOIN packages p ON p.id = o.package WHERE o.source = ?1 AND NOT p.revoked
	AND NOT EXISTS (SELECT 1 FROM origins WHERE package = p.id AND source != ?1)`

// RemoveSource ends the updates from a source, and counts the packages for which only it vouched.
// The packages of a source that was removed before can still be dropped.
func (s *Store) RemoveSource(id int64, fate Fate) (own int, err error) {
	err = s.write(func(w *writer) {
		packages := column[int64](w.conn, ownPackages, id)
		if own = len(packages); own > 0 && fate == Undecided {
			w.fail(ErrUndecided)
		}
		if !w.exec(`UPDATE sources SET config = ?, whole = 0 WHERE id = ?`, []byte(removedConfig), id) {
			w.fail(fmt.Errorf("the catalog has no source %d", id))
		}
		w.exec(`DELETE FROM offers WHERE source = ?`, id)
		if fate != Keep {
			w.withdraw(id, packages)
		}
	})
	return own, err
}

// withdraw takes back all that a source vouched for.
func (w *writer) withdraw(source int64, own []int64) {
	names := column[string](w.conn, `SELECT DISTINCT p.name FROM origins o JOIN packages p ON p.id = o.package WHERE o.source = ? ORDER BY 1`, source)
	if len(names) == 0 {
		return
	}
	if len(own) > 0 {
		w.dropPackages(source, own)
	}
	w.exec(`DELETE FROM origins WHERE source = ?1 AND (package NOT IN (SELECT id FROM packages)
		OR package IN (SELECT package FROM origins WHERE source != ?1))`, source)
	words := []string{"remove", strconv.FormatInt(source, 10)}
	for _, name := range names {
		w.markReplaced(name)
		words = append(words, name, w.describeOrigins(name))
	}
	w.advance(words...)
	if len(own) > 0 { // The rows in a validator's state may be gone, so no earlier generation continues.
		w.exec(`DELETE FROM generations WHERE number < ?`, w.latest().Number)
	}
}

func (w *writer) dropPackages(source int64, own []int64) {
	w.checkRevoked()
	const ownFiles = `SELECT f.id FROM packages q CROSS JOIN files f ON f.id BETWEEN q.first AND q.first + q.files - 1 WHERE q.id IN (` + ownPackages + `)`
	for _, table := range []string{"by_digest", "by_name", "boot"} {
		w.exec(`DELETE FROM `+table+` WHERE file IN (`+ownFiles+`)`, source)
	}
	w.exec(`DELETE FROM files WHERE id IN (`+ownFiles+`)`, source)
	for _, id := range own {
		w.exec(`DELETE FROM packages WHERE id = ?`, id)
	}
	// A dropped package may have been what spared a file of a revoked one.
	var files []row
	for _, id := range column[int64](w.conn, `SELECT id FROM packages WHERE revoked`) {
		files = append(files, w.filesOf(id)...)
	}
	w.review(files)
}
