//go:build linux

package policybuild

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"fmt"
	"io"
	"os"
	"path"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/klauspost/compress/zstd"
	"github.com/ulikunitz/xz"
	"github.com/ulikunitz/xz/lzma"

	"example.com/dendro/sml"
	"example.com/dendro/validator/policy"

	"example.com/dendro/internal/format/deb"
	"example.com/dendro/internal/format/unpack"
)

// wantAllListed requires that the policy, as it is written, passes each file that was found.
func (r *rig) wantAllListed() {
	j := r.judge()
	for name, pairs := range r.files.byName() {
		for _, p := range pairs {
			got, err := j.Judge(sml.Item{Class: sml.ClassFile, Algorithm: "sha256", Digest: r.files.digest(p), Name: name}, nil, nil)
			if got != policy.Listed || err != nil || !path.IsAbs(string(name)) || path.Clean(string(name)) != string(name) {
				r.t.Errorf("%q: got %v, %v", name, got, err)
			}
		}
	}
}

// compressions returns data as it is, and in each format that Go can write.
func compressions(data []byte) [][]byte {
	all := [][]byte{data}
	for _, open := range []func(io.Writer) (io.WriteCloser, error){
		func(w io.Writer) (io.WriteCloser, error) { return gzip.NewWriter(w), nil },
		func(w io.Writer) (io.WriteCloser, error) { return zstd.NewWriter(w) },
		func(w io.Writer) (io.WriteCloser, error) {
			return xz.WriterConfig{DictCap: lzma.MinDictCap}.NewWriter(w)
		},
		func(w io.Writer) (io.WriteCloser, error) { return lzma.WriterConfig{DictCap: 1 << 16}.NewWriter(w) },
	} {
		var packed bytes.Buffer
		z, _ := open(&packed) // The options are valid, and a buffer takes all.
		_, _ = z.Write(data)
		_ = z.Close()
		all = append(all, packed.Bytes())
	}
	return all
}

// An archive, as an initial RAM disk or in a package, cannot ask for much more than a window of memory.
func FuzzArchives(f *testing.F) {
	var files bytes.Buffer
	w := tar.NewWriter(&files)
	_ = w.WriteHeader(&tar.Header{Name: "./bin/a b\xff", Size: 1})
	_, _ = w.Write([]byte("x"))
	_ = w.WriteHeader(&tar.Header{Name: "../c", Typeflag: tar.TypeLink, Linkname: "bin/a b\xff"})
	inPackage := func(data []byte) []byte {
		return fmt.Appendf(nil, "%s%-48s%-10d`\n2\n%-48s%-10d`\n%s", deb.Magic, "debian-binary", 1, "data.tar", len(data), data)
	}
	for _, data := range compressions(files.Bytes()) {
		f.Add(inPackage(data))
	}
	for _, data := range compressions([]byte(cpioEntry("init", "", 1, 2) + cpioEntry("bin/\"\\", "x", 1, 2) + cpioEntry("TRAILER!!!", "", 0, 1))) {
		f.Add(data)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		r := newRig(t, Options{})
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		if buf := make([]byte, 512); bytes.HasPrefix(data, []byte(deb.Magic)) {
			_ = r.addDeb(bytes.NewReader(data), buf)
		} else {
			_ = r.addInitrd("initrd", bytes.NewReader(data), buf)
		}
		if runtime.ReadMemStats(&after); after.TotalAlloc-before.TotalAlloc > 3*unpack.MaxWindow {
			t.Errorf("it took %d MiB", (after.TotalAlloc-before.TotalAlloc)>>20)
		}
		r.wantAllListed()
	})
}

// Whatever dpkg's database says, only files inside the root are listed.
func FuzzDpkg(f *testing.F) {
	f.Add("/.\n/bin/a\n/usr/bin/b\n/../secret\n/out/secret\n/loop/x\n", "0cc175b9c0f1b6a831c399e269772661  bin/a\n00  usr/bin/b\n", "/usr/bin/b\n/usr/bin/a\nother\n")
	outside := f.TempDir()
	root := filepath.Join(outside, "root")
	f.Fuzz(func(t *testing.T, list, sums, diversions string) {
		for name, content := range map[string]string{
			"../secret": "secret", "usr/bin/a": "a", "usr/bin/b": "b",
			dpkgFolder + "/info/p:all.list": list, dpkgFolder + "/info/p:all.md5sums": sums, dpkgFolder + "/diversions": diversions,
		} {
			check(t, os.MkdirAll(filepath.Dir(filepath.Join(root, name)), 0o755))
			check(t, os.WriteFile(filepath.Join(root, name), []byte(content), 0o644))
		}
		for name, target := range map[string]string{"bin": "usr/bin", "out": outside, "up": "..", "loop": "loop"} {
			_ = os.Symlink(target, filepath.Join(root, name)) // An earlier input has made it.
		}
		r := newRig(t, Options{})
		_ = r.AddDpkg(t.Context(), root)
		r.wantAllListed()
		for name := range r.files.byName() {
			if !strings.HasPrefix(string(name), "/usr/bin/") && !strings.HasPrefix(string(name), dpkgFolder) {
				t.Errorf("%q is listed", name)
			}
		}
	})
}
