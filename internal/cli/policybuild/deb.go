package policybuild

import (
	"archive/tar"
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path"
	"slices"
	"strconv"
	"strings"

	"example.com/dendro/internal/cli/load"
	"example.com/dendro/internal/format/input"
)

const (
	arMagic      = "!<arch>\n"
	arHeaderSize = 60
)

// IsDeb reports whether a file is regular and starts as a Debian package does.
func IsDeb(file string) bool { return bytes.HasPrefix(input.Peek(file), []byte(arMagic)) }

// AddDebs lists the files that Debian packages install.
func (b *Builder) AddDebs(ctx context.Context, files []string) error {
	var jobs []job
	for _, file := range files {
		info, err := os.Stat(file)
		if err != nil {
			return load.Named(file, err)
		}
		jobs = append(jobs, job{path: file, size: info.Size(), read: b.addDeb})
	}
	return b.run(ctx, jobs)
}

func (b *Builder) addDeb(r io.Reader, buf []byte) error {
	var magic [len(arMagic)]byte
	if _, err := io.ReadFull(r, magic[:]); err != nil || string(magic[:]) != arMagic {
		return errors.New("not a Debian package")
	}
	for {
		var header [arHeaderSize]byte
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
			if err := b.addData(bufio.NewReader(data), buf); err != nil {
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

func (b *Builder) addData(r *bufio.Reader, buf []byte) error {
	data, err := decompress(r)
	if err != nil {
		return err
	} else if data == nil {
		data = io.NopCloser(r)
	}
	defer data.Close()
	archive, seen := tar.NewReader(data), map[string][][]byte{}
	for {
		h, err := archive.Next()
		if errors.Is(err, io.EOF) {
			_, err = io.Copy(io.Discard, data) // The checksum is at the end.
			return err
		} else if err != nil {
			return err
		}
		name := path.Join("/", h.Name)
		switch h.Typeflag {
		case tar.TypeReg, tar.TypeGNUSparse:
			if seen[name], err = b.digests(archive, buf); err != nil {
				return err
			}
		case tar.TypeLink:
			seen[name] = seen[path.Join("/", h.Linkname)]
		default:
			continue
		}
		if err := b.addFile(seen[name], withMergedUsr(name)...); err != nil {
			return err
		}
	}
}

// withMergedUsr returns the names that a file may have once it is unpacked:
// /bin and its kin are links into /usr on most systems, but not on all.
func withMergedUsr(name string) []string {
	top, _, inside := strings.Cut(name[1:], "/")
	if inside && slices.Contains([]string{"bin", "sbin", "lib", "lib32", "lib64", "libo32", "libx32"}, top) {
		return []string{name, "/usr" + name}
	}
	return []string{name}
}
