package update

import (
	"path"
	"regexp"
	"slices"
	"strings"
	"sync"

	"example.com/dendro/internal/catalog"
	"example.com/dendro/internal/catalog/rpm"
	"example.com/dendro/internal/catalog/store"
)

// hints are where to look for what a machine ran. They come from the machine's own
// words, so they only ever choose among the packages of a signed index.
type hints struct {
	// files are looked up in the indexes, and packages are taken by name.
	files, packages []string
}

type patterns struct{ script, debconf, archive, kernel, release *regexp.Regexp }

var known = sync.OnceValue(func() patterns {
	const name = `([a-z0-9][a-z0-9+.-]*)`
	return patterns{
		script:  regexp.MustCompile(`/var/lib/dpkg/info/` + name + `(?::[a-z0-9-]+)?\.[a-z0-9_-]+$`),
		debconf: regexp.MustCompile(`/` + name + `\.(?:config|templates?)\.\w{4,10}$`),
		archive: regexp.MustCompile(`/(?:[0-9]+-)?` + name + `_[^/_]+_[a-z0-9-]+\.deb$`),
		kernel:  regexp.MustCompile(`(?:/lib/modules/|/boot/(?:vmlinu[xz]|config|System\.map)-)([0-9][^/]*)`),
		release: regexp.MustCompile(`[0-9]+\.[0-9]+\.[0-9]+[-+][\w.+~-]+`),
	}
})

// addFile takes the name of a file whose digest the catalog lacks.
func (h *hints) addFile(name string) {
	name = store.Normal(name)
	for _, suffix := range []string{".dpkg-new", ".dpkg-tmp", ".distrib"} {
		name = strings.TrimSuffix(name, suffix)
	}
	for _, p := range []*regexp.Regexp{known().script, known().debconf, known().archive} {
		if m := p.FindStringSubmatch(name); m != nil {
			h.packages = append(h.packages, m[1])
		}
	}
	if m := known().kernel.FindStringSubmatch(name); m != nil {
		h.addKernel(m[1])
	}
	if strings.Contains(name, "/var/lib/dpkg/") || rpm.IsScriptlet(name) {
		return // No index has these, and reading the lists of files takes seconds.
	}
	h.files = append(h.files, name)
	// A chroot, an initrd's new root or a container's layer, as seen from outside.
	if i := strings.Index(name, "/usr/"); i > 0 {
		h.files = append(h.files, name[i:])
	}
}

// addKernel goes by the packages' names too: a new kernel is a new package,
// and Debian's security suite has no list of files.
func (h *hints) addKernel(release string) {
	for _, prefix := range []string{"linux-image-", "linux-binary-", "linux-modules-"} {
		h.packages = append(h.packages, prefix+release)
	}
}

// loaders has the packages of Debian, Ubuntu and Fedora's kin that hold an EFI program, by the start of its name.
// The program is copied to the EFI partition, so no index has the name under which it ran.
var loaders = map[string][]string{
	"shim":         {"shim-signed", "shim-x64", "shim-aa64"},
	"grub":         {"grub-efi-amd64-signed", "grub-efi-arm64-signed", "grub2-efi-x64", "grub2-efi-aa64"},
	"systemd-boot": {"systemd-boot-efi", "systemd-boot-efi-amd64-signed", "systemd-boot-efi-arm64-signed", "systemd-boot-unsigned"},
	"fb":           {"shim-helpers-amd64-signed", "shim-helpers-arm64-signed", "shim-signed", "shim-x64", "shim-aa64"},
	"mm":           {"shim-helpers-amd64-signed", "shim-helpers-arm64-signed", "shim-signed", "shim-x64", "shim-aa64"},
}

// addBoot takes what a firmware's log calls a kernel, a loader or a UKI.
func (h *hints) addBoot(label string, isLoader bool) {
	if release := strings.TrimSuffix(known().release.FindString(label), ".efi"); release != "" {
		h.addKernel(release)
		modules := "/usr/lib/modules/" + release
		h.files = append(h.files, "/boot/vmlinuz-"+release, modules+"/vmlinuz", modules+"/vmlinuz-virt.efi")
		return
	}
	h.files = append(h.files, store.Normal(label), store.Normal("/boot/efi/"+label))
	if !isLoader {
		return
	}
	base := strings.ToLower(path.Base(label))
	for prefix, packages := range loaders {
		// Any loader may be installed as BOOTX64.EFI. GRUB may load another without a name.
		if strings.HasPrefix(base, prefix) || strings.HasPrefix(base, "boot") || !strings.HasSuffix(base, ".efi") {
			h.packages = append(h.packages, packages...)
		}
	}
}

// nameless returns the kind of package for a script whose name tells no more, and otherwise "".
// That is any of rpm's, and one of a package that dpkg has not yet unpacked.
func nameless(name string) catalog.Kind {
	if rpm.IsScriptlet(name) {
		return catalog.RPM
	} else if strings.HasSuffix(path.Dir(store.Normal(name)), "/var/lib/dpkg/tmp.ci") {
		return catalog.Deb
	}
	return ""
}

func unique(names []string) []string {
	slices.Sort(names)
	return slices.Compact(names)
}
