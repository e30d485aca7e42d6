//go:build linux

package policybuild

import (
	"bytes"
	"crypto"
	"crypto/sha256"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"example.com/dendro/internal/catalog"
	"example.com/dendro/internal/catalog/store"
	"example.com/dendro/internal/testkit/ocitest"
	"example.com/dendro/internal/testkit/rpmtest"
	"example.com/dendro/validator/policy"
)

func shippedFile(name, content string) catalog.File {
	sum := sha256.Sum256([]byte(content))
	return catalog.File{Name: name, Digests: [][]byte{sum[:]}, Script: strings.HasPrefix(name, "/var/")}
}

func shippedPackage(kind catalog.Kind, name, version string, files ...catalog.File) *catalog.Package {
	return &catalog.Package{ID: catalog.ID{Kind: kind, Name: name, Version: version, Arch: "amd64"}, Files: files}
}

func newCatalog(t *testing.T, packages ...*catalog.Package) (*store.Store, string) {
	file := filepath.Join(t.TempDir(), "catalog.db")
	s, err := store.Create(file, nil)
	check(t, err)
	t.Cleanup(func() { s.Close() })
	for _, p := range packages {
		check(t, s.Add(store.Local, p))
	}
	return s, file
}

func TestRPMAndImage(t *testing.T) {
	r, l := newRig(t, Options{Excludes: []string{"/srv/"}}), ocitest.NewLayout(t, t.TempDir())
	file := rpmtest.Build(t, t.TempDir(), rpmtest.Package{Name: "tool", Files: map[string]string{"/sbin/tool": "tool\n"}, Sections: "%post\necho\n"})
	if !IsRPM(file) || IsCatalog(file) {
		t.Error("the package is not known for one")
	}
	check(t, r.AddRPMs(t.Context(), []string{file}))
	image := l.Image("linux/amd64", l.Layer(ocitest.Entry{Name: "app", Content: "old"}, ocitest.Entry{Name: "srv/x"}), l.Layer(ocitest.Entry{Name: "app", Content: "new"}))
	check(t, r.AddImage(t.Context(), l.Tag("1", image), nil))
	r.want(policy.Listed, "/sbin/tool", "tool\n", "/usr/sbin/tool", "tool\n", "/app", "new")
	r.want(policy.Changed, "/app", "old")
	if r.Names() != 3 {
		t.Errorf("%d names are listed", r.Names())
	}
}

func TestCatalog(t *testing.T) {
	s, file := newCatalog(t,
		shippedPackage(catalog.Deb, "a.b", "1", shippedFile("/bin/a", "a1"), shippedFile("/bin/same", "same")),
		shippedPackage(catalog.Deb, "a.b", "2", shippedFile("/bin/a", "a2"), shippedFile("/bin/same", "same"), shippedFile("/opt/bad", "bad")),
		shippedPackage(catalog.Deb, "a.b", "3", shippedFile("/bin/a", "a3"), shippedFile("/var/lib/dpkg/info/a.b.preinst", "script")),
		shippedPackage(catalog.RPM, "r", "1-1", shippedFile("/opt/a b", "space"), shippedFile("/var/tmp/rpm-tmp.r.post", "scriptlet")))
	check(t, s.RevokePackage("a.b", "1"))
	check(t, s.RevokeDigest(shippedFile("", "bad").Digests[0]))
	r := newRig(t, Options{})
	check(t, r.AddRoot(t.Context(), tree(t, map[string]string{"usr/bin/a": "a1", "usr/bin/copy": "bad", "etc/own": "own"})))
	check(t, r.AddCatalog(t.Context(), file))
	r.want(policy.Listed, "/bin/a", "a2", "/usr/bin/a", "a2", "/usr/bin/a", "a3", "/usr/bin/same", "same", "/opt/a_b", "space", "/etc/own", "own",
		"/var/lib/dpkg/info/a.b.preinst", "script", "/var/lib/dpkg/info/a.b:amd64.preinst", "script", "/var/lib/dpkg/tmp.ci/preinst", "script")
	r.want(policy.Changed, "/usr/bin/a", "a1")
	r.want(policy.New, "/opt/bad", "bad", "/usr/bin/copy", "bad", "/var/tmp/rpm-tmp.r.post", "scriptlet")

	info, err := os.Stat(file)
	check(t, err)
	for cause, o := range map[string]Options{"give --algorithm sha256": {Algorithms: []crypto.Hash{crypto.SHA1}}, "would overwrite": {Output: info}} {
		if err := newRig(t, o).AddCatalog(t.Context(), file); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("got %v, want %q", err, cause)
		}
	}
}

func TestSpillingChangesNoPolicy(t *testing.T) {
	random, p := rand.New(rand.NewPCG(1, 2)), shippedPackage(catalog.Folder, "f", "1")
	for range 600 {
		p.Files = append(p.Files, shippedFile(fmt.Sprint([]string{"/bin/", "/usr/bin/", "/opt/a "}[random.IntN(3)], random.IntN(60)), fmt.Sprint(random.IntN(4))))
	}
	_, file := newCatalog(t, p)
	var want, got bytes.Buffer
	plain, spilled := newRig(t, Options{}), newRig(t, Options{})
	check(t, plain.addPackage(p))
	check(t, plain.Write(&want))

	temporary := t.TempDir()
	t.Setenv("TMPDIR", temporary)
	spilled.shipped.limit = 1000
	check(t, spilled.AddCatalog(t.Context(), file))
	check(t, spilled.Write(&got))
	spilled.Close()
	left, _ := os.ReadDir(temporary)
	if got.String() != want.String() || spilled.Names() != plain.files.names() || len(spilled.shipped.ends) < 20 || len(left) > 0 {
		t.Errorf("after %d runs, with %d files left, the policy is\n%s\nwant\n%s", len(spilled.shipped.ends), len(left), &got, &want)
	}
}
