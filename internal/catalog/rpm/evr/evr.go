// Package evr spells and orders the versions of RPM packages, which consist of an
// epoch, a version and a release. It stands apart so that the store can order
// versions without importing a reader of packages.
package evr

import (
	"regexp"
	"strings"
	"sync"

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

var distribution = sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(`-.*?[.+_]((?:el|amzn)[0-9]+)`) })

// Apart reports whether two versions are for different major releases of a distribution,
// such as el8 and el9. One key signs for both, and neither updates the other.
func Apart(a, b string) bool {
	first, second := distribution().FindStringSubmatch(a), distribution().FindStringSubmatch(b)
	return first != nil && second != nil && first[1] != second[1]
}
