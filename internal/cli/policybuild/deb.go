package policybuild

import (
	"bytes"
	"context"
	"io"
	"os"
	"slices"
	"strings"

	"example.com/dendro/internal/cli/load"
	"example.com/dendro/internal/format/deb"
	"example.com/dendro/internal/format/input"
)

// IsDeb reports whether a file is regular and starts as a Debian package does.
func IsDeb(file string) bool { return bytes.HasPrefix(input.Peek(file), []byte(deb.Magic)) }

// AddDebs lists the files that Debian packages install.
func (b *Builder) AddDebs(ctx context.Context, files []string) error {
	return b.runAll(ctx, files, b.addDeb)
}

// runAll reads each of the files in the same way.
func (b *Builder) runAll(ctx context.Context, files []string, read func(io.Reader, []byte) error) error {
	var jobs []job
	for _, file := range files {
		info, err := os.Stat(file)
		if err != nil {
			return load.Named(file, err)
		}
		jobs = append(jobs, job{path: file, size: info.Size(), read: read})
	}
	return b.run(ctx, jobs)
}

func (b *Builder) addDeb(r io.Reader, buf []byte) error {
	seen := map[string][][]byte{}
	return deb.Walk(r, func(f deb.File) (err error) {
		if f.Link != "" {
			seen[f.Name] = seen[f.Link]
		} else if seen[f.Name], err = b.digests(f.Content, buf); err != nil {
			return err
		}
		return b.addFile(seen[f.Name], withMergedUsr(f.Name)...)
	})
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
