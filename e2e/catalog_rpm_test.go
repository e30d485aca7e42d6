//go:build e2e && linux

package e2e

import (
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"example.com/dendro/internal/testkit/rpmtest"
	"example.com/dendro/validator"
)

const (
	greetLibrary = "/usr/lib/libgreet.so.1"
	greet        = "/usr/bin/greet"
	greetd       = "/usr/sbin/greetd"
)

// rpmSite is a signed RPM repository, served on the host's loopback.
type rpmSite struct {
	*cataloged
	dir, url string
	key      *rpmtest.Key
	releases int
}

func newRPMSite(t *testing.T, m *cataloged) *rpmSite {
	s := &rpmSite{cataloged: m, dir: t.TempDir(), key: rpmtest.NewKey(t, "rsa2048", "never")}
	server := httptest.NewServer(http.FileServer(http.Dir(s.dir)))
	t.Cleanup(server.Close)
	s.url = server.URL
	return s
}

// publish adds packages to the repository, and returns their files.
func (s *rpmSite) publish(t *testing.T, packages ...rpmtest.Package) (files []string) {
	for _, p := range packages {
		files = append(files, rpmtest.Build(t, s.dir, p))
	}
	s.key.SignPackages(t, files...)
	s.releases++
	rpmtest.Index(t, s.dir, rpmtest.Date.AddDate(0, 0, s.releases))
	s.key.SignIndex(t, s.dir)
	return files
}

// rpmUpgrade has the guest's rpm install the files, and returns what their scriptlets said.
func (s *rpmSite) rpmUpgrade(t *testing.T, files ...string) string {
	for _, file := range files {
		s.Copy(t, file, "/var/tmp/rpms/"+filepath.Base(file))
	}
	// rpm's database does not know that Debian has installed /bin/sh.
	return s.Shell(t, `rpm --upgrade --nodeps /var/tmp/rpms/*.rpm; rm -r /var/tmp/rpms`)
}

// compileInto runs gcc on one line of C, and returns the result.
func compileInto(t *testing.T, output, source string, options ...string) string {
	check(t, os.WriteFile(output+".c", []byte(source), 0o644))
	onHost(t, append([]string{"gcc", "-o", output, output + ".c"}, options...)...)
	code, err := os.ReadFile(output)
	check(t, err)
	return string(code)
}

func (s *rpmSite) testUpgrade(t *testing.T) {
	dir := t.TempDir()
	library := func(version string) rpmtest.Package {
		code := compileInto(t, dir+"/lib", `const char *greeting(void) { return "hello `+version+`"; }`, "-shared", "-fPIC", "-Wl,-soname,libgreet.so.1")
		p := rpmtest.Package{Name: "libgreet", Epoch: "1", Version: version, Files: map[string]string{greetLibrary: code}}
		for _, kind := range []string{"pretrans", "pre", "post", "preun", "postun", "posttrans"} {
			p.Sections += "%" + kind + "\necho " + kind + "-" + version + "\n"
		}
		return p
	}
	old := library("1.9")
	program := compileInto(t, dir+"/greet", `int puts(const char *); const char *greeting(void); int main(void) { return puts(greeting()) < 0; }`, dir+"/lib")
	first := s.publish(t, old,
		rpmtest.Package{Name: "greet", Files: map[string]string{greet: program, greet + "-quietly": string(tiny("quietly"))}},
		rpmtest.Package{Name: "greetd", Files: map[string]string{greetd: string(tiny("greetd"))}},
		// Nothing of this package runs but a scriptlet, whose name is random.
		rpmtest.Package{Name: "greet-cache", Sections: "%filetriggerin -p /bin/bash -- /usr/lib\ncat >/dev/null; ldconfig; echo trigger\n"})
	keyring := filepath.Join(dir, "key.asc")
	check(t, os.WriteFile(keyring, s.key.Public, 0o644))
	s.catalogCommand(t, "add", "--rpm-repo", s.url, "--keyring", keyring)

	s.archive.install(t, s.machine, "rpm")
	s.Put(t, "/var/tmp/key.asc", 0o644, s.key.Public)
	said := s.Shell(t, `rpm --import /var/tmp/key.asc`) + s.rpmUpgrade(t, first...) + s.Run(t, greet)
	said += "\n" + s.rpmUpgrade(t, s.publish(t, library("1.10"))...) + "\n" + s.Run(t, greet)
	for _, want := range []string{"post-1.9", "hello 1.9", "trigger", "pre-1.10", "postun-1.9", "posttrans-1.10", "hello 1.10"} {
		if !strings.Contains(said, want) {
			t.Errorf("the guest did not say %q, but:\n%s", want, said)
		}
	}

	a := s.update(t)
	s.wantFaults(t, a, nil)
	scriptlets := 0
	for name := range a.execs {
		if strings.HasPrefix(name, "/var/tmp/rpm-tmp.") {
			scriptlets++
		}
	}
	if scriptlets < 11 { // Four for each installation, two for the removal, and the trigger.
		t.Errorf("only %d scriptlets were measured", scriptlets)
	}
	libraries := slices.DeleteFunc(slices.Clone(a.Outdated), func(o validator.Outdated) bool { return o.Name != greetLibrary })
	if len(libraries) != 1 || libraries[0].Package != "libgreet" || libraries[0].Version != "1:1.9-1" || libraries[0].Newer != "1:1.10-1" {
		t.Errorf("want the old library as outdated, got %+v", a.Outdated)
	}
}

func (s *rpmSite) testThreeFaults(t *testing.T) {
	// Nothing of greetd's has run, so the catalog has yet to learn that the name is taken.
	const dropped = "/usr/libexec/greet-helper"
	program := s.Get(t, greet)
	program[len(program)-1] ^= 1
	s.Put(t, greet, 0o755, program)
	s.Put(t, dropped, 0o755, tiny(dropped))
	s.Shell(t, `$1; cp $1-quietly $2; $2; $3`, greet, greetd, dropped)

	a := s.update(t)
	s.wantFaults(t, a, map[string]validator.Reason{greet: validator.ReasonChanged, greetd: validator.ReasonChanged, dropped: validator.ReasonNew})
	for _, f := range a.Faults {
		if want, ok := map[string]string{greet: "greet", greetd: "greetd", dropped: ""}[string(f.Name)]; ok && string(f.Package) != want {
			t.Errorf("got %+v, want the package %q", f, want)
		}
	}
}
