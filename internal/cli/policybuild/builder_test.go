//go:build linux

package policybuild

import (
	"bytes"
	"compress/gzip"
	"crypto/md5"
	"crypto/sha256"
	"encoding/pem"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"example.com/dendro/internal/cli/load"
	"example.com/dendro/sml"
	"example.com/dendro/sml/imalog"
	"example.com/dendro/validator/policy"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// tree makes files from their content, or links from "-> TARGET".
func tree(t *testing.T, files map[string]string) string {
	root := t.TempDir()
	for name, content := range files {
		file := filepath.Join(root, name)
		check(t, os.MkdirAll(filepath.Dir(file), 0o755))
		if target, isLink := strings.CutPrefix(content, "-> "); isLink {
			check(t, os.Symlink(target, file))
		} else {
			check(t, os.WriteFile(file, []byte(content), 0o644))
		}
	}
	return root
}

// rig is a builder that keeps its warnings.
type rig struct {
	*Builder
	t        *testing.T
	warnings string
}

func newRig(t *testing.T, o Options) *rig {
	r := &rig{t: t}
	o.Warn = func(_ Warning, text string) { r.warnings += text + "\n" }
	var err error
	r.Builder, err = New(o)
	check(t, err)
	return r
}

func (r *rig) addLog(data []byte) error {
	in, err := load.Parse(data, load.Logs)
	check(r.t, err)
	return r.AddLog(in)
}

func (r *rig) judge() *policy.Judge {
	var out bytes.Buffer
	check(r.t, r.Write(&out))
	p, err := policy.Parse(out.Bytes(), nil)
	check(r.t, err)
	return p.NewJudge()
}

// want judges files, given as a name and a content, by the policy as it is written.
func (r *rig) want(outcome policy.Outcome, files ...string) {
	r.t.Helper()
	for j := r.judge(); len(files) > 0; files = files[2:] {
		sum := sha256.Sum256([]byte(files[1]))
		got, err := j.Judge(sml.RecordItem(imalog.NewRecord("sha256", sum[:], files[0])), nil, nil)
		if got != outcome || err != nil {
			r.t.Errorf("%q: got %v, %v; want %v", files[0], got, err, outcome)
		}
	}
}

func TestRoot(t *testing.T) {
	root := tree(t, map[string]string{
		"bin": "-> usr/bin", "usr/bin/ls": "ls", "usr/bin/a b\xff\n\"😀": "odd", "usr/bin/out": "-> /etc/passwd", "etc/fstab": "fs",
		"tmp/x": "x", "proc/x": "x", "etc/machine-id": "1", "srv/dendro-epoch": "", "policy.json": "",
	})
	check(t, os.Link(root+"/usr/bin/ls", root+"/usr/bin/dir"))
	check(t, syscall.Mkfifo(root+"/pipe", 0o644))
	output, err := os.Stat(root + "/policy.json")
	check(t, err)
	var done, total int64
	r := newRig(t, Options{Volatile: true, Output: output, Progress: func(d, t int64) { done, total = d, t }})
	check(t, r.AddRoot(t.Context(), root))
	r.want(policy.Listed, "/usr/bin/ls", "ls", "/usr/bin/dir", "ls", "/usr/bin/a b\xff\n\"😀", "odd", "/root/etc/fstab", "fs")
	r.want(policy.Excluded, "/etc/machine-id", "1", "boot_aggregate", "", "/var/lib/dendro/dendro-epoch", "",
		"/var/log/journal/83c2a4a1d6d24bffbb1d936843e8b1c8/system.journal", "")
	r.want(policy.New, "/bin/ls", "ls", "/usr/bin/out", "", "/tmp/x", "x", "/proc/x", "x", "/srv/dendro-epoch", "", "/policy.json", "",
		"/dev/shm/x", "", "/memfd:x", "", "/etc/machine-id.sh", "", "/var/log/x/y.log", "", "/var/log/x", "")
	if done != 9 || total != 9 || r.warnings != "" {
		t.Errorf("got progress %d of %d, want 9 of 9; warnings: %s", done, total, r.warnings)
	}
}

func TestUnreadableAndPseudo(t *testing.T) {
	r := newRig(t, Options{})
	check(t, r.run(t.Context(), []job{{path: t.TempDir() + "/gone", optional: true}}))
	if err := r.enter("/proc", "/srv/jail/proc", ""); err == nil || !strings.Contains(r.warnings, "gone: no such file") || !strings.Contains(r.warnings, "pseudo") {
		t.Errorf("got %v and the warnings %s", err, r.warnings)
	}
}

func cpioEntry(name, content string, inode, links int) string {
	pad := func(s string) string { return s + "\x00\x00\x00"[:-len(s)&3] }
	return pad(fmt.Sprintf("070701%08x%08x%016x%08x%08x%08x%032x%08x%08x%s\x00", inode, 0o100755, 0, links, 0, len(content), 0, len(name)+1, 0, name)) + pad(content)
}

func TestInitrd(t *testing.T) {
	trailer := cpioEntry("TRAILER!!!", "", 0, 1)
	var packed bytes.Buffer
	z := gzip.NewWriter(&packed)
	fmt.Fprint(z, cpioEntry("usr/bin/sh", "", 1, 2), cpioEntry("usr/bin/busybox", "box", 1, 2), cpioEntry("./init", "#!", 2, 1), trailer)
	check(t, z.Close())
	image := cpioEntry("microcode", "early", 1, 2) + trailer + "\x00\x00\x00\x00" + packed.String() + cpioEntry("late", "late", 1, 1)
	r := newRig(t, Options{})
	check(t, r.AddRoot(t.Context(), tree(t, map[string]string{"etc/x": "", "boot/initrd.img-1": image, "boot/initrd.img-2": "noise"})))
	r.want(policy.Listed, "/microcode", "early", "/usr/bin/sh", "box", "/usr/bin/busybox", "box", "/init", "#!", "/late", "late", "/boot/initrd.img-1", image)
	if strings.Count(r.warnings, "\n") != 1 || !strings.Contains(r.warnings, "initrd.img-2: not a cpio") {
		t.Errorf("got the warnings %s", r.warnings)
	}
}

func TestDeb(t *testing.T) {
	root := tree(t, map[string]string{
		"DEBIAN/control": "Package: p\nVersion: 1\nArchitecture: all\nMaintainer: none\nDescription: none\n",
		"bin/a b":        "a", "usr/bin/c": "c", "usr/bin/link": "-> c",
	})
	check(t, os.Link(root+"/usr/bin/c", root+"/usr/bin/d"))
	for _, compression := range []string{"none", "gzip", "xz", "zstd"} {
		deb := filepath.Join(t.TempDir(), "package")
		if out, err := exec.Command("dpkg-deb", "-Z"+compression, "--build", root, deb).CombinedOutput(); err != nil {
			t.Fatalf("%v: %s", err, out)
		}
		r := newRig(t, Options{})
		check(t, r.AddDebs(t.Context(), []string{deb}))
		r.want(policy.Listed, "/bin/a b", "a", "/usr/bin/a b", "a", "/usr/bin/c", "c", "/usr/bin/d", "c")
		r.want(policy.New, "/bin/c", "c", "/usr/bin/link", "")
		info, err := os.Stat(deb)
		check(t, err)
		check(t, os.Truncate(deb, info.Size()-20))
		if err := r.AddDebs(t.Context(), []string{deb}); !IsDeb(deb) || err == nil {
			t.Errorf("%s: a package that was cut short gave %v", compression, err)
		}
	}
}

func TestDpkg(t *testing.T) {
	r := newRig(t, Options{})
	check(t, r.AddDpkg(t.Context(), tree(t, map[string]string{
		"bin": "-> /usr/bin", "usr/bin/ls": "ls", "usr/bin/cp": "altered", "usr/bin/mv": "q's", "usr/bin/mv.real": "mv", "usr/bin/stray": "",
		"var/lib/dpkg/diversions":           "/bin/mv\n/bin/mv.real\nq\n",
		"var/lib/dpkg/info/q.list":          "/bin/mv\n",
		"var/lib/dpkg/info/p:amd64.list":    "/.\n/bin\n/bin/ls\n/bin/cp\n/bin/mv\n/bin/gone\n",
		"var/lib/dpkg/info/p:amd64.md5sums": fmt.Sprintf("%x  bin/ls\n%x  bin/cp\n%x  bin/mv\n", md5.Sum([]byte("ls")), md5.Sum([]byte("cp")), md5.Sum([]byte("mv"))),
	})))
	r.want(policy.Listed, "/usr/bin/ls", "ls", "/usr/bin/cp", "altered", "/usr/bin/mv", "q's", "/usr/bin/mv.real", "mv")
	r.want(policy.New, "/bin/ls", "ls", "/usr/bin/stray", "")
	if strings.Count(r.warnings, "differs") != 1 || !strings.Contains(r.warnings, "/usr/bin/cp differs") || !strings.Contains(r.warnings, "not there: 1") {
		t.Errorf("got the warnings %s", r.warnings)
	}
}

func TestLog(t *testing.T) {
	log, err := os.ReadFile("../../../testdata/ima/odd/binary_runtime_measurements")
	check(t, err)
	entries, err := imalog.Parse(log)
	check(t, err)
	anchor := sha256.Sum256(nil)
	log, err = imalog.NewRecord("sha256", anchor[:], "/srv/dendro-epoch").AppendBinary(log)
	check(t, err)
	r := newRig(t, Options{})
	check(t, r.addLog(log))
	r.want(policy.New, "/srv/dendro-epoch", "")
	j := r.judge()
	for _, e := range entries {
		item := sml.RecordItem(e.Record)
		if e.Violation {
			item.Class = sml.ClassFile
		}
		if outcome, _ := j.Judge(item, nil, nil); outcome.Passes() == e.Violation {
			t.Errorf("%q is %v; violation: %v", item.Name, outcome, e.Violation)
		}
	}
	if err := r.addLog(bytes.Replace(log, []byte("/init\x00"), []byte("/evil\x00"), 1)); err == nil {
		t.Error("an altered log was accepted")
	}
}

func TestBuffers(t *testing.T) {
	text, err := os.ReadFile("../../../testdata/ima/odd/ec.pem")
	check(t, err)
	block, _ := pem.Decode(text)
	for name, buffer := range map[string][]byte{".ima": block.Bytes, "kexec-cmdline": []byte("ro")} {
		r, sum := newRig(t, Options{}), sha256.Sum256(buffer)
		item := sml.Item{Class: sml.ClassBuffer, Algorithm: "sha256", Digest: sum[:], Name: []byte(name)}
		check(t, r.addItem(item, buffer))
		if outcome, err := r.judge().Judge(item, nil, buffer); outcome != policy.Listed {
			t.Errorf("%s: got %v, %v", name, outcome, err)
		}
	}
}

func TestBar(t *testing.T) {
	var screen strings.Builder
	bar := Bar{Terminal: &screen}
	bar.Update(1<<20, 2<<20)
	bar.Update(1<<20+1, 2<<20)
	bar.Clear()
	const line = "hashing [###############               ]  50% of 2 MiB"
	if want := "\r" + line + "\r" + strings.Repeat(" ", len(line)) + "\r"; screen.String() != want {
		t.Errorf("got %q, want %q", screen.String(), want)
	}
}
