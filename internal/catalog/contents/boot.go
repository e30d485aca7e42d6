package contents

import (
	"bytes"
	"maps"
	"path"
	"slices"
	"strings"

	"example.com/dendro/internal/boot/image"
)

const (
	// maxBootFile bounds a file that is measured in memory. A larger one gets only its plain digests.
	maxBootFile = 256 << 20
	// maxNamedBootFiles bounds the files that may be compressed, and so inflate a second time.
	maxNamedBootFiles = 16
)

// mayBoot knows an EFI file by its start. It looks into other files only if they are named
// like a kernel or an initrd, since unpacking each manual page would double the time.
func (h *Hasher) mayBoot(name string, head []byte) bool {
	if bytes.HasPrefix(head, []byte("MZ")) {
		return image.MayBoot(bytes.NewReader(head))
	} else if image.IsGRUBData(name) {
		return true
	}
	folder, base := path.Split(name)
	named := strings.HasPrefix(base, "vmlinu") || strings.HasPrefix(base, "Image") || strings.HasPrefix(base, "initr")
	placed := strings.Contains(folder, "/boot/") || strings.Contains(folder, "/lib/modules/")
	if !named || !placed || h.bootFiles == maxNamedBootFiles {
		return false
	}
	h.bootFiles++
	return true
}

// bootDigests returns what firmware and loaders measure of a file, in every bank.
func bootDigests(name string, content []byte) (digests [][]byte) {
	measured, err := image.Read(name, bytes.NewReader(content), int64(len(content)))
	if err != nil || measured.Kind == image.Other && !image.IsGRUBData(name) {
		return nil // Packages ship damaged EFI files as test data, and no firmware starts those.
	}
	for f := &measured; f != nil; f = f.Padded {
		for _, banks := range []image.Digests{f.Plain, f.Authenticode, f.Kernel} {
			digests = slices.AppendSeq(digests, maps.Values(banks))
		}
	}
	slices.SortFunc(digests, bytes.Compare)
	return slices.CompactFunc(digests, bytes.Equal)
}
