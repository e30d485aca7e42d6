package apt

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"example.com/dendro/internal/catalog/fetch"
)

// The repository is made by dpkg-deb, apt-ftparchive and gpg, with a signing subkey as Debian has.
func TestRealTools(t *testing.T) {
	dir := folderOf(t, map[string]string{
		"hello/bin/hello":      "hello",
		"hello/DEBIAN/control": "Package: hello\nVersion: 1:2.0+b1\nArchitecture: amd64\nMaintainer: Tests <tests@example.com>\nSection: misc\nDescription: a test\n",
		"test.sources":         "Types: deb\nURIs: file:DIR/\nSuites: stable\nComponents: main\nArchitectures: amd64\nSigned-By: DIR/key.asc\n",
	})
	home, err := os.MkdirTemp("", "gpg") // The name of the agent's socket must be short.
	if err != nil {
		t.Fatal(err)
	}
	defer os.RemoveAll(home)
	script := exec.Command("sh", "-ec", `
		trap 'gpgconf --kill gpg-agent' EXIT
		gpg() { command gpg --batch --quiet --passphrase '' --faked-system-time '20240601T120000!' "$@"; }
		gpg --quick-generate-key Archive ed25519 cert never
		gpg --quick-add-key "$(gpg --list-keys --with-colons | awk -F: '/^fpr/ { print $10; exit }')" ed25519 sign 1y
		gpg --armor --export > key.asc
		mkdir -p pool dists/stable/main/binary-amd64
		chmod -R a+rX hello
		dpkg-deb --root-owner-group --build hello pool
		apt-ftparchive packages pool | xz -0 > dists/stable/main/binary-amd64/Packages.xz
		apt-ftparchive contents pool | gzip > dists/stable/main/Contents-amd64.gz
		apt-ftparchive -o APT::FTPArchive::Release::Suite=stable -o 'APT::FTPArchive::Release::Date=Sat, 01 Jun 2024 12:00:00 +0000' release dists/stable > Release
		cd dists/stable
		mv ../../Release .
		gpg --clearsign --output InRelease Release
		gpg --detach-sign --output Release.gpg Release`)
	script.Dir, script.Env = dir, append(os.Environ(), "GNUPGHOME="+home, "TZ=UTC")
	if out, err := script.CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	configs, err := ReadSources(filepath.Join(dir, "test.sources"), Options{})
	if err != nil {
		t.Fatal(err)
	}
	for _, signature := range []string{"InRelease", "Release.gpg"} {
		r, err := Open(t.Context(), configs[0], &fetch.Client{}, now)
		if err != nil {
			t.Fatalf("%s: %v", signature, err)
		} else if err := follow(t, r); err != nil || r.(*repository).contentIndexes()[0] != "main/Contents-amd64" {
			t.Errorf("%s: %v", signature, err)
		}
		if _, err := Open(t.Context(), configs[0], &fetch.Client{}, now.Add(400*24*time.Hour)); err == nil {
			t.Errorf("%s: accepted an expired subkey", signature)
		}
		if err := os.Remove(filepath.Join(dir, "dists/stable", signature)); err != nil {
			t.Fatal(err)
		}
	}
}
