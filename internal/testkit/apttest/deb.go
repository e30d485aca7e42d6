// Package apttest builds Debian packages and signed apt repositories for tests.
package apttest

import (
	"archive/tar"
	"bytes"
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
	"github.com/ulikunitz/xz"
)

// Package describes a .deb that dpkg can install.
type Package struct {
	Name, Version string
	Arch          string            // amd64 by default
	Files         map[string]string // content by absolute name
	Scripts       map[string]string // content by a name such as "postinst"
}

func (p Package) arch() string { return cmp.Or(p.Arch, "amd64") }

// Location is the package's file in a repository.
func (p Package) Location() string {
	return fmt.Sprintf("pool/%s_%s_%s.deb", p.Name, strings.ReplaceAll(p.Version, ":", "%3a"), p.arch())
}

func (p Package) control() string {
	return fmt.Sprintf("Package: %s\nVersion: %s\nArchitecture: %s\nMaintainer: Tests <tests@example.com>\nSection: misc\nDescription: a test\n of two lines\n",
		p.Name, p.Version, p.arch())
}

// Deb returns the package's file, which is the same each time.
func (p Package) Deb() []byte {
	control := map[string]string{"control": p.control()}
	maps.Copy(control, p.Scripts)
	out := []byte("!<arch>\n")
	member := func(name string, data []byte) {
		out = append(fmt.Appendf(out, "%-16s%-12d%-6d%-6d%-8d%-10d`\n", name, 0, 0, 0, 100644, len(data)), data...)
		out = append(out, "\n"[:len(data)%2]...)
	}
	member("debian-binary", []byte("2.0\n"))
	member("control.tar.gz", Compress(".gz", archive(control)))
	member("data.tar.gz", Compress(".gz", archive(p.Files)))
	return out
}

func archive(files map[string]string) []byte {
	var b bytes.Buffer
	w := tar.NewWriter(&b)
	folders := map[string]bool{}
	for _, name := range slices.Sorted(maps.Keys(files)) {
		entry := "./" + strings.TrimPrefix(name, "/")
		for i, c := range entry {
			if c == '/' && !folders[entry[:i]] {
				folders[entry[:i]] = true
				check(w.WriteHeader(&tar.Header{Typeflag: tar.TypeDir, Name: entry[:i+1], Mode: 0o755, Format: tar.FormatGNU}))
			}
		}
		check(w.WriteHeader(&tar.Header{Name: entry, Mode: 0o755, Size: int64(len(files[name])), Format: tar.FormatGNU}))
		must(w.Write([]byte(files[name])))
	}
	check(w.Close())
	return b.Bytes()
}

// Compress returns data as a file with the suffix ".gz", ".xz", ".zst" or "" has it.
func Compress(suffix string, data []byte) []byte {
	var b bytes.Buffer
	switch suffix {
	case ".gz":
		w := must(gzip.NewWriterLevel(&b, gzip.StatelessCompression))
		must(w.Write(data))
		check(w.Close())
	case ".xz":
		w := must(xz.WriterConfig{DictCap: 1 << 16}.NewWriter(&b))
		must(w.Write(data))
		check(w.Close())
	case ".zst":
		return must(zstd.NewWriter(nil, zstd.WithEncoderConcurrency(1))).EncodeAll(data, nil)
	default:
		return data
	}
	return b.Bytes()
}

// check is for writing to memory, which fails only by a mistake in the test.
func check(err error) {
	if err != nil {
		panic(err)
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}
