// Package contents hashes the files of Debian packages, tar archives and folders.
// It runs nothing, and writes nothing to disk.
package contents

import (
	"bytes"
	"crypto"
	"errors"
	"fmt"
	"hash"
	"io"
	"slices"

	"example.com/dendro/internal/catalog"
	"example.com/dendro/internal/format/unpack"
)

// Hasher hashes the files of one package, one after the other.
type Hasher struct {
	hashes []hash.Hash
	buf    []byte
	// bootFiles counts the files that were kept in memory because of their names.
	bootFiles int
}

// NewHasher takes the catalog's algorithms.
func NewHasher(algorithms []crypto.Hash) *Hasher {
	h := &Hasher{buf: make([]byte, 64<<10)}
	for _, algorithm := range algorithms {
		h.hashes = append(h.hashes, algorithm.New())
	}
	return h
}

// File hashes the next size bytes of r, as the file with this clean and absolute name.
func (h *Hasher) File(name string, size int64, r io.Reader) (catalog.File, error) {
	f := catalog.File{Name: name}
	for _, sum := range h.hashes {
		sum.Reset()
	}
	var kept *bytes.Buffer
	for rest := size; rest > 0; {
		block := h.buf[:min(rest, int64(len(h.buf)))]
		if _, err := io.ReadFull(r, block); errors.Is(err, io.EOF) {
			return f, fmt.Errorf("%q: %w", name, io.ErrUnexpectedEOF)
		} else if err != nil {
			return f, fmt.Errorf("%q: %w", name, err)
		}
		if rest == size && size <= maxBootFile && h.mayBoot(name, block) {
			kept = bytes.NewBuffer(make([]byte, 0, size))
		}
		if kept != nil {
			kept.Write(block)
		}
		for _, sum := range h.hashes {
			sum.Write(block)
		}
		rest -= int64(len(block))
	}
	for _, sum := range h.hashes {
		f.Digests = append(f.Digests, sum.Sum(nil))
	}
	if kept != nil {
		f.Boot = bootDigests(name, kept.Bytes())
	}
	return f, nil
}

// Tar hashes the files of a tar archive, which may be compressed. Its size is that
// of r, or -1. A hard link to a file that is not in the archive is left out.
func Tar(r io.Reader, size int64, algorithms []crypto.Hash) ([]catalog.File, error) {
	list := newList(algorithms)
	if err := unpack.NewBudget(size).WalkTar(r, list.add); err != nil {
		return nil, err
	}
	return list.files, nil
}

// list gathers the files of one archive.
type list struct {
	hasher *Hasher
	files  []catalog.File
	places map[string]int
}

func newList(algorithms []crypto.Hash) *list {
	return &list{hasher: NewHasher(algorithms), places: map[string]int{}}
}

func (l *list) add(entry unpack.File) (err error) {
	var f catalog.File
	if entry.Link == "" {
		if f, err = l.hasher.File(entry.Name, entry.Size, entry.Content); err != nil {
			return err
		}
	} else if place, ok := l.places[entry.Link]; ok {
		f = catalog.File{Name: entry.Name, Digests: slices.Clip(l.files[place].Digests), Boot: l.files[place].Boot}
	} else {
		return nil
	}
	l.places[f.Name] = len(l.files)
	l.files = append(l.files, f)
	return nil
}
