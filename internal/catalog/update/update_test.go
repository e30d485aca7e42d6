package update

import (
	"context"
	"crypto"
	"crypto/sha256"
	"errors"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"example.com/dendro/internal/boot/eventlog"
	"example.com/dendro/internal/catalog"
	"example.com/dendro/internal/catalog/fetch"
	"example.com/dendro/internal/catalog/store"
	"example.com/dendro/internal/testkit/apttest"
)

type packages = []apttest.Package

func TestANameLeadsThroughOneSourceToTheVersionsOfAll(t *testing.T) {
	r := newRig(t)
	r.publish(apttest.Suite{Packages: packages{program("ssl", "1"), program("ls", "1"), program("unused", "1")}})
	r.publish(apttest.Suite{Name: "stable-security", NoContents: true, Packages: packages{program("ssl", "2"), program("ls", "1")}})
	r.trust(r.source("stable", false), r.source("stable-security", false))
	r.wantFetched()
	m := ran("/usr/bin/ssl", "ssl 2", "/usr/bin/ls (deleted)", "ls 1", "/tmp/evil", "evil", "boot_aggregate", "x")
	if result := r.update(m, m); len(result.Added) != 3 || len(result.Unknown) != 1 || result.Unknown[0].Name != "/tmp/evil" {
		t.Errorf("got %+v", result)
	}
	r.wantFetched("ls_1", "ssl_1", "ssl_2")
	r.wantStatus("/usr/bin/ssl", "ssl 2", store.Shipped)

	if result := r.update(m, ran("/usr/bin/ls", "evil")); len(result.Unknown) != 2 || result.Unknown[1].Package != "ls" {
		t.Errorf("got %+v", result)
	}
	r.wantFetched()
}

func TestLaterVersionsOfWhatIsHeldAreFetched(t *testing.T) {
	r := newRig(t)
	r.publish(apttest.Suite{Packages: packages{program("ssl", "1"), program("unused", "1")}})
	r.trust(r.source("stable", false))
	r.update(ran("/usr/bin/ssl", "ssl 1"))
	r.publish(apttest.Suite{Date: apttest.Date.AddDate(0, 0, 1), Packages: packages{program("ssl", "2"), program("unused", "2")}})
	r.update()
	r.wantFetched("ssl_1", "ssl_2")
	r.wantStatus("/usr/bin/ssl", "ssl 1", store.Outdated)
}

func TestASwappedProgramMakesItsNameKnown(t *testing.T) {
	r := newRig(t)
	r.publish(apttest.Suite{Packages: packages{program("true", "1"), program("sshd", "1")}})
	r.trust(r.source("stable", false))
	r.update(ran("/usr/bin/true", "true 1"))
	r.update(ran("/usr/bin/sshd", "true 1"))
	r.wantStatus("/usr/bin/sshd", "true 1", store.Changed)
}

func TestAGoodPackageSparesAFileOfARevokedImage(t *testing.T) {
	r := newRig(t)
	r.publish(apttest.Suite{Packages: packages{program("ls", "1")}})
	r.trust(r.source("stable", false))
	digest := sha256.Sum256([]byte("ls 1"))
	image := &catalog.Package{ID: catalog.ID{Kind: catalog.Image, Name: "app:1", Version: "1"}, Files: []catalog.File{{Name: "/usr/bin/ls", Digests: [][]byte{digest[:]}}}}
	if err := errors.Join(r.store.Add(store.Local, image), r.store.RevokePackage("app:1", "1")); err != nil {
		t.Fatal(err)
	}
	r.wantStatus("/usr/bin/ls", "ls 1", store.Revoked)
	r.update(ran("/usr/bin/ls", "ls 1"))
	r.wantStatus("/usr/bin/ls", "ls 1", store.Shipped)
}

func TestNamesThatNoIndexHas(t *testing.T) {
	for name, want := range map[string]string{
		"/var/lib/dpkg/info/lib1.2.postinst":              "lib1.2",
		"/var/lib/dpkg/info/lib1.2:amd64.prerm":           "lib1.2",
		"/srv/chroot/var/lib/dpkg/info/g++.postrm":        "g++",
		"/tmp/tzdata.config.Ab3_xZ":                       "tzdata",
		"/var/cache/debconf/tmp.ci/tzdata.template.Ab3xZ": "tzdata",
		"/var/cache/apt/archives/git_1%3a2.39_amd64.deb":  "git",
		"/lib/modules/6.1.0-40-amd64/kernel/fs/fuse.ko":   "linux-image-6.1.0-40-amd64",
		"/boot/vmlinuz-6.12.9+bpo-amd64":                  "linux-image-6.12.9+bpo-amd64",
		"/usr/bin/ls.dpkg-new":                            "/usr/bin/ls",
		"/sysroot/usr/bin/ls":                             "/usr/bin/ls",
	} {
		var h hints
		if h.addFile(name); !slices.Contains(append(h.packages, h.files...), want) {
			t.Errorf("%s leads to %q, not to %s", name, h, want)
		}
	}
	for label, want := range map[string]string{
		"/EFI/debian/shimx64.efi":           "shim-signed",
		"/EFI/BOOT/BOOTX64.EFI":             "systemd-boot-efi",
		"(hd0,gpt2)/vmlinuz-6.1.0-40-amd64": "linux-image-6.1.0-40-amd64",
		"/0123abcd/6.1.0-40-amd64/linux":    "linux-image-6.1.0-40-amd64",
		"/EFI/Linux/a-6.8.5-1.x86_64.efi":   "/usr/lib/modules/6.8.5-1.x86_64/vmlinuz-virt.efi",
	} {
		var h hints
		if h.addBoot(label, true); !slices.Contains(append(h.packages, h.files...), want) {
			t.Errorf("%s leads to %q, not to %s", label, h, want)
		}
	}
}

func TestAFirmwareLogLeadsToItsLoaderAndKernel(t *testing.T) {
	r := newRig(t)
	r.publish(apttest.Suite{Packages: packages{program("linux-image-6.1.0-9-amd64", "1"), program("shim-signed", "1"), program("unused", "1")}})
	r.trust(r.source("stable", false))
	log := &eventlog.Log{Banks: []crypto.Hash{crypto.SHA256}}
	for _, file := range []string{`\EFI\debian\shimx64.efi`, `\vmlinuz-6.1.0-9-amd64`} {
		data := append(make([]byte, 32), 4, 4, byte(4+2*len(file)+2), 0) // a device path with one file
		for _, c := range []byte(file + "\x00") {
			data = append(data, c, 0)
		}
		digest := sha256.Sum256(data)
		log.Firmware = append(log.Firmware, eventlog.Event{PCR: 4, Type: 0x80000003, Digests: map[crypto.Hash][]byte{crypto.SHA256: digest[:]}, Data: data})
	}
	firmware, _ := log.Encode()
	result := r.update(Machine{Firmware: firmware}, Machine{Firmware: []byte("junk")})
	if len(result.Unknown) != 2 || result.Unknown[1].Name != "loader /EFI/debian/shimx64.efi" {
		t.Errorf("got %+v", result)
	}
	r.wantFetched("linux-image-6.1.0-9-amd64_1", "shim-signed_1")
}

func TestANamelessScriptIsFoundByItsDigest(t *testing.T) {
	r := newRig(t)
	all := packages{program("a", "1"), program("b", "1"), program("c", "1")}
	for i := range all {
		all[i].Scripts = map[string]string{"preinst": "before " + all[i].Name}
	}
	r.publish(apttest.Suite{Packages: all})
	r.trust(r.source("stable", false))
	const preinst = "/var/lib/dpkg/tmp.ci/preinst"
	r.update(ran(preinst, "before a", "/usr/bin/a", "a 1"))
	r.wantFetched("a_1")

	if result := r.update(ran(preinst, "before c", preinst, "evil")); len(result.Added) != 1 || len(result.Unknown) != 1 {
		t.Errorf("got %+v", result)
	}
	r.wantFetched("b_1", "c_1", "c_1")
	r.wantStatus(preinst, "before c", store.Shipped)
	r.update(ran(preinst, "evil"))
	r.wantFetched()
}

func TestOneMachineCannotSpendAnothersLimit(t *testing.T) {
	r := newRig(t)
	r.publish(apttest.Suite{Packages: packages{program("a", "1"), program("b", "1"), program("c", "1"), program("d", "1")}})
	r.trust(r.source("stable", false))
	r.options.MaxDownload = int64(len(program("a", "1").Deb())) * 3 / 2
	result := r.update(ran("/bin/a", "", "/bin/b", "", "/bin/c", ""), ran("/bin/d", "d 1"))
	if len(result.Added) != 2 || len(result.Skipped) != 2 || result.Downloaded > 2*r.options.MaxDownload {
		t.Errorf("got %+v", result)
	}
	r.wantStatus("/bin/d", "d 1", store.Shipped)
}

func TestAnotherAlgorithmFetchesNothing(t *testing.T) {
	r := newRig(t)
	r.publish(apttest.Suite{Packages: packages{program("a", "1")}})
	r.trust(r.source("stable", false))
	m := ran("/bin/a", "a 1")
	m.Items[0].Algorithm = "sm3"
	if result := r.update(m); len(result.Unhashed) != 1 {
		t.Errorf("got %+v", result)
	}
	r.wantFetched()
}

func TestAnInterruptedUpdateKeepsWhatItFinished(t *testing.T) {
	r := newRig(t)
	r.publish(apttest.Suite{Packages: packages{program("quick", "1"), program("slow", "1")}})
	r.trust(r.source("stable", false))
	before, err := r.store.Generation()
	r.must(err)
	ctx, interrupt := context.WithCancel(t.Context())
	r.setIntercept(func(_ http.ResponseWriter, request *http.Request) bool {
		if !strings.Contains(request.URL.Path, "slow_") {
			return false
		}
		for now := before; now == before && ctx.Err() == nil; { // This is also judging while the update runs.
			now, _ = r.store.Generation()
		}
		interrupt()
		<-request.Context().Done()
		return true
	})
	m := ran("/bin/quick", "quick 1", "/bin/slow", "slow 1")
	if result, err := Update(ctx, r.store, []Machine{m}, r.options); !errors.Is(err, context.Canceled) || len(result.Added) != 1 {
		t.Errorf("got %+v, %v", result, err)
	}
	r.wantFetched("quick_1", "slow_1")
	r.setIntercept(nil)
	r.update(m)
	r.wantFetched("slow_1")
}

func TestFailuresDoNotHoldUpTheRest(t *testing.T) {
	r := newRig(t)
	r.publish(apttest.Suite{Packages: packages{program("flaky", "1"), program("swapped", "1")}})
	r.publish(apttest.Suite{Name: "down", Packages: packages{program("other", "1")}})
	r.trust(r.source("stable", false), r.source("down", false))
	r.swap(program("swapped", "1"))
	var tries atomic.Int32
	r.setIntercept(func(w http.ResponseWriter, request *http.Request) bool {
		fails := strings.Contains(request.URL.Path, "/down/") || strings.Contains(request.URL.Path, "flaky") && tries.Add(1) < 3
		if fails {
			w.WriteHeader(http.StatusServiceUnavailable)
		}
		return fails
	})
	_, err := Update(t.Context(), r.store, []Machine{ran("/bin/flaky", "flaky 1", "/bin/swapped", "evil")}, r.options)
	if !errors.Is(err, fetch.ErrMismatch) || !errors.Is(err, fetch.ErrUnreachable) {
		t.Errorf("got %v", err)
	}
	r.wantStatus("/bin/flaky", "flaky 1", store.Shipped)
	r.wantStatus("/bin/swapped", "evil", store.Unknown)
}
