package store_test

import (
	"bytes"
	"crypto"
	"fmt"
	"slices"
	"strings"
	"testing"

	"example.com/dendro/internal/catalog"
	"example.com/dendro/internal/catalog/store"
)

func TestEachRowOfTheTable(t *testing.T) {
	s := newShelf(t)
	s.add(store.Local,
		deb("coreutils 9", "/bin/true=true", "/bin/ls=ls"), deb("ssh 1", "/usr/sbin/sshd=sshd"),
		deb("ssl 1", "/lib/libssl.so=ssl1"), deb("ssl 2", "/lib/libssl.so=ssl2"), deb("xz 5", "/usr/bin/xz=xz"))
	ok(t, s.RevokeDigest(digest("xz")))
	s.expect(
		"/usr/bin/true=true: shipped coreutils 9",
		"/tmp/copy=true: shipped coreutils 9",
		"/usr/sbin/sshd=true: changed coreutils 9 of ssh",
		"/usr/bin/ls=true: changed coreutils 9 of coreutils",
		"/usr/sbin/sshd=ssl1: changed ssl 1 of ssh",
		"/usr/lib/libssl.so=ssl1: outdated ssl 1 < 2",
		"/opt/libssl.so=ssl1: outdated ssl 1 < 2",
		"/usr/lib/libssl.so=ssl2: shipped ssl 2",
		"/usr/bin/xz=xz: revoked xz 5",
		"/usr/sbin/sshd=xz: revoked xz 5",
		"/tmp/x=xz: revoked xz 5",
		"/usr/sbin/sshd=evil: unknown of ssh",
		"/tmp/evil=evil: unknown")
}

func TestEverySpellingOfANameIsKnown(t *testing.T) {
	s := newShelf(t)
	s.add(store.Local, deb("a 1", "/sbin/my tool=tool", "/usr/lib64/ld.so=ld"), deb("b 1", "/bin/true=true"))
	for _, name := range []string{
		"/sbin/my tool", "/usr/sbin/my_tool", "/usr/sbin/my_tool_(deleted)", "/sbin/my tool (deleted)",
		"sbin/my_tool", "./usr/sbin/my_tool", "//usr/bin/../sbin/my_tool",
	} {
		s.expect(name+"=tool: shipped a 1", name+"=true: changed b 1 of a")
	}
	s.expect("/lib64/ld.so=true: changed b 1 of a", "/usr/local/sbin/my_tool=true: shipped b 1", "=true: shipped b 1")
}

func TestOrdinaryRenamesAreNotChanges(t *testing.T) {
	s := newShelf(t)
	s.add(store.Local,
		deb("coreutils 9", "/bin/cat=cat", "/bin/true=true", "/var/lib/dpkg/tmp.ci/preinst=script1"),
		deb("login 1", "/bin/login=login", "/usr/bin/sudo=sudo", "/usr/share/completions/sudo=completion", "/var/lib/dpkg/tmp.ci/preinst=script2"),
		deb("busybox 1", "/bin/busybox=busybox"), deb("klibc 2", "/usr/lib/klibc/bin/cat=small cat"), deb("dash 1", "/bin/dash=dash"),
		deb("initramfs-tools 1", "/usr/share/initramfs-tools/init=init"), deb("diverter 1", "/bin/cat=wrapper"),
		pack(catalog.Image, "app:1 sha256:1", "/bin/sh=other shell", "/init=s6", "/bin/login=image login"))
	s.expect(
		"/usr/bin/cat=busybox: shipped busybox 1",
		"/usr/bin/cat=small cat: shipped klibc 2",
		"/usr/bin/sh=dash: shipped dash 1",
		"/init=init: shipped initramfs-tools 1",
		"/usr/bin/cat=wrapper: shipped diverter 1",
		"/usr/bin/cat=cat: shipped coreutils 9",
		"/usr/bin/cat.distrib=cat: shipped coreutils 9",
		"/var/lib/dpkg/tmp.ci/preinst=script1: shipped coreutils 9",
		"/var/lib/dpkg/tmp.ci/preinst=true: shipped coreutils 9",
		"/var/lib/dpkg/tmp.ci/preinst=evil: unknown",

		"/usr/bin/login=busybox: changed busybox 1 of login",
		"/usr/bin/login=dash: changed dash 1 of login",
		"/usr/bin/true=small cat: changed klibc 2 of coreutils",
		"/usr/bin/sudo=init: changed initramfs-tools 1 of login",
		"/usr/bin/sudo=completion: changed login 1 of login",
		"/usr/bin/sudo=script1: changed coreutils 9 of login",
		"/init=true: changed coreutils 9 of app:1")
}

func TestOutdatedInAnyOrderOfAdding(t *testing.T) {
	type addition struct {
		source string
		*catalog.Package
	}
	additions := []addition{
		{"main", deb("ssl 3.9-1", "/lib/ssl=old", "/lib/same=same", "/lib/back=back")},
		{"security", deb("ssl 3.10~rc1-1", "/lib/ssl=rc")},
		{"security", deb("ssl 3.10-1", "/lib/ssl=new", "/lib/moved=same", "/lib/back=back")},
		{"backports", deb("ssl 4-1", "/lib/ssl=backport")},
		{"vendor", deb("ssl 1:0-1", "/lib/ssl=vendor")},
		{"main", deb("ssl 3.9-1 arm64", "/lib/ssl=arm")},
		{"main", deb("tz 1 amd64", "/tz=tz1")},
		{"main", deb("tz 2 all", "/tz=tz2")},
		{"main", deb("lib 1", "/lib/a=bundled")},
		{"main", deb("lib 2", "/lib/a=lib2")},
		{"vendor", deb("bundle 1", "/opt/a=bundled")},
		{"vendor", pack(catalog.RPM, "r 1.10-1", "/r=r10")},
		{"vendor", pack(catalog.RPM, "r 1.9-1", "/r=r9")},
	}
	for range 2 {
		s := newShelf(t)
		sources := map[string]int64{}
		for name, family := range map[string]string{"main": "debian", "security": "debian", "backports": "", "vendor": ""} {
			sources[name] = s.source(listing(name, family, day))
		}
		for _, a := range additions {
			s.add(sources[a.source], a.Package)
		}
		s.expect(
			"/lib/ssl=old: outdated ssl 3.9-1 < 3.10-1", "/lib/ssl=rc: outdated ssl 3.10~rc1-1 < 3.10-1",
			"/lib/ssl=new: shipped ssl 3.10-1", "/lib/same=same: shipped ssl 3.10-1", "/lib/back=back: shipped ssl 3.10-1",
			"/lib/ssl=backport: shipped ssl 4-1", "/lib/ssl=arm: shipped ssl 3.9-1", "/tz=tz1: outdated tz 1 < 2",
			"/lib/a=bundled: shipped bundle 1", "/r=r9: outdated r 1.9-1 < 1.10-1")
		slices.Reverse(additions)
	}
}

func TestTheLastImageOfATagIsCurrent(t *testing.T) {
	s := newShelf(t)
	first, second := pack(catalog.Image, "app:1 sha256:f", "/app=one"), pack(catalog.Image, "app:1 sha256:0", "/app=two")
	s.add(store.Local, first, second, pack(catalog.Image, "app:2 sha256:9", "/app=three"))
	s.expect("/app=one: outdated app:1 sha256:f < sha256:0", "/app=two: shipped app:1 sha256:0")
	before := s.generation()
	s.add(store.Local, first)
	s.expect("/app=one: shipped app:1 sha256:f", "/app=two: outdated app:1 sha256:0 < sha256:f")
	if s.generation() == before {
		t.Error("a tag went back within one generation")
	}
}

func TestOnlyAWholeDigestOfItsAlgorithmMatches(t *testing.T) {
	s := newShelf(t)
	s.add(store.Local, deb("a 1", "/a=a"))
	v := s.view()
	almost := digest("a")
	almost[31] ^= 1
	for _, d := range []store.Digest{
		{"sha256", almost}, {"sha256", digest("a")[:20]}, {"sha256", nil}, {"sm3", digest("a")}, {"", digest("a")}, {"sha256", hashOf(crypto.SHA1, "a")},
	} {
		for _, name := range []string{"/a", "/b"} {
			if f, err := v.Judge(d.Algorithm, d.Digest, []byte(name)); err != nil || f.Status != store.Unknown {
				t.Errorf("%s:%x as %s is %v, %v", d.Algorithm, d.Digest, name, f.Status, err)
			}
		}
	}
	if !v.Has("sha1") || v.Has("sha512") {
		t.Error("the view is wrong about its algorithms")
	}
}

func TestNamesWithOneKeyStayApart(t *testing.T) {
	seen := map[string]string{}
	for i := 0; ; i++ {
		name := fmt.Sprint("/", i)
		key := string(digest(name)[:4])
		if other := seen[key]; other != "" {
			s := newShelf(t)
			s.add(store.Local, deb("a 1", name+"=a", "/b=b"))
			s.expect(name+"=b: changed a 1 of a", other+"=b: shipped a 1")
			return
		}
		seen[key] = name
	}
}

func TestARowGivesTheItemBackAfterGrowth(t *testing.T) {
	s := newShelf(t)
	var files []string
	for i := range 40 { // More than two batches.
		files = append(files, fmt.Sprintf("/bin/%d\xff=%d", i, i/2))
	}
	s.add(store.Local, deb("a 1", files...))
	then := s.view()
	s.add(store.Local, deb("a 2", files...))
	now := s.view()
	for i := range files {
		for folder, same := range map[string]bool{"/usr/bin/": true, "/bin/": false, "/tmp/": false} {
			want, name := digest(fmt.Sprint(i/2)), fmt.Appendf(nil, "%s%d\xff", folder, i)
			f, err := then.Judge("sha256", want, name)
			ok(t, err)
			got, gotName, err := now.Item(f.Row, "sha256")
			if err != nil || !bytes.Equal(got, want) || f.SameName != same || same && !bytes.Equal(gotName, name) {
				t.Fatalf("%q came back as %q %x (%+v, %v)", name, gotName, got, f, err)
			}
		}
	}
	_, _, err := now.Item(81, "sha256")
	refused(t, err, "no file 81")
	_, _, err = now.Item(1, "md5")
	refused(t, err, "md5")
}

func FuzzNormal(f *testing.F) {
	for _, seed := range []string{"", "bin/a b", "/lib/../..//x (deleted)", "/bin"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, name string) {
		normal := store.Normal(name)
		if normal[0] != '/' || strings.Contains(normal, " ") || strings.Contains(normal, "//") || strings.HasPrefix(normal, "/bin/") {
			t.Errorf("%q became %q", name, normal)
		}
	})
}
