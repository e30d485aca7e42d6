//go:build e2e && linux

package e2e

import (
	"bytes"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

const debianKeyring = "/usr/share/keyrings/debian-archive-keyring.gpg"

// archive is the Debian archive that built the guest. The guest has no network,
// so an apt on the host, with folders of its own, downloads for it.
type archive struct {
	dir string
	// sources is a file in the one-line format.
	sources string
}

// onHost runs a command that must succeed, and returns its output.
func onHost(t testing.TB, args ...string) string {
	t.Helper()
	var stderr bytes.Buffer
	cmd := exec.Command(args[0], args[1:]...)
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%q: %v\n%s%s", args, err, out, &stderr)
	}
	return string(out)
}

// openArchive finds the sources as build-image does.
func openArchive(t testing.TB) *archive {
	a := &archive{dir: t.TempDir()}
	a.sources = filepath.Join(a.dir, "sources.list")
	targets := onHost(t, "apt-get", "indextargets", "--format", "deb [arch=amd64 signed-by="+debianKeyring+"] $(REPO_URI) $(RELEASE) main", "Origin: Debian", "Component: main")
	lines := regexp.MustCompile(`(?m)^.* bookworm(-security|-updates)? main\n`).FindAllString(targets, -1)
	if len(lines) == 0 {
		t.Fatal("apt knows no archive of Debian 12 (bookworm). Add one to its sources, and run apt-get update.")
	}
	slices.Sort(lines)
	check(t, os.WriteFile(a.sources, []byte(strings.Join(slices.Compact(lines), "")), 0o644))
	for _, folder := range []string{"lists/partial", "cache/archives/partial", "none"} {
		check(t, os.MkdirAll(filepath.Join(a.dir, folder), 0o755))
	}
	check(t, os.WriteFile(filepath.Join(a.dir, "status"), nil, 0o644))
	a.apt(t, "apt-get", "update", "--error-on=any")
	return a
}

func (a *archive) apt(t testing.TB, program string, args ...string) string {
	t.Helper()
	command := []string{program}
	for _, option := range []string{
		"Dir::State=.", "Dir::State::Lists=./lists", "Dir::State::Status=./status", "Dir::Cache=./cache", "Dir::Cache::pkgcache=./packages.bin",
		"Dir::Etc::SourceList=./sources.list", "Dir::Etc::SourceParts=./none", "Dir::Etc::PreferencesParts=./none",
		"APT::Architecture=amd64", "APT::Install-Recommends=false", "Acquire::Languages=none", "Acquire::GzipIndexes=false",
		"Acquire::IndexTargets::deb::DEP-11::DefaultEnabled=false", "Acquire::Retries=3",
	} {
		command = append(command, "-o", strings.Replace(option, "=.", "="+a.dir, 1))
	}
	return onHost(t, append(command, args...)...)
}

// install has the guest install what apt would download for these arguments, and returns what it said.
func (a *archive) install(t testing.TB, m *machine, args ...string) string {
	t.Helper()
	check(t, os.WriteFile(filepath.Join(a.dir, "status"), m.Get(t, "/var/lib/dpkg/status"), 0o644))
	a.apt(t, "apt-get", append([]string{"install", "--download-only", "--yes", "--allow-downgrades"}, args...)...)
	files, err := filepath.Glob(filepath.Join(a.dir, "cache/archives/*.deb"))
	check(t, err)
	for i, file := range files {
		m.Copy(t, file, fmt.Sprintf("/var/tmp/debs/%d.deb", i))
		check(t, os.Remove(file))
	}
	return m.Shell(t, `export DEBIAN_FRONTEND=noninteractive
		apt-get install --yes --allow-downgrades -o Dpkg::Use-Pty=false -o Dpkg::Options::=--force-unsafe-io /var/tmp/debs/*.deb 2>&1; rm -r /var/tmp/debs`)
}

// offered is a package of the guest, with the versions that the archive has of it.
type offered struct {
	name, source, installed string
	// versions has the newest first.
	versions []string
	suites   map[string]string
}

// offers returns the guest's packages by name.
func (a *archive) offers(t testing.TB, m *machine) map[string]*offered {
	offers := map[string]*offered{}
	for line := range strings.Lines(m.Run(t, "dpkg-query", "--show", "--showformat", "${Package} ${source:Package} ${Version}\n")) {
		f := strings.Fields(line)
		offers[f[0]] = &offered{name: f[0], source: f[1], installed: f[2], suites: map[string]string{}}
	}
	// A line is "NAME | VERSION | URL SUITE/main amd64 Packages".
	for line := range strings.Lines(a.apt(t, "apt-cache", append([]string{"madison"}, slices.Collect(maps.Keys(offers))...)...)) {
		if f := strings.Fields(line); len(f) == 8 && offers[f[0]] != nil {
			o := offers[f[0]]
			o.versions = append(o.versions, f[2])
			o.suites[strings.TrimSuffix(f[5], "/main")] = f[2]
		}
	}
	return offers
}

// upgrade is a package in two versions.
type upgrade struct{ name, source, old, new string }

// upgrades returns the packages that are newer in the security suite than in the release.
// Just after a point release there may be few, so those that are older there follow.
func upgrades(offers map[string]*offered) []upgrade {
	var forward, backward []upgrade
	for _, name := range slices.Sorted(maps.Keys(offers)) {
		o := offers[name]
		release, security := o.suites["bookworm"], o.suites["bookworm-security"]
		switch {
		case release == "" || security == "" || release == security || strings.HasPrefix(name, "linux-"):
		case o.versions[0] == security:
			forward = append(forward, upgrade{name, o.source, release, security})
		case o.versions[0] == release:
			backward = append(backward, upgrade{name, o.source, security, release})
		}
	}
	return append(forward, backward...)
}
