//go:build linux && amd64

package image_test

import (
	"bytes"
	"compress/gzip"
	"crypto"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"example.com/dendro/internal/boot/image"
)

// These come with Debian's systemd-boot-efi and systemd.
const (
	stub    = "/usr/lib/systemd/boot/efi/linuxx64.efi.stub"
	loader  = "/usr/lib/systemd/boot/efi/systemd-bootx64.efi"
	measure = "/usr/lib/systemd/systemd-measure"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func read(data []byte) (image.File, error) {
	return image.Read("file", bytes.NewReader(data), int64(len(data)))
}

func run(t testing.TB, dir, line string) string {
	t.Helper()
	words := strings.Fields(line)
	cmd := exec.Command(words[0], words[1:]...)
	cmd.Dir = dir
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", line, err, out)
	}
	return string(out)
}

// build adds sections, given as names and contents, to systemd's stub. It leaves the result in dir as "uki".
func build(t testing.TB, dir string, sections ...string) []byte {
	line := "objcopy"
	for i := 0; i < len(sections); i += 2 {
		name := fmt.Sprint(".s", i) // objcopy adds no name twice.
		if err := os.WriteFile(filepath.Join(dir, sections[i][1:]), []byte(sections[i+1]), 0o600); err != nil {
			t.Fatal(err)
		}
		_ = os.WriteFile(filepath.Join(dir, name), []byte(sections[i+1]), 0o600)
		line += fmt.Sprintf(" --add-section %[1]s=%[1]s --change-section-vma %[1]s=%#x", name, (i+1)<<20)
	}
	run(t, dir, line+" "+stub+" uki")
	data := must(os.ReadFile(filepath.Join(dir, "uki")))
	padded := func(name string) []byte { return append([]byte(name), make([]byte, 8-len(name))...) }
	for i := 0; i < len(sections); i += 2 {
		copy(data[bytes.Index(data, padded(fmt.Sprint(".s", i))):], padded(sections[i]))
	}
	return data
}

func zipped(data []byte) []byte {
	var b bytes.Buffer
	z := gzip.NewWriter(&b)
	_, _ = z.Write(data)
	_ = z.Close()
	return b.Bytes()
}

func TestAuthenticodeIsWhatASigningToolSigns(t *testing.T) {
	dir := t.TempDir()
	run(t, dir, "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test -keyout key -out cert")
	program := must(os.ReadFile(loader))
	for name, data := range map[string][]byte{
		"loader": program, "uki": build(t, dir, ".linux", string(program)), "odd": append(slices.Clone(program[:len(program):len(program)]), "odd"...),
	} {
		_ = os.WriteFile(filepath.Join(dir, name), data, 0o600)
		unsigned := must(read(data))
		if (len(data)%8 != 0) != (unsigned.Padded != nil) {
			t.Fatalf("%s has %d bytes, and Padded is %v", name, len(data), unsigned.Padded)
		} else if unsigned.Padded != nil {
			unsigned = *unsigned.Padded // Signing pads too.
		}
		for option, bank := range map[string]crypto.Hash{"sha1": crypto.SHA1, "sha256": crypto.SHA256, "sha384": crypto.SHA384} {
			run(t, dir, fmt.Sprintf("osslsigncode sign -certs cert -key key -h %s -in %s -out %[2]s.%[1]s", option, name))
			signed := must(read(must(os.ReadFile(filepath.Join(dir, name+"."+option)))))
			want := fmt.Sprintf("Calculated message digest : %X", signed.Authenticode[bank])
			if out := run(t, dir, "osslsigncode verify -CAfile cert -in "+name+"."+option); !strings.Contains(out, want) {
				t.Errorf("%s: want %s in\n%s", name, want, out)
			}
			if !bytes.Equal(signed.Authenticode[bank], unsigned.Authenticode[bank]) || bytes.Equal(signed.Plain[bank], unsigned.Plain[bank]) {
				t.Errorf("%s: signing must change the plain digest alone", name)
			}
		}
	}
}

func TestSectionsGiveThePCRThatSystemdPredicts(t *testing.T) {
	dir, kernel := t.TempDir(), must(os.ReadFile(loader))
	f := must(read(build(t, dir, ".initrd", "070701x", ".pcrsig", "{}", ".cmdline", " ro\tquiet\n\x00junk", ".osrel", "ID=x\n", ".linux", string(kernel))))
	pcr := make([]byte, sha256.Size)
	extend := func(digest []byte) { pcr = new(sha256.Sum256(append(pcr, digest...)))[:] }
	for _, s := range f.Sections {
		if s.Name != ".sbat" { // The stub has one of its own, which the tool is not given.
			extend(s.Label[crypto.SHA256])
			extend(s.Content[crypto.SHA256])
		}
	}
	extend(new(sha256.Sum256([]byte("ready")))[:])
	out := run(t, dir, measure+" calculate --bank=sha256 --phase=ready --linux=linux --osrel=osrel --cmdline=cmdline --initrd=initrd")
	if !strings.Contains(out, fmt.Sprintf("11:sha256=%x", pcr)) {
		t.Errorf("got %x; want\n%s", pcr, out)
	}
	options := sha256.Sum256([]byte("r\x00o\x00 \x00q\x00u\x00i\x00e\x00t\x00\x00\x00"))
	if f.Kind != image.UKI || f.Cmdline != "ro quiet" || !bytes.Equal(f.LoadOptions[crypto.SHA256], options[:]) {
		t.Errorf("got a %s with the command line %q, %x", f.Kind, f.Cmdline, f.LoadOptions[crypto.SHA256])
	}
	if want := must(read(kernel)).Authenticode[crypto.SHA256]; !bytes.Equal(f.Kernel[crypto.SHA256], want) {
		t.Errorf("the inner kernel is %x, want %x", f.Kernel[crypto.SHA256], want)
	}
}

func TestInitrdsAreJoinedAsTheStubJoinsThem(t *testing.T) {
	const zero = "00000000"
	zeros := func(n int) string { return strings.Repeat(zero, n) }
	osrel := "070701" + "00000001" + "0000416d" + zeros(2) + "00000001" + zeros(6) + "00000007" + zero + ".extra\x00\x00\x00\x00" +
		"070701" + "00000002" + "00008124" + zeros(2) + "00000001" + zero + "00000005" + zeros(4) + "00000012" + zero + ".extra/os-release\x00" + "ID=x\n\x00\x00\x00" +
		"070701" + zeros(4) + "00000001" + zeros(6) + "0000000B" + zero + "TRAILER!!!\x00\x00\x00\x00"
	for _, c := range []struct{ sections, want []string }{
		{nil, nil},
		{[]string{".initrd", "abcde"}, []string{"abcde"}},
		{[]string{".initrd", "abcde", ".ucode", "u"}, []string{"u\x00\x00\x00abcde\x00\x00\x00"}},
		{[]string{".initrd", "abcde", ".osrel", "ID=x\n"}, []string{"abcde", "abcde\x00\x00\x00" + osrel}},
	} {
		f := must(read(build(t, t.TempDir(), append(c.sections, ".linux", "kernel")...)))
		if !slices.EqualFunc(f.Initrds, c.want, func(got image.Digests, want string) bool {
			return [32]byte(got[crypto.SHA256]) == sha256.Sum256([]byte(want))
		}) {
			t.Errorf("%q: the %d digests are not those of %q", c.sections, len(f.Initrds), c.want)
		}
	}
}

func TestOnlyTheDefaultProfileCounts(t *testing.T) {
	f := must(read(build(t, t.TempDir(), ".linux", "k", ".cmdline", "base", ".profile", "ID=a", ".cmdline", "first", ".profile", "ID=b", ".cmdline", "debug")))
	if f.Cmdline != "first" {
		t.Errorf("the command line is %q", f.Cmdline)
	}
}

func TestKindsAreToldByContent(t *testing.T) {
	program := must(os.ReadFile(loader))
	with := func(data []byte, at int, text string) []byte {
		data = slices.Clone(data)
		copy(data[at:], text)
		return data
	}
	arm := with(program, 0x38, "ARM\x64")
	for i, c := range []struct {
		data []byte
		kind image.Kind
		efi  bool
	}{
		{program, image.Loader, true},
		{arm, image.Kernel, true},
		{zipped(arm), image.Kernel, true},
		{with(make([]byte, 1024), 0x1fe, "\x55\xaa\xeb\x6aHdrS"), image.Kernel, false},
		{build(t, t.TempDir(), ".cmdline", "quiet"), image.Addon, true},
		{[]byte("070701"), image.Initrd, false},
		{zipped([]byte("070701")), image.Initrd, false},
		{zipped(program), image.Other, false},
		{with(program, int(binary.LittleEndian.Uint32(program[0x3c:]))+92, "\x03"), image.Other, false}, // for Windows
		{[]byte("\x1f\x8b"), image.Other, false},
		{nil, image.Other, false},
	} {
		f, err := read(c.data)
		if err != nil || f.Kind != c.kind || (f.Authenticode != nil) != c.efi || [32]byte(f.Plain[crypto.SHA256]) != sha256.Sum256(c.data) {
			t.Errorf("case %d: got %s, %x, %v", i, f.Kind, f.Authenticode[crypto.SHA256], err)
		}
		if image.MayBoot(bytes.NewReader(c.data)) != (c.kind != image.Other) {
			t.Errorf("case %d: MayBoot disagrees", i)
		}
	}
	if f := must(read([]byte("070701"))); [32]byte(f.Padded.Plain[crypto.SHA256]) != sha256.Sum256([]byte("070701\x00\x00")) {
		t.Error("the initrd is not padded to 4 bytes")
	}
}

func TestDamageIsRefused(t *testing.T) {
	uki := build(t, t.TempDir(), ".linux", "kernel")
	edit := func(field int, value uint32) []byte {
		data := slices.Clone(uki)
		binary.LittleEndian.PutUint32(data[bytes.Index(data, []byte(".linux\x00\x00"))+field:], value)
		return data
	}
	for want, data := range map[string][]byte{
		"its headers":                   uki[:400],
		"before the end of the section": uki[:len(uki)/2],
		"claims 4000000000 bytes":       edit(8, 4e9),
		`of the section ".linux"`:       edit(20, 4e9),
		"limit of 64 KiB":               build(t, t.TempDir(), ".linux", "k", ".cmdline", strings.Repeat("x", 70_000)),
	} {
		if _, err := read(data); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	if _, err := image.Read("huge", bytes.NewReader(nil), image.MaxSize+1); err == nil || !strings.Contains(err.Error(), "limit") {
		t.Errorf("a huge file: %v", err)
	}
	if _, err := image.Read("shrunk", bytes.NewReader([]byte("070701")), 100); err == nil {
		t.Error("a file that has shrunk was measured")
	}
}
