package oci

import (
	"archive/tar"
	"crypto"
	"errors"
	"fmt"
	"io"
	"path"
	"strings"
	"sync/atomic"

	"example.com/dendro/internal/catalog"
	"example.com/dendro/internal/catalog/contents"
	"example.com/dendro/internal/format/unpack"
)

// Each layer has the budget of a package. These bound all the layers of one reference together.
const (
	allowance  = 2 * unpack.Allowance
	maxEntries = 4 * unpack.MaxEntries
	maxNames   = 512 << 20
)

// tally is what one reference has cost so far.
type tally struct {
	packed atomic.Int64
	// The holes of sparse files are hashed, but are not in the stream.
	streamed, hashed atomic.Int64
	entries, names   atomic.Int64
	// nodes and listed count folders and files, and the bytes of their names, once for each image.
	nodes, listed int
}

func (t *tally) bound(r io.Reader, inflated *atomic.Int64) io.Reader {
	return &meter{r, func(n int) error {
		if (inflated.Add(int64(n))-allowance)/unpack.Ratio > t.packed.Load() {
			return fmt.Errorf("%w of 2 GiB plus %d times the size of the image", unpack.ErrBomb, unpack.Ratio)
		}
		return nil
	}}
}

var errTooMany = fmt.Errorf("%w of %d entries, or %d MiB of names, in all layers", unpack.ErrBomb, maxEntries, maxNames>>20)

type kind uint8

const (
	special kind = iota // a symbolic link, a device or a pipe, which only hides what was there
	regular
	hardLink
	folder
	whiteout // removes its name
	opaque   // empties its folder
)

const whiteoutPrefix = ".wh."

// entry is one change that a layer makes.
type entry struct {
	catalog.File
	kind kind
	link string
}

// readLayer reads r to its end, and returns nothing unless it is the blob.
func readLayer(r io.Reader, b blob, algorithms []crypto.Hash, spent *tally) ([]entry, error) {
	sum, rest := b.digest.newHash(), &io.LimitedReader{R: r, N: b.size + 1}
	var packed io.Reader = rest
	if b.member == "" {
		packed = io.TeeReader(rest, sum)
	}
	budget := unpack.NewBudget(b.size)
	data, err := budget.Open(packed)
	if err != nil {
		return nil, err
	}
	defer data.Close()
	stream := spent.bound(data, &spent.streamed)
	if b.member != "" {
		stream = io.TeeReader(stream, sum)
	}
	entries, err := readEntries(tar.NewReader(stream), budget, contents.NewHasher(algorithms), spent)
	if err == nil {
		_, err = io.Copy(io.Discard, stream)
	}
	if errors.Is(err, unpack.ErrBomb) || err != nil && b.member != "" {
		return nil, err
	}
	// A wrong digest explains a broken stream better than the decompressor can.
	if _, failed := io.Copy(io.Discard, packed); failed != nil {
		return nil, failed
	} else if rest.N != 1 || b.digest.check(sum) != nil {
		return nil, errDiffers
	}
	return entries, err
}

func readEntries(archive *tar.Reader, budget *unpack.Budget, hasher *contents.Hasher, spent *tally) (entries []entry, err error) {
	content := spent.bound(archive, &spent.hashed)
	for {
		h, err := archive.Next()
		if errors.Is(err, io.EOF) {
			return entries, nil
		} else if err != nil {
			return nil, err
		} else if h.Typeflag == tar.TypeXGlobalHeader {
			continue
		} else if err := budget.Entry(h.Name, h.Size); err != nil {
			return nil, err
		} else if spent.entries.Add(1) > maxEntries || spent.names.Add(int64(len(h.Name)+len(h.Linkname))) > maxNames {
			return nil, errTooMany
		}
		e := classify(h)
		if e.kind == regular {
			if e.File, err = hasher.File(e.Name, h.Size, content); err != nil {
				return nil, err
			}
		}
		entries = append(entries, e)
	}
}

func classify(h *tar.Header) (e entry) {
	// The header's strings may be parts of a far larger one.
	e.Name = strings.Clone(path.Join("/", h.Name))
	parent, base := path.Split(e.Name)
	switch hidden, isWhiteout := strings.CutPrefix(base, whiteoutPrefix); {
	case base == ".wh..wh..opq":
		e.Name, e.kind = path.Clean(parent), opaque
	case isWhiteout && hidden != "" && !strings.HasPrefix(hidden, whiteoutPrefix):
		e.Name, e.kind = parent+hidden, whiteout
	case h.Typeflag == tar.TypeDir:
		e.kind = folder
	case h.Typeflag == tar.TypeLink:
		e.kind, e.link = hardLink, strings.Clone(path.Join("/", h.Linkname))
	case h.Typeflag == tar.TypeReg || h.Typeflag == tar.TypeGNUSparse || h.Typeflag == tar.TypeCont:
		e.kind = regular
	}
	return e
}
