package rpm

import (
	"bufio"
	"bytes"
	"crypto"
	"crypto/sha1"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"example.com/dendro/internal/boot/image"
	"example.com/dendro/internal/catalog"
	"example.com/dendro/internal/format/unpack"
	"example.com/dendro/internal/testkit/rpmtest"
)

var sha256Only = []crypto.Hash{crypto.SHA256}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func wantError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("got the error %v, want one with %q", err, text)
	}
}

func build(t testing.TB, p rpmtest.Package) []byte {
	t.Helper()
	return must(os.ReadFile(rpmtest.Build(t, t.TempDir(), p)))
}

func swap(t *testing.T, data []byte, old, replacement string) []byte {
	t.Helper()
	at := bytes.LastIndex(data, []byte(old))
	if at < 0 {
		t.Fatalf("there is no %q to replace", old)
	}
	return slices.Concat(data[:at], []byte(replacement), data[at+len(old):])
}

// without renumbers a tag of one of the package's headers, and then drops the header's digest.
func without(t *testing.T, data []byte, tag, kind uint32) []byte {
	t.Helper()
	entry := func(tag, kind uint32) string {
		return string(binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(nil, tag), kind))
	}
	data = swap(t, data, entry(tag, kind), entry(tag+50000, kind))
	return bytes.Replace(data, []byte(entry(tagHeaderSHA256, typeString)), []byte(entry(60000, typeString)), 1)
}

var tool = rpmtest.Package{Name: "tool", Files: map[string]string{"/usr/bin/tool": "the tool's code"}, Defines: []string{"_binary_payload w.ufdio"}}

func TestEveryFileIsRead(t *testing.T) {
	want := map[string]string{
		"/usr/bin/a": "one", "/usr/bin/b": "one", "/usr/bin/c": "one", "/usr/lib/with space é": "other",
		"/usr/lib/empty": "", "/usr/lib/empty2": "",
	}
	for payload, digest := range map[string]string{"w.ufdio": "1", "w1.gzdio": "8", "w1.bzdio": "2", "w1.xzdio": "10", "w1.lzdio": "9", "w1.zstdio": "8"} {
		t.Run(payload, func(t *testing.T) {
			t.Parallel()
			data := build(t, rpmtest.Package{
				Name: "tool", Epoch: "2", Version: "1.0~rc1",
				Files:   map[string]string{"/usr/bin/b": "one", "/usr/lib/with space é": "other", "/usr/lib/empty": ""},
				Install: "ln usr/bin/b usr/bin/a; ln usr/bin/b usr/bin/c; ln usr/bin/b usr/bin/ghost; ln usr/lib/empty usr/lib/empty2; ln -s b usr/bin/link",
				Listed:  "/usr/bin/a\n/usr/bin/c\n/usr/lib/empty2\n/usr/bin/link\n%dir /usr/lib\n%ghost /usr/bin/ghost\n%ghost /var/log/absent",
				Defines: []string{"_binary_payload " + payload, "_binary_filedigest_algorithm " + digest},
			})
			p := must(Read(bytes.NewReader(data), []crypto.Hash{crypto.SHA256, crypto.SHA1}))
			if p.Kind != catalog.RPM || p.Name != "tool" || p.Version != "2:1.0~rc1-1" || p.Arch == "" || p.Sum != sha256.Sum256(data) {
				t.Errorf("got %+v with the sum %x", p.ID, p.Sum)
			}
			if len(p.Files) != len(want) {
				t.Errorf("got %d files, want %d", len(p.Files), len(want))
			}
			for _, f := range p.Files {
				content, ok := want[f.Name]
				long, short := sha256.Sum256([]byte(content)), sha1.Sum([]byte(content))
				if !ok || f.Script || !slices.EqualFunc(f.Digests, [][]byte{long[:], short[:]}, bytes.Equal) {
					t.Errorf("got %q with the digests %x", f.Name, f.Digests)
				}
			}
		})
	}
}

func TestAnEFIFileHasItsBootDigests(t *testing.T) {
	t.Parallel()
	stub := must(os.ReadFile("/usr/lib/systemd/boot/efi/linuxx64.efi.stub"))
	want := must(image.Read("stub", bytes.NewReader(stub), int64(len(stub)))).Authenticode[crypto.SHA256]
	p := must(Read(bytes.NewReader(build(t, rpmtest.Package{Name: "loader", Files: map[string]string{"/boot/efi/a.efi": string(stub)}})), sha256Only))
	if !slices.ContainsFunc(p.Files[0].Boot, func(d []byte) bool { return bytes.Equal(d, want) }) {
		t.Errorf("got %x, which lacks %x", p.Files[0].Boot, want)
	}
}

// Each scriptlet hashes the file that it runs from, while rpm installs into a folder of the test.
func TestScriptletsAreTheFilesThatRPMRuns(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	log, data := filepath.Join(dir, "log"), filepath.Join(dir, "data")
	sections := "%verifyscript -p <lua>\nprint()\n"
	kinds := []string{"pretrans", "pre", "post -p /bin/bash", "posttrans", "preun", "postun", "triggerin -- tool", "triggerun -- tool",
		"filetriggerin -- " + dir, "transfiletriggerin -- " + dir}
	for i, kind := range kinds {
		sections += fmt.Sprintf("%%%s\n\n  sha256sum <$0 >>%s # %d \n\n", kind, log, i)
	}
	path := rpmtest.Build(t, dir, rpmtest.Package{Name: "tool", Files: map[string]string{data: "data"}, Sections: sections})
	for _, action := range [][]string{{"-i", path}, {"-e", "tool"}, {"-ivv", path}, {"-evv", "tool"}} {
		args := append(action, "--nodeps", "--noplugins", "--dbpath", filepath.Join(dir, "db"), "--define", "_tmppath "+dir)
		if out, err := exec.Command("rpm", args...).CombinedOutput(); err != nil {
			t.Fatalf("rpm %s: %v\n%s", action, err, out)
		}
	}
	ran, held := map[string]bool{}, map[string]bool{}
	for line := range strings.Lines(string(must(os.ReadFile(log)))) {
		ran[line[:64]] = true
	}
	for _, f := range must(Read(bytes.NewReader(must(os.ReadFile(path))), sha256Only)).Files {
		if f.Script {
			held[fmt.Sprintf("%x", f.Digests[0])] = true
		}
	}
	if len(ran) != 2*len(kinds) || !maps.Equal(ran, held) {
		t.Errorf("rpm ran %d files, %v, and the package has %d, %v", len(ran), ran, len(held), held)
	}
}

func TestDamageIsRefused(t *testing.T) {
	t.Parallel()
	good := build(t, tool)
	source := build(t, rpmtest.Package{Name: "tool", Source: true})
	old := without(t, good, tagPayloadDigest, typeStrings) // as from rpm before 4.14
	must(Read(bytes.NewReader(old), sha256Only))
	payload := bytes.Index(old, []byte("070701"))
	entry, end := old[payload:bytes.LastIndex(old, []byte("070701"))], old[bytes.LastIndex(old, []byte("070701")):]
	for want, data := range map[string][]byte{
		"not an RPM package":                  []byte("<html>"),
		"source package":                      source,
		"installs no programs":                without(t, source, tagSourcePackage, typeInt32),
		"the header differs from its digest":  swap(t, good, "A test.", "A jest."),
		"the payload differs from its digest": append(slices.Clone(good), 0),
		`"/usr/bin/tool" differs from its`:    swap(t, old, "the tool's code", "the tool's mode"),
		"which the header does not list":      swap(t, old, "./usr/bin/tool", "./usr/bin/fool"),
		`it lacks "/usr/bin/tool"`:            slices.Concat(old[:payload], end),
		`it has "/usr/bin/tool" twice`:        slices.Concat(old[:payload], entry, entry, end),
		"has 14 bytes, and 15 in the header":  slices.Concat(old[:payload+54], []byte("0000000e"), old[payload+62:]),
		"after its last entry":                slices.Concat(old, make([]byte, 2<<20)),
		"a delta is not a whole package":      swap(t, old, "cpio\x00", "drpm\x00"),
		"lists of files differ in length":     without(t, good, tagModes, typeInt16),
		"no valid name":                       without(t, good, tagName, typeString),
		"over the limit of 65535 tags":        slices.Concat(good[:leadSize+12], []byte{255, 0, 0, 0}, good[leadSize+16:]),
	} {
		_, err := Read(bytes.NewReader(data), sha256Only)
		wantError(t, err, want)
	}
	for size := 0; size < len(good); size += 7 {
		if _, err := Read(bytes.NewReader(good[:size]), sha256Only); err == nil {
			t.Fatalf("the first %d of %d bytes were taken as a package", size, len(good))
		}
	}
}

// rpm 4 writes stripped entries only around a file of over 4 GiB, so this archive is made by hand.
func TestStrippedEntries(t *testing.T) {
	l := &fileList{budget: unpack.NewBudget(100), files: []listed{
		{name: "/first", size: 3, regular: true, last: 3}, {name: "/folder", size: 4096, last: 1}, {name: "/link", size: 5, symlink: true, last: 2},
		{name: "/second", size: 3, regular: true, last: 3}, {name: "/bomb", size: 1 << 36, regular: true, last: 4},
	}}
	archive := "07070X00000001\x00\x0007070X00000002\x00\x00first\x00\x00\x0007070X00000000\x00\x0007070X00000003\x00\x00abc\x0007070X00000004\x00\x00"
	var got string
	err := l.walk(bufio.NewReader(strings.NewReader(archive)), func(f listed, r io.Reader) error {
		got += f.name + " " + string(must(io.ReadAll(io.LimitReader(r, f.size))))
		return nil
	})
	if got != "/second abc" || !errors.Is(err, unpack.ErrBomb) {
		t.Errorf("got %q and %v", got, err)
	}
}

func FuzzRead(f *testing.F) {
	f.Add(build(f, tool))
	f.Fuzz(func(t *testing.T, data []byte) {
		// Without the header's digest, a change gets further than the first check.
		data = bytes.Replace(data, []byte{0, 0, 1, 17, 0, 0, 0, typeString}, []byte{0, 0, 255, 17, 0, 0, 0, typeString}, 1)
		p, err := Read(bytes.NewReader(data), sha256Only)
		if err != nil {
			return
		}
		for _, file := range p.Files {
			if len(file.Digests) != 1 || !strings.HasPrefix(file.Name, "/") {
				t.Errorf("got %+v", file)
			}
		}
	})
}
