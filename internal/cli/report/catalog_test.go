package report

import (
	"strings"
	"testing"

	"example.com/dendro/validator"
)

func TestFleetNamesEveryHostOfAnOutdatedPackage(t *testing.T) {
	old := []validator.Outdated{
		{Name: "/usr/lib/libcrypto.so.3", Package: "libssl3", Version: "3.0.1", Newer: "3.0.2"},
		{Name: "/usr/lib/libssl.so.3", Package: "libssl3", Version: "3.0.1", Newer: "3.0.2"},
		{Name: "/usr/bin/x", Package: "x\x1b", Version: "1\n", Newer: "2\r"},
	}
	hosts := []Host{host("new", validator.Verdict{OK: true}), {Name: "lost", Error: "no route"}, host("a", validator.Verdict{OK: true, Outdated: old})}
	for _, name := range []string{"b", "c", "d", "e"} {
		hosts = append(hosts, host(name, validator.Verdict{OK: true, Outdated: old[:2]}))
	}
	got := fleet(hosts)
	for _, want := range []string{
		`2 outdated packages: libssl3, x\x1b`,
		"  libssl3 3.0.1, replaced by 3.0.2\n    on 5 hosts: a, b, c, d, e\n",
		`  x\x1b 1\x0a, replaced by 2\x0d` + "\n    on 1 host: a\n",
	} {
		if !strings.Contains(got, want) {
			t.Errorf("no %q in\n%s", want, got)
		}
	}
}
