package store

import (
	"bytes"
	"slices"

	"example.com/dendro/internal/catalog"
)

// tables finds files, for readers and writers alike.
type tables struct {
	*conn
	algorithms algorithms
}

// row is a file with its package.
type row struct {
	id, packageID int64
	name          string
	digests       [][]byte
	script        bool
	pkg           catalog.ID
	// newer is the version that replaced the package, or "".
	newer          string
	packageRevoked bool
}

func (r *row) has(digest []byte) bool {
	return slices.ContainsFunc(r.digests, func(d []byte) bool { return bytes.Equal(d, digest) })
}

func (r *row) current() bool { return r.newer == "" && !r.packageRevoked }

// CROSS JOIN fixes the order of the loops, whatever the planner would guess.
const (
	selectRows = `SELECT f.id, f.package, d.name || f.base, f.digests, f.script, p.kind, p.name, p.version, p.arch, p.newer, p.revoked FROM `
	joinRows   = ` files f CROSS JOIN folders d ON d.id = f.folder CROSS JOIN packages p ON p.id = f.package WHERE `

	rowsByName   = selectRows + `by_name k CROSS JOIN` + joinRows + `f.id = k.file AND k.key = ? ORDER BY k.file DESC`
	rowsByDigest = selectRows + `by_digest k CROSS JOIN` + joinRows + `f.id = k.file AND k.key = ? ORDER BY k.file DESC`
	rowsByBoot   = selectRows + `boot k CROSS JOIN` + joinRows + `f.id = k.file AND k.digest = ? ORDER BY k.file DESC`
	rowsByID     = selectRows + joinRows + `f.id BETWEEN ? AND ? ORDER BY f.id`
)

func (t tables) rows(query string, values args, next func(row) bool) {
	var r row
	var joined []byte
	targets := args{&r.id, &r.packageID, &r.name, &joined, &r.script, &r.pkg.Kind, &r.pkg.Name, &r.pkg.Version, &r.pkg.Arch, &r.newer, &r.packageRevoked}
	t.each(query, values, targets, func() bool {
		if r.digests = t.algorithms.split(joined); r.digests == nil {
			t.fail(errDamaged)
			return false
		}
		return next(r)
	})
}

// withName visits the files of a normal name, the last added first.
func (t tables) withName(normal string, next func(row) bool) {
	t.rows(rowsByName, args{nameKey(normal)}, func(r row) bool { return Normal(r.name) != normal || next(r) })
}

// withDigest visits the files of a digest, the last added first.
func (t tables) withDigest(digest []byte, next func(row) bool) {
	t.rows(rowsByDigest, args{digestKey(digest)}, func(r row) bool { return !r.has(digest) || next(r) })
}

func (t tables) bootDigests(file int64) [][]byte {
	return column[[]byte](t.conn, `SELECT digest FROM boot WHERE file = ?`, file)
}
