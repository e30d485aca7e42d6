package rpm

import (
	"bufio"
	"crypto"
	"errors"
	"fmt"
	"io"
	"path"
	"slices"
	"strconv"
	"strings"

	"example.com/dendro/internal/catalog"
	"example.com/dendro/internal/catalog/contents"
	"example.com/dendro/internal/format/unpack"
)

const (
	maxName    = 4096 + len("./\x00")
	maxTrailer = 1 << 20
	trailer    = -1
)

// hash reads the payload, and checks each file against its digest in the header.
func (l *fileList) hash(r io.Reader, algorithms []crypto.Hash) ([]catalog.File, error) {
	data, err := l.budget.Open(r)
	if err != nil {
		return nil, err
	}
	defer data.Close()
	all := algorithms
	if !slices.Contains(all, l.algorithm) {
		all = append(slices.Clip(all), l.algorithm)
	}
	hasher, own := contents.NewHasher(all), slices.Index(all, l.algorithm)
	hashed := make([]catalog.File, len(l.files)) // by the last hard link
	err = l.walk(bufio.NewReader(data), func(f listed, content io.Reader) error {
		got, err := hasher.File(f.name, f.size, content)
		if err != nil {
			return err
		} else if !sameDigest(got.Digests[own], f.digest) {
			return fmt.Errorf("%q differs from its digest in the header", f.name)
		}
		hashed[f.last] = got
		return nil
	})
	if err != nil {
		return nil, err
	}
	var files []catalog.File
	for _, f := range l.files {
		if !f.regular {
			continue
		}
		got := hashed[f.last]
		if got.Digests == nil {
			return nil, fmt.Errorf("it lacks %q, which the header lists", f.name)
		}
		files = append(files, catalog.File{Name: f.name, Digests: slices.Clip(got.Digests[:len(algorithms)]), Boot: got.Boot})
	}
	return files, nil
}

// walk visits each regular file that has its content in the cpio archive. Visit must read it all.
func (l *fileList) walk(r *bufio.Reader, visit func(listed, io.Reader) error) error {
	seen := make([]bool, len(l.files))
	for {
		i, size, err := l.next(r)
		if err != nil {
			return err
		} else if i == trailer {
			break
		}
		f, skip := l.files[i], -size&3
		switch {
		case seen[i]:
			return fmt.Errorf("it has %q twice", f.name)
		case f.regular && size == f.size:
			if err := l.budget.Entry(f.name, size); err != nil {
				return err
			} else if err := visit(f, r); err != nil {
				return err
			}
		case size == 0 || !f.regular && size <= int64(maxName): // One hard link has the content of all.
			skip += size
		default:
			return fmt.Errorf("%q has %d bytes, and %d in the header", f.name, size, f.size)
		}
		seen[i] = true
		if _, err := r.Discard(int(skip)); err != nil {
			return err
		}
	}
	n, err := io.Copy(io.Discard, io.LimitReader(r, maxTrailer+1))
	if n > maxTrailer {
		return fmt.Errorf("%w of %d MiB after its last entry", unpack.ErrBomb, maxTrailer>>20)
	}
	return err
}

var errNotCpio = errors.New("not a cpio archive, or compressed in an unknown way")

// next reads the head of an entry, and returns the file's index and the size of what follows.
func (l *fileList) next(r *bufio.Reader) (index int, size int64, err error) {
	head, err := r.Peek(6)
	if err != nil {
		return 0, 0, err
	} else if string(head) == "07070X" {
		return l.nextStripped(r)
	} else if string(head) != "070701" && string(head) != "070702" {
		return 0, 0, errNotCpio
	}
	var fields [110]byte
	if _, err := io.ReadFull(r, fields[:]); err != nil {
		return 0, 0, err
	}
	size, nameSize := hexField(fields[54:]), hexField(fields[94:])
	if size < 0 || nameSize < 1 || nameSize > int64(maxName) {
		return 0, 0, errNotCpio
	}
	padded := make([]byte, nameSize+(-(nameSize+int64(len(fields)))&3))
	if _, err := io.ReadFull(r, padded); err != nil {
		return 0, 0, err
	}
	name, _, _ := strings.Cut(string(padded), "\x00")
	if name == "TRAILER!!!" {
		return trailer, 0, nil
	}
	index, ok := l.places[path.Join("/", name)]
	if !ok {
		return 0, 0, fmt.Errorf("it has %.200q, which the header does not list", name)
	}
	return index, size, nil
}

// nextStripped reads a head that has only the file's index. rpm writes these for
// packages with a file of over 4 GiB, and for all in its format 6.
func (l *fileList) nextStripped(r io.Reader) (index int, size int64, err error) {
	var head [16]byte
	if _, err := io.ReadFull(r, head[:]); err != nil {
		return 0, 0, err
	}
	i := hexField(head[6:])
	if i < 0 || i >= int64(len(l.files)) || l.files[i].size < 0 {
		return 0, 0, errNotCpio
	}
	if f := l.files[i]; f.symlink || f.regular && f.last == int(i) {
		size = f.size
	}
	return int(i), size, nil
}

// hexField returns -1 unless b starts with eight hex digits.
func hexField(b []byte) int64 {
	n, err := strconv.ParseUint(string(b[:8]), 16, 32)
	if err != nil {
		return -1
	}
	return int64(n)
}
