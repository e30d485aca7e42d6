// Package deb reads the files of a Debian package as a stream.
package deb

import (
	"archive/tar"
	"bufio"
	"errors"
	"fmt"
	"io"
	"path"
	"strconv"
	"strings"

	"example.com/dendro/internal/format/unpack"
)

// Magic is how a package starts.
const Magic = "!<arch>\n"

const headerSize = 60

// File is a regular file that a package installs.
type File struct {
	Name string // clean and absolute
	// Link is the Name of an earlier file, if this is a hard link to it. A link has no content.
	Link    string
	Size    int64
	Content io.Reader // valid until the callback returns
}

// Walk calls visit for each file. A package's checksum is at its end, so what visit
// saw counts only if Walk returns nil.
func Walk(r io.Reader, visit func(File) error) error {
	var magic [len(Magic)]byte
	if _, err := io.ReadFull(r, magic[:]); err != nil || string(magic[:]) != Magic {
		return errors.New("not a Debian package")
	}
	for {
		var header [headerSize]byte
		if _, err := io.ReadFull(r, header[:]); err != nil {
			return fmt.Errorf("the package ends before its data.tar: %w", err)
		}
		member := strings.TrimRight(string(header[:16]), " /")
		size, err := strconv.ParseUint(strings.TrimSpace(string(header[48:58])), 10, 63)
		if err != nil {
			return fmt.Errorf("the header of the member %q is broken", member)
		}
		if strings.HasPrefix(member, "data.tar") {
			data := &io.LimitedReader{R: r, N: int64(size)}
			if err := walkTar(bufio.NewReader(data), visit); err != nil {
				return fmt.Errorf("%q: %w", member, err)
			} else if _, err := io.CopyN(io.Discard, r, data.N); err != nil {
				return fmt.Errorf("the package ends in %q: %w", member, err)
			}
			return nil
		}
		if _, err := io.CopyN(io.Discard, r, int64(size+size%2)); err != nil {
			return fmt.Errorf("the package ends in %q: %w", member, err)
		}
	}
}

func walkTar(r *bufio.Reader, visit func(File) error) error {
	data, err := unpack.Open(r)
	if err != nil {
		return err
	} else if data == nil {
		data = io.NopCloser(r)
	}
	defer data.Close()
	for archive := tar.NewReader(data); ; {
		h, err := archive.Next()
		if errors.Is(err, io.EOF) {
			_, err = io.Copy(io.Discard, data) // The checksum is at the end.
			return err
		} else if err != nil {
			return err
		}
		f := File{Name: path.Join("/", h.Name), Size: h.Size, Content: archive}
		if h.Typeflag == tar.TypeLink {
			f.Link = path.Join("/", h.Linkname)
		} else if h.Typeflag != tar.TypeReg && h.Typeflag != tar.TypeGNUSparse {
			continue
		}
		if err := visit(f); err != nil {
			return err
		}
	}
}
