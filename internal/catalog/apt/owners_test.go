package apt

import (
	"maps"
	"slices"
	"strings"
	"testing"

	"example.com/dendro/internal/testkit/apttest"
)

func wantOwners(t *testing.T, f files, want map[string]string) {
	t.Helper()
	r, err := open(t, f, "URL stable main")
	if err != nil {
		t.Fatal(err)
	}
	owners, err := r.Owners(t.Context(), slices.Collect(maps.Keys(want)))
	if err != nil {
		t.Fatal(err)
	}
	for name, packages := range want {
		if got, known := owners[name]; strings.Join(got, " ") != packages || known != (packages != "") {
			t.Errorf("%q: got %q, want %q", name, got, packages)
		}
	}
}

func TestOwners(t *testing.T) {
	for _, folder := range []string{"main/", ""} {
		f := apttest.Suite{Key: key, Packages: []apttest.Package{hello}, Edit: func(indexes map[string]string) {
			delete(indexes, "main/Contents-amd64")
			indexes[folder+"Contents-amd64"] = "This file maps files to packages.\n\nFILE    LOCATION\n" +
				"bin/ls    utils/coreutils\n./usr/sbin/sendmail\tmail/postfix,non-free/mail/exim\r\n" +
				"opt/An App/run it  app\nlib/libz.so.1 libs/zlib1g\nlib/libz.so.1.2 libs/zlib1g\nusr/share/x misc/x\nbin/evil a/\x1b[2J\n"
			indexes[folder+"Contents-all"] = "usr/bin/ls utils/other\nusr/bin/tool perl/tool"
			indexes[folder+"Contents-arm64"] = "usr/bin/foreign utils/foreign\n"
		}}.Files()
		wantOwners(t, f, map[string]string{
			"/usr/bin/ls": "coreutils other", "/bin/ls": "coreutils other", "/usr/bin/ls (deleted)": "coreutils other",
			"/sbin/sendmail": "exim postfix", "/opt/An_App/run_it": "app", "/opt/An App/run it": "app", "bin/tool": "tool",
			"/usr/lib/libz.so.1.3": "zlib1g", "/usr/lib/libz.so.2": "",
			"/share/x": "", "/usr/bin/foreign": "", "/usr/bin/evil": "", "/tmp/hello": "", "": "",
		})
	}
}

func TestOwnersWithoutContents(t *testing.T) {
	var packages []apttest.Package
	for _, name := range []string{"linux-image-6.1.0-9-amd64", "libnew2", "browser"} {
		packages = append(packages, apttest.Package{Name: name, Version: "1"})
	}
	suite := apttest.Suite{Key: key, Packages: packages}
	empty, missing := suite.Files(), suite.Files()
	delete(missing, contentsGz)
	suite.Edit = func(indexes map[string]string) { delete(indexes, "main/Contents-amd64") }
	for _, f := range []files{empty, missing, suite.Files()} {
		wantOwners(t, f, map[string]string{
			"/usr/lib/modules/6.1.0-9-amd64/kernel/fs/ext4.ko": "linux-image-6.1.0-9-amd64",
			"/usr/lib/x86_64-linux-gnu/libnew.so.2.1":          "libnew2",
			"/usr/lib/browser/helper":                          "browser",
			"/var/lib/dpkg/info/libnew2:amd64.postinst":        "libnew2",
			"/usr/bin/other":                                   "",
		})
	}
}

func TestLearn(t *testing.T) {
	names := []string{"/usr/lib/aarch64-linux-gnu/libc.so.6", "/lib/aarch64-linux-gnu/libm.so.6", "/s390x-linux-gnu/x"}
	c := Config{Architectures: []string{"amd64"}}
	if c.Learn(names) {
		t.Error("changed the architectures that a source names")
	}
	c.Guessed = true
	if name := c.Name(); !c.Learn(names) || c.Learn(names) || c.Name() != name || !slices.Equal(c.Architectures, []string{"amd64", "arm64"}) {
		t.Errorf("got %+v", c)
	}
}
