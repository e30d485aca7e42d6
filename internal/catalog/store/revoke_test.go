package store_test

import (
	"crypto"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"example.com/dendro/internal/catalog"
	"example.com/dendro/internal/catalog/store"
)

func TestRevocationInAnyOrder(t *testing.T) {
	adding := func(p *catalog.Package) func(shelf) { return func(s shelf) { s.add(store.Local, p) } }
	revoking := func(name, version string) func(shelf) {
		return func(s shelf) { ok(t, s.RevokePackage(name, version)) }
	}
	steps := []func(shelf){
		adding(deb("xz 4", "/xz=xz4", "/old=old")),
		adding(deb("xz 5", "/xz=backdoor", "/same=same", "/old=old", "/named=named", "/empty=", "/var/lib/dpkg/info/xz.postinst=script")),
		adding(deb("xz 5 arm64", "/xz=arm backdoor")),
		adding(deb("xz 6", "/xz=xz6", "/same=same", "/named=named")),
		adding(deb("last 1", "/last=last1")), adding(deb("last 2", "/last=last2")),
		adding(pack(catalog.RPM, "r 0:1-1", "/r=r")),
		adding(pack(catalog.Image, "good:1 sha256:1", "/xz=backdoor", "/base=base")),
		adding(pack(catalog.Image, "bad:1 sha256:2", "/miner=miner", "/base=base", "/xz=xz6")),
		revoking("xz", "5"), revoking("last", "2"), revoking("r", "1-1"), revoking("bad:1", "sha256:2"),
		func(s shelf) { ok(t, s.RevokeDigest(hashOf(crypto.SHA1, "named"))) },
	}
	random := rand.New(rand.NewPCG(1, 4))
	var sums [][32]byte
	for round := range 8 {
		s := newShelf(t)
		for _, step := range steps {
			step(s)
		}
		v := s.view()
		for content, want := range map[string]store.Status{
			"backdoor": store.Revoked, "arm backdoor": store.Revoked, "script": store.Revoked, "named": store.Revoked, "r": store.Revoked, "miner": store.Revoked,
			"same": store.Shipped, "xz6": store.Shipped, "base": store.Shipped, "": store.Shipped, "last1": store.Shipped, "xz4": store.Outdated, "old": store.Outdated,
		} {
			for _, h := range bothHashes {
				if f, err := v.Judge(store.AlgorithmName(h), hashOf(h, content), []byte("/tmp/x")); err != nil || f.Status != want {
					t.Errorf("round %d: %q under %v is %v (%v), want %v", round, content, h, f.Status, err, want)
				}
			}
		}
		s.expect("/xz=backdoor: revoked xz 5", "/xz=xz4: outdated xz 4 < 6", "/same=same: shipped xz 6")
		if got := len(v.Revoked()); got != 14 {
			t.Errorf("round %d lists %d revoked digests, want 14", round, got)
		}
		ok(t, v.Close())
		sums = append(sums, v.RevokedSum())
		if slices.Reverse(steps); round > 0 {
			random.Shuffle(len(steps), func(i, j int) { steps[i], steps[j] = steps[j], steps[i] })
		}
	}
	if len(slices.Compact(sums)) != 1 || sums[0] == [32]byte{} {
		t.Errorf("one set of revoked digests has the sums %x", sums)
	}
}

func TestADigestThatNoPackageHasCanBeRevoked(t *testing.T) {
	s := newShelf(t)
	evil := hashOf(crypto.SHA512, "evil")
	ok(t, s.RevokeDigest(evil))
	v := s.view()
	f, err := v.Judge("sha512", evil, []byte("/x"))
	if list := fmt.Sprint(v.Revoked()); err != nil || f.Status != store.Revoked || list != fmt.Sprintf("[sha512:%x]", evil) {
		t.Errorf("got %v, %v and the list %s", f.Status, err, list)
	}
	refused(t, s.RevokeDigest(evil[:5]), "5 bytes")
	refused(t, s.RevokeDigest(digest("")), "empty file")
	refused(t, s.RevokePackage("a", ""), "version")
}

func TestRevocationReachesTheBoot(t *testing.T) {
	s := newShelf(t)
	s.add(store.Local,
		deb("linux 1", "/boot/1=one=pe1"), deb("linux-unsigned 1", "/boot/1=bare=pe1"), deb("linux 2", "/boot/2=two=pe2"), deb("linux 3", "/boot/3=three=pe3=inner3"),
		deb("shim 1", "/shim=shim=pe4"), deb("shim 2", "/shim=signed again=pe4"))
	shipped := func() (names []string) {
		v := s.view()
		defer v.Close()
		for _, name := range []string{"pe1", "pe2", "pe3", "inner3", "pe4", "one", "other"} {
			is, err := v.Shipped(digest(name))
			if ok(t, err); is {
				names = append(names, name)
			}
		}
		return names
	}
	if got := shipped(); !slices.Equal(got, []string{"pe1", "pe2", "pe3", "inner3", "pe4"}) {
		t.Errorf("shipped at first: %v", got)
	}
	ok(t, s.RevokeDigest(digest("one")))
	ok(t, s.RevokePackage("linux", "2"))
	ok(t, s.RevokeDigest(digest("pe3")))
	ok(t, s.RevokePackage("shim", "1"))
	if got := shipped(); !slices.Equal(got, []string{"pe4"}) {
		t.Errorf("shipped after the revocations: %v", got)
	}
	s.expect("/boot/3=three: revoked linux 3")

	var left []string
	ok(t, s.view().Each(func(id catalog.ID, f catalog.File) error {
		left = append(left, id.Name+id.Version+f.Name)
		return nil
	}))
	if got := strings.Join(left, " "); got != "linux-unsigned1/boot/1 shim2/shim" {
		t.Errorf("Each visits %s", got)
	}
}

func FuzzParseDigest(f *testing.F) {
	hex := fmt.Sprintf("%x", digest("a"))
	for _, seed := range []string{"", hex, "SHA256:" + hex + "\r\n", "sha1:" + hex, hex[:40], hex + "0", "md5:" + hex[:32], "sha256:"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		d, err := store.ParseDigest(text)
		if plain := strings.ToLower(strings.TrimSpace(text)); err == nil && d.String() != plain && d.String() != d.Algorithm+":"+plain {
			t.Errorf("%q was read as %v", text, d)
		}
	})
}
