package image

import (
	"path"
	"slices"
	"strings"
)

// IsGRUBData knows the modules, their lists and the fonts, which GRUB measures as it reads them.
// They have no mark of their own, and a name is enough, since the operator vouches for the package.
func IsGRUBData(name string) bool {
	folder, suffix := path.Dir(name), path.Ext(name)
	return strings.HasPrefix(folder, "/usr/lib/grub/") && strings.HasSuffix(folder, "-efi") && slices.Contains([]string{".mod", ".lst"}, suffix) ||
		folder == "/usr/share/grub" && suffix == ".pf2"
}
