package unpack

import (
	"archive/tar"
	"bytes"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func tool(t testing.TB, stdin []byte, line string, args ...string) []byte {
	t.Helper()
	words := strings.Fields(line)
	cmd := exec.CommandContext(t.Context(), words[0], append(words[1:], args...)...)
	cmd.Stdin = bytes.NewReader(stdin)
	out, err := cmd.Output()
	must(t, err)
	return out
}

func header(h tar.Header) []byte {
	var out bytes.Buffer
	_ = tar.NewWriter(&out).WriteHeader(&h)
	return out.Bytes()
}

func discard(f File) error {
	_, err := io.Copy(io.Discard, f.Content)
	return err
}

// spent is a budget with only 2 MiB left of its allowance, which spares the tests a gibibyte each.
func spent() *Budget { return &Budget{size: -1, packed: -(Allowance - 2<<20) / Ratio} }

func TestBombs(t *testing.T) {
	for _, packer := range []string{"gzip", "xz -0", "zstd", "bzip2"} {
		zeros := tool(t, make([]byte, 1<<20), packer)
		bomb := func(first []byte) *bytes.Reader {
			return bytes.NewReader(append(tool(t, first, packer), bytes.Repeat(zeros, 32)...))
		}
		huge := header(tar.Header{Name: "a", Size: 4 << 30})
		r := bomb(huge)
		if err := NewBudget(r.Size()).WalkTar(r, func(File) error { return errors.New("visited") }); !errors.Is(err, ErrBomb) {
			t.Errorf("%s, a file that states its size: %v", packer, err)
		}
		if err := spent().WalkTar(bomb(huge), discard); !errors.Is(err, ErrBomb) {
			t.Errorf("%s, an archive of unknown size: %v", packer, err)
		}
		if err := NewBudget(-1).WalkTar(bomb(make([]byte, 1024)), discard); !errors.Is(err, ErrBomb) {
			t.Errorf("%s, zeros after the end: %v", packer, err)
		}
		r = bomb(header(tar.Header{Name: "firmware", Size: 31 << 20}))
		if err := NewBudget(r.Size()).WalkTar(r, discard); err != nil {
			t.Errorf("%s, an honest file of zeros: %v", packer, err)
		}
	}
}

func TestHolesCount(t *testing.T) {
	dir := t.TempDir()
	must(t, os.WriteFile(filepath.Join(dir, "holes"), []byte("x"), 0o600))
	must(t, os.Truncate(filepath.Join(dir, "holes"), 64<<20))
	for _, format := range []string{"gnu", "posix"} {
		archive := tool(t, nil, "tar --sparse -c --format "+format, "-C", dir, "holes")
		if err := spent().WalkTar(bytes.NewReader(archive), discard); !errors.Is(err, ErrBomb) {
			t.Errorf("%s: %v", format, err)
		}
		var size int64
		must(t, NewBudget(int64(len(archive))).WalkTar(bytes.NewReader(archive), func(f File) (err error) {
			size, err = io.Copy(io.Discard, f.Content)
			return err
		}))
		if size != 64<<20 {
			t.Errorf("%s: read %d bytes", format, size)
		}
	}
}

func TestEntriesAndNamesAreBounded(t *testing.T) {
	folders := bytes.Repeat(header(tar.Header{Name: "a/", Typeflag: tar.TypeDir}), 3)
	for want, b := range map[string]*Budget{"entries": {size: -1, entries: MaxEntries - 2}, "of names": {size: -1, names: maxNames - 4}} {
		if err := b.WalkTar(bytes.NewReader(folders), discard); !errors.Is(err, ErrBomb) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	if err := NewBudget(-1).Entry(strings.Repeat("a", maxName+1), 0); err == nil {
		t.Error("took an overlong name")
	}
}

func TestHugeWindowsAreRefused(t *testing.T) {
	xz := tool(t, make([]byte, 1024), "xz -0 -T1")
	xz[16] = 36 // a dictionary of 1 GiB, in the first block's header
	binary.LittleEndian.PutUint32(xz[20:], crc32.ChecksumIEEE(xz[12:20]))
	zstd := tool(t, make([]byte, 1024), "zstd")
	zstd[5] = 20 << 3 // a window of 1 GiB
	for _, data := range [][]byte{xz, zstd} {
		if err := NewBudget(-1).WalkTar(bytes.NewReader(data), discard); err == nil || !strings.Contains(err.Error(), "size") {
			t.Errorf("%x: %v", data[:4], err)
		}
	}
}
