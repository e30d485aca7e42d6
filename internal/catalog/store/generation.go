package store

import (
	"crypto/sha256"
	"fmt"
)

// Generation identifies what a catalog holds. Every change that could alter a
// finding makes a new one. A refreshed index alone does not.
type Generation struct {
	Number uint64
	// Chain is a hash of all changes so far, which tells apart catalogs of one Number.
	Chain [32]byte
}

// Generation returns the present generation, in a time that does not depend on the size.
func (s *Store) Generation() (Generation, error) {
	v, err := s.View()
	if err != nil {
		return Generation{}, err
	}
	return v.generation, v.Close()
}

// Generation returns the generation that the view shows.
func (v *View) Generation() Generation { return v.generation }

// Continues reports whether the catalog is, or has grown from, that generation. If
// so, each Finding.Row of that time still means the same file.
func (v *View) Continues(earlier Generation) (continues bool, err error) {
	if earlier.Number >= v.generation.Number {
		return earlier == v.generation, nil
	}
	err = v.do(func() {
		var chain sum
		continues = v.get(`SELECT chain FROM generations WHERE number = ?`, args{earlier.Number}, &chain) && chain == earlier.Chain
	})
	return continues, err
}

func (c *conn) latest() (g Generation) {
	if !c.get(`SELECT number, chain FROM generations ORDER BY number DESC LIMIT 1`, nil, &g.Number, (*sum)(&g.Chain)) {
		c.fail(errDamaged)
	}
	return g
}

// advance starts the next generation. The words must determine the change.
func (w *writer) advance(words ...string) {
	g := w.latest()
	w.exec(`INSERT INTO generations VALUES (?, ?)`, g.Number+1, chainOf(g.Chain, words...))
}

func chainOf(previous [32]byte, words ...string) []byte {
	h := sha256.New()
	h.Write(previous[:])
	for _, word := range words {
		fmt.Fprintf(h, "%d:%s", len(word), word)
	}
	return h.Sum(nil)
}
