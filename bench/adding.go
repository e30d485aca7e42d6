//go:build linux

package main

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
)

// ordinaryPackages are of the sizes and kinds that an upgrade brings. The firmware is mostly zeros.
var ordinaryPackages = []string{
	"bash", "coreutils", "git", "libc6", "libssl3", "openssh-client", "perl-modules-5.36", "python3.11-minimal", "qemu-efi-aarch64", "systemd",
}

// benchAdding holds `dendro catalog add` against merely unpacking and hashing the same packages of Debian 12.
func benchAdding(l *lab) {
	const large = "libllvm14"
	l.run(0, "apt-get", slices.Concat([]string{"download", large}, ordinaryPackages)...)
	for _, set := range []struct {
		what  string
		names []string
	}{
		{"10 packages", ordinaryPackages},
		{"One large xz package", []string{large}},
		{"One package of many small files", []string{"perl-modules-5.36"}},
	} {
		var files []string
		for _, name := range set.names {
			files = append(files, must(filepath.Glob(l.path(name+"_*.deb")))...)
		}
		c := medians(3, func() cost {
			defer os.Remove(l.path("catalog.db"))
			return l.withPeak(0, append([]string{"catalog", "add", "catalog.db"}, files...)...)
		}, func() cost {
			return l.run(0, "sh", append([]string{"-c", `for f; do dpkg-deb --fsys-tarfile "$f" | sha256sum; done`, "sh"}, files...)...)
		})
		row(set.what, fmt.Sprintf("%s; CPU %s, %.2f×; %v", c[0].beside(c[1]), short(c[0].cpu), ratio(c[0].cpu, c[1].cpu), c[0].peak),
			fmt.Sprintf("%s; CPU %s", short(c[1].wall), short(c[1].cpu)))
	}
}
