// Package evr spells and orders the versions of RPM packages, which consist of an
// epoch, a version and a release. It stands apart so that the store can order
// versions without importing a reader of packages.
package evr

import (
	"strings"

	version "github.com/knqyf263/go-rpm-version"
)

// Join spells a version as dnf does: [EPOCH:]VERSION-RELEASE, without an epoch of 0.
func Join(epoch, ver, release string) string {
	if epoch = strings.TrimLeft(epoch, "0"); epoch != "" {
		epoch += ":"
	}
	return epoch + ver + "-" + release
}

// Compare returns -1 if a is older than b, 1 if it is newer, and otherwise 0.
func Compare(a, b string) int {
	return version.NewVersion(a).Compare(version.NewVersion(b))
}
