package oci

import (
	"archive/tar"
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"strings"

	"example.com/dendro/internal/format/unpack"
)

const (
	maxMembers = 1 << 16
	// maxKept bounds the JSON that is kept from the first pass over a compressed archive.
	maxKept = 64 << 20
	// maxRewinds bounds the later passes. An honest archive needs one.
	maxRewinds = 8
)

// archive is a tar file of images. A compressed one serves one member at a time.
type archive struct {
	file    *os.File
	size    int64
	packed  bool
	members map[string]member
	// stream is the content of a compressed archive, and has been read up to at.
	stream  io.ReadCloser
	at      int64
	rewinds int
}

// member is a place in the unpacked archive, or a link to another member.
type member struct {
	offset, size int64
	name, link   string
	kept         []byte
}

func openArchive(ctx context.Context, file string) (*archive, error) {
	f, err := os.Open(file)
	if err != nil {
		return nil, withoutPath(err)
	}
	a := &archive{file: f, members: map[string]member{}}
	if a.size, err = f.Seek(0, io.SeekEnd); err == nil {
		a.packed = !startsAsTar(io.NewSectionReader(f, 0, a.size))
		err = a.index(ctx)
	}
	if err != nil {
		a.Close()
		return nil, fmt.Errorf("cannot read it as a tar archive: %w", err)
	}
	return a, nil
}

func (a *archive) Close() error {
	if a.stream != nil {
		a.stream.Close()
	}
	return a.file.Close()
}

func (a *archive) rewind() error {
	if a.rewinds++; a.rewinds > maxRewinds {
		return errors.New("it would have to be decompressed too often; decompress it first")
	}
	stream, err := unpack.NewBudget(a.size).Open(io.NewSectionReader(a.file, 0, a.size))
	if err != nil {
		return err
	} else if a.stream != nil {
		a.stream.Close()
	}
	a.stream, a.at = stream, 0
	return nil
}

func (a *archive) onward(ctx context.Context) io.Reader {
	return &meter{a.stream, func(n int) error {
		a.at += int64(n)
		return ctx.Err()
	}}
}

// index finds the members. In a plain archive it seeks past their content.
func (a *archive) index(ctx context.Context) error {
	plain := io.NewSectionReader(a.file, 0, a.size)
	r := tar.NewReader(plain)
	if a.packed {
		if err := a.rewind(); err != nil {
			return err
		}
		r = tar.NewReader(a.onward(ctx))
	}
	budget := unpack.NewBudget(a.size)
	for count, kept := 0, int64(0); count < maxMembers; count++ {
		h, err := r.Next()
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		} else if err := budget.Entry(h.Name+h.Linkname, h.Size); err != nil {
			return err
		}
		m := member{name: memberName(h.Name), offset: a.at, size: h.Size}
		switch {
		case h.Typeflag == tar.TypeSymlink: // Docker links a layer that occurs twice.
			m.link = memberName(path.Join(path.Dir(m.name), h.Linkname))
		case h.Typeflag == tar.TypeLink:
			m.link = memberName(h.Linkname)
		case h.Typeflag != tar.TypeReg:
			continue
		case !a.packed:
			m.offset, _ = plain.Seek(0, io.SeekCurrent) // A section can tell its place.
		case h.Size <= maxDocument && kept+h.Size <= maxKept:
			content, err := io.ReadAll(r)
			if err != nil {
				return err
			} else if text := bytes.TrimSpace(content); len(text) > 0 && (text[0] == '{' || text[0] == '[') {
				m.kept, kept = content, kept+h.Size
			}
		}
		a.members[m.name] = m
	}
	return fmt.Errorf("over the limit of %d members", maxMembers)
}

func memberName(name string) string { return strings.Clone(path.Join("/", name)) }

func (a *archive) find(name string) (member, error) {
	m, ok := a.members[memberName(name)]
	for links := 0; ok && m.link != "" && links < 8; links++ {
		m, ok = a.members[m.link]
	}
	if !ok || m.link != "" {
		return member{}, fs.ErrNotExist
	}
	return m, nil
}

// order sorts blobs by their places. One that is missing comes first, and fails first.
func (a *archive) order(x, y blob) int {
	mx, _ := a.find(x.path())
	my, _ := a.find(y.path())
	return cmp.Compare(mx.offset, my.offset)
}

func (a *archive) open(ctx context.Context, name string) (io.ReadCloser, error) {
	m, err := a.find(name)
	switch {
	case err != nil:
		return nil, err
	case m.kept != nil:
		return io.NopCloser(bytes.NewReader(m.kept)), nil
	case !a.packed:
		return io.NopCloser(io.NewSectionReader(a.file, m.offset, m.size)), nil
	case m.offset < a.at:
		if err := a.rewind(); err != nil {
			return nil, err
		}
	}
	r := a.onward(ctx)
	if _, err := io.CopyN(io.Discard, r, m.offset-a.at); err != nil {
		return nil, err
	}
	return io.NopCloser(io.LimitReader(r, m.size)), nil
}
