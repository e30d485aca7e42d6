package update

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"example.com/dendro/internal/catalog/rpm"
	"example.com/dendro/internal/catalog/store"
	"example.com/dendro/internal/testkit/rpmtest"
)

// publishRPMs writes a repository without repomd.xml.asc. With a key, its packages are signed.
func (r *rig) publishRPMs(name string, key *rpmtest.Key, packages ...rpmtest.Package) (files []string) {
	dir := filepath.Join(r.folder, name)
	r.must(os.MkdirAll(dir, 0o700))
	for _, p := range packages {
		files = append(files, rpmtest.Build(r.T, dir, p))
	}
	if key != nil {
		key.SignPackages(r.T, files...)
	}
	rpmtest.Index(r.T, dir, rpmtest.Date)
	return files
}

func (r *rig) trustRPMs(key *rpmtest.Key, names ...string) {
	for _, name := range names {
		r.trust(RPMSource(rpm.Config{URL: r.url + "/" + name, Keyring: key.Public}, false))
	}
}

func rpmOf(name, version, release string) rpmtest.Package {
	return rpmtest.Package{Name: name, Version: version, Release: release, Files: map[string]string{"/usr/bin/" + name: name + " " + version}}
}

func TestARepositoryOfUpdatesReplacesOnlyItsOwnRelease(t *testing.T) {
	t.Parallel()
	r, key := newRig(t), rpmtest.NewKey(t, "ed25519", "never")
	r.publishRPMs("release", key, rpmOf("a", "1", "1.el9"))
	r.publishRPMs("updates", key, rpmOf("a", "2", "1.el9_1"))
	r.publishRPMs("next", key, rpmOf("a", "3", "1.el10"))
	r.trustRPMs(key, "release", "updates", "next")
	r.update(ran("/usr/bin/a", "a 1"))
	r.wantStatus("/usr/bin/a", "a 1", store.Outdated)
	r.wantStatus("/usr/bin/a", "a 2", store.Shipped)
}

func TestAScriptletIsFoundByItsDigest(t *testing.T) {
	t.Parallel()
	r, key := newRig(t), rpmtest.NewKey(t, "ed25519", "never")
	r.publishRPMs("os", key, rpmtest.Package{Name: "a", Sections: "%post\necho a\n"}, rpmtest.Package{Name: "b", Sections: "%post\necho b\n"})
	r.trustRPMs(key, "os")
	result := r.update(ran("/var/tmp/rpm-tmp.Zx81Qa", "echo b", "/var/tmp/rpm-tmp.000000", "echo evil"))
	if len(result.Added) != 1 || len(result.Unknown) != 1 {
		t.Errorf("got %+v", result)
	}
	r.wantStatus("/var/tmp/rpm-tmp.Zx81Qa", "echo b", store.Shipped)
}

func TestAnUnsignedIndexVouchesForNothing(t *testing.T) {
	t.Parallel()
	r, key := newRig(t), rpmtest.NewKey(t, "ed25519", "never")
	own := r.publishRPMs("os", nil, rpmOf("own", "1", "1"), rpmOf("evil", "1", "1"))[0]
	r.publishRPMs("os", key, rpmOf("a", "1", "1"))
	_, err := r.add(Request{Inputs: []string{own}})
	r.must(err)
	r.trustRPMs(key, "os")
	if wanted, err := r.store.Wanted([]string{"own"}); err != nil || len(wanted) != 1 {
		t.Errorf("a package of the operator's counts as the repository's: %v, %v", wanted, err)
	}
	r.must(r.store.RevokePackage("a", "1-1"))
	_, err = Update(t.Context(), r.store, []Machine{ran("/usr/bin/evil", "evil 1")}, r.options)
	if err == nil || !strings.Contains(err.Error(), "the package has no signature") {
		t.Errorf("got %v", err)
	}
	r.wantStatus("/usr/bin/evil", "evil 1", store.Unknown)
	r.wantStatus("/usr/bin/a", "a 1", store.Revoked)

	r.must(os.Remove(filepath.Join(r.folder, "os", "a-1-1.rpm")))
	rpmtest.Index(t, filepath.Join(r.folder, "os"), rpmtest.Date)
	r.update()
	r.wantStatus("/usr/bin/a", "a 1", store.Revoked)
}

func TestASignedRPMIndexCannotGoBack(t *testing.T) {
	t.Parallel()
	r, key := newRig(t), rpmtest.NewKey(t, "ed25519", "never")
	dir := filepath.Dir(r.publishRPMs("os", nil, rpmOf("a", "1", "1"))[0])
	r.trustRPMs(key, "os")
	key.SignIndex(t, dir)
	r.update()

	rpmtest.Index(t, dir, rpmtest.Date.AddDate(0, 0, -1))
	key.SignIndex(t, dir)
	if _, err := Update(t.Context(), r.store, nil, r.options); !errors.Is(err, store.ErrOlderIndex) {
		t.Errorf("with an older index: %v", err)
	}
	// Naming the repository again does not forget that it was signed.
	rpmtest.Index(t, dir, rpmtest.Date.AddDate(0, 0, 1))
	_, err := r.add(Request{Sources: []store.Source{RPMSource(rpm.Config{URL: r.url + "/os/", Keyring: key.Public}, false)}})
	if err == nil || !strings.Contains(err.Error(), "no signature") {
		t.Errorf("without the signature: %v", err)
	}
}
