package policybuild

import (
	"bufio"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"path"
	"strings"

	"example.com/dendro/internal/format/unpack"
	"example.com/dendro/sml"
)

// cpioHeader is the header of the "newc" format, after its magic number.
type cpioHeader struct {
	Inode, Mode, _, _, Links, _, Size, Major, Minor, _, _, NameSize, _ uint32
}

const (
	cpioMagic      = "07070"
	cpioHeaderSize = 110
	maxPath        = 4096
)

// initrd gathers the files of a run of cpio archives.
type initrd struct {
	*Builder
	buf   []byte
	files []*linkedFile
	// linked holds the current archive's files that have several names.
	linked map[[3]uint32]*linkedFile
}

type linkedFile struct {
	names   []string
	digests [][]byte
}

// addInitrd lists the files that the kernel unpacks from an initial RAM disk. Of
// a damaged one it lists what comes before the damage, and warns.
func (b *Builder) addInitrd(file string, r io.Reader, buf []byte) error {
	d := &initrd{Builder: b, buf: buf, linked: map[[3]uint32]*linkedFile{}}
	if err := d.read(bufio.NewReader(r), true); err != nil {
		b.warn(LeftOut, "%s: %v; the files that it runs at boot may be faults", sml.Text(file), err)
	}
	for _, f := range d.files {
		for _, name := range f.names {
			if err := b.addFile(f.digests, withMergedUsr(name)...); err != nil {
				return err
			}
		}
	}
	return nil
}

// read takes entries, padding and, at the top level, compressed streams of them.
func (d *initrd) read(r *bufio.Reader, top bool) error {
	for {
		start, err := r.Peek(len(cpioMagic))
		switch {
		case len(start) == 0 && errors.Is(err, io.EOF):
			return nil
		case len(start) == 0:
		case start[0] == 0:
			_, err = r.Discard(1)
		case string(start) == cpioMagic:
			err = d.entry(r)
		case top:
			err = d.compressed(r)
		default:
			err = errors.New("not a cpio archive")
		}
		if err != nil {
			return err
		}
	}
}

func (d *initrd) compressed(r *bufio.Reader) error {
	inner, err := unpack.Open(r)
	if err != nil {
		return err
	} else if inner == nil {
		return errors.New("not a cpio archive, plain or in gzip, zstd, xz, lzma or bzip2")
	}
	defer inner.Close()
	return d.read(bufio.NewReader(inner), false)
}

func (d *initrd) entry(r *bufio.Reader) error {
	var text [cpioHeaderSize]byte
	var h cpioHeader
	if _, err := io.ReadFull(r, text[:]); err != nil {
		return err
	}
	fields, err := hex.AppendDecode(nil, text[len(cpioMagic)+1:])
	if err == nil {
		_, err = binary.Decode(fields, binary.BigEndian, &h)
	}
	if err != nil || h.NameSize > maxPath {
		return errors.New("a cpio header is broken")
	}
	padded := make([]byte, (cpioHeaderSize+h.NameSize+3)&^3-cpioHeaderSize)
	if _, err := io.ReadFull(r, padded); err != nil {
		return err
	}
	name, _, _ := strings.Cut(string(padded), "\x00")
	content := &io.LimitedReader{R: r, N: int64(h.Size)}
	digests, err := d.digests(content, d.buf)
	switch {
	case err != nil:
		return err
	case content.N > 0:
		return fmt.Errorf("the archive is cut short in %.200q", name)
	case name == "TRAILER!!!":
		clear(d.linked)
	case h.Mode&0o170000 == 0o100000: // A regular file.
		// Just one of a file's names comes with its content.
		id := [3]uint32{h.Major, h.Minor, h.Inode}
		f := d.linked[id]
		if f == nil || h.Links < 2 {
			f = &linkedFile{}
			d.files = append(d.files, f)
		}
		if h.Links > 1 {
			d.linked[id] = f
		}
		if f.names = append(f.names, path.Join("/", name)); h.Size > 0 || f.digests == nil {
			f.digests = digests
		}
	}
	return nil
}
