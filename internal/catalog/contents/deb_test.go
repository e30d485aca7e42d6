package contents

import (
	"archive/tar"
	"bytes"
	"crypto"
	"crypto/sha1"
	"crypto/sha256"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"example.com/dendro/internal/catalog"
	"example.com/dendro/internal/format/deb"
)

const control = "Package: tool\nversion: 1:2.0-1~b\nArchitecture: amd64\nMaintainer: nobody\nDescription: a tool\n Package: other\n"

var sha = []crypto.Hash{crypto.SHA256}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func writeTree(t *testing.T, files map[string]string) string {
	t.Helper()
	dir, err := filepath.EvalSymlinks(t.TempDir())
	must(t, err)
	for name, content := range files {
		must(t, os.MkdirAll(filepath.Dir(filepath.Join(dir, name)), 0o755))
		must(t, os.WriteFile(filepath.Join(dir, name), []byte(content), 0o755))
	}
	return dir
}

func tool(t testing.TB, stdin []byte, name string, args ...string) []byte {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), name, args...)
	cmd.Stdin = bytes.NewReader(stdin)
	out, err := cmd.Output()
	must(t, err)
	return out
}

// tarOf takes names and contents in turn.
func tarOf(entries ...string) []byte {
	var out bytes.Buffer
	w := tar.NewWriter(&out)
	for entry := range slices.Chunk(entries, 2) {
		_ = w.WriteHeader(&tar.Header{Name: entry[0], Size: int64(len(entry[1]))})
		_, _ = w.Write([]byte(entry[1]))
	}
	_ = w.Close()
	return out.Bytes()
}

func debOf(control, data []byte) []byte {
	out := []byte(deb.Magic)
	for i, member := range [][]byte{[]byte("2.0\n"), control, data} {
		out = fmt.Appendf(out, "%-48s%-10d`\n%s", []string{"debian-binary", "control.tar", "data.tar"}[i], len(member), member)
		out = append(out, "\n"[:len(member)%2]...)
	}
	return out
}

func wantFiles(t *testing.T, files []catalog.File, want map[string]string) {
	t.Helper()
	got, sums := map[string]string{}, map[string]string{}
	for _, f := range files {
		got[f.Name] = fmt.Sprintf("%x %v", f.Digests[0], f.Script)
	}
	for name, content := range want {
		sums[name] = fmt.Sprintf("%x %v", sha256.Sum256([]byte(content)), strings.HasPrefix(name, ScriptFolder))
	}
	if !maps.Equal(got, sums) {
		t.Errorf("got %v\nwant %v", got, sums)
	}
}

func TestPackagesOfDpkgDeb(t *testing.T) {
	large := strings.Repeat("0123456789abcde", 20_000)
	dir := writeTree(t, map[string]string{"DEBIAN/control": control, "DEBIAN/postinst": "#!/bin/sh\n", "bin/a b": large, "etc/empty": ""})
	must(t, os.Link(dir+"/bin/a b", dir+"/bin/hard"))
	must(t, os.Symlink("hard", dir+"/bin/soft"))
	for _, compression := range []string{"xz", "zstd", "gzip", "none"} {
		file := filepath.Join(t.TempDir(), "tool.deb")
		tool(t, nil, "dpkg-deb", "-Z"+compression, "-z1", "--build", dir, file)
		data, err := os.ReadFile(file)
		must(t, err)
		p, err := Deb(bytes.NewReader(data), []crypto.Hash{crypto.SHA256, crypto.SHA1})
		must(t, err)
		if p.ID != (catalog.ID{Kind: catalog.Deb, Name: "tool", Version: "1:2.0-1~b", Arch: "amd64"}) || p.Sum != sha256.Sum256(data) {
			t.Errorf("%s: got %v with the sum %x", compression, p.ID, p.Sum)
		}
		wantFiles(t, p.Files, map[string]string{
			"/bin/a b": large, "/bin/hard": large, "/etc/empty": "", ScriptFolder + "tool.control": control, ScriptFolder + "tool.postinst": "#!/bin/sh\n",
		})
		if want := sha1.Sum([]byte(large)); !bytes.Equal(p.Files[0].Digests[1], want[:]) {
			t.Errorf("%s: the second digest is %x", compression, p.Files[0].Digests[1])
		}
		for _, size := range []int{0, 30, 100, len(data) / 2, len(data) - 2} {
			if _, err := Deb(bytes.NewReader(data[:size]), sha); err == nil {
				t.Errorf("%s: took a package cut to %d bytes", compression, size)
			}
		}
	}
}

func TestBadControlFiles(t *testing.T) {
	for want, archive := range map[string][]byte{
		"no control file":       tarOf("postinst", "x"),
		"no valid Version":      tarOf("control", "Package: a\nArchitecture: all\n"),
		`Package: "../a"`:       tarOf("control", "Package: ../a\nVersion: 1\nArchitecture: all\n"),
		`Architecture: "a\x1b"`: tarOf("control", "Package: a\nVersion: 1\nArchitecture: a\x1b\n"),
		"Package twice":         tarOf("control", control+"Package: b\n"),
		"limit of 4 MiB":        tarOf("control", control+strings.Repeat(" ", maxControl)),
	} {
		if _, err := Deb(bytes.NewReader(debOf(archive, tarOf())), sha); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestKernelsAndGRUBModulesHaveBootDigests(t *testing.T) {
	kernel := strings.Repeat("\x00", 0x1fe) + "\x55\xaa..HdrS"
	files, err := Tar(bytes.NewReader(tarOf("boot/vmlinuz-1", kernel, "usr/lib/grub/x86_64-efi/a.mod", "module",
		"boot/vmlinuz.txt", "text", "usr/share/broken.efi", "MZ")), -1, sha)
	must(t, err)
	for i, content := range []string{kernel, "module", "", ""} {
		want := sha1.Sum([]byte(content))
		if has := slices.ContainsFunc(files[i].Boot, func(d []byte) bool { return bytes.Equal(d, want[:]) }); has != (content != "") || !has && files[i].Boot != nil {
			t.Errorf("%s has the boot digests %x", files[i].Name, files[i].Boot)
		}
	}
}

func TestFolders(t *testing.T) {
	read := func(dir string) *catalog.Package {
		l, err := List(t.Context(), dir)
		must(t, err)
		p, err := Folder(t.Context(), l, sha, func(int64) {})
		must(t, err)
		return p
	}
	root := writeTree(t, map[string]string{"usr/bin/a": "a", "tmp/dropped": "b", "etc/c": "c"})
	must(t, os.Symlink("/etc", root+"/usr/out"))
	first := read(root)
	wantFiles(t, first.Files, map[string]string{"/usr/bin/a": "a", "/etc/c": "c"})
	wantFiles(t, read(root+"/usr").Files, map[string]string{root + "/usr/bin/a": "a"})
	if again := read(root); again.ID != first.ID {
		t.Errorf("the same folder is %v and %v", first.ID, again.ID)
	}
	must(t, os.Rename(root+"/etc/c", root+"/etc/d"))
	if read(root).Version == first.Version {
		t.Error("a changed folder has the same version")
	}
}

func FuzzDeb(f *testing.F) {
	for _, packer := range []string{"cat", "gzip", "xz"} {
		f.Add(debOf(tool(f, tarOf("./control", control), packer), tool(f, tarOf("../a", "b"), packer)))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		p, err := Deb(bytes.NewReader(data), sha)
		if err != nil {
			return
		}
		for _, file := range p.Files {
			if !strings.HasPrefix(file.Name, "/") || strings.Contains(file.Name, "/../") || len(file.Digests) != 1 {
				t.Errorf("got the file %q with %x", file.Name, file.Digests)
			}
		}
	})
}
