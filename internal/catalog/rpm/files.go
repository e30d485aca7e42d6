package rpm

import (
	"cmp"
	"crypto"
	"errors"
	"fmt"
	"path"

	"example.com/dendro/internal/format/unpack"
)

const (
	tagOldNames      = 1027
	tagSizes         = 1028
	tagModes         = 1030
	tagDigests       = 1035
	tagFlags         = 1037
	tagDevices       = 1095
	tagInodes        = 1096
	tagFolderOf      = 1116
	tagBaseNames     = 1117
	tagFolders       = 1118
	tagLongSizes     = 5008
	tagFileAlgorithm = 5011

	flagGhost = 1 << 6

	modeType    = 0o170000
	modeRegular = 0o100000
	modeSymlink = 0o120000
)

// listed is what the header says of a file.
type listed struct {
	name, digest string
	size         int64
	// regular is false for a ghost, which the package owns and does not bring.
	regular, symlink bool
	// last is the index of the last hard link to this file, which may be itself.
	last int
}

// fileList is the header's list of files. It decides their names and types, as it does for rpm.
type fileList struct {
	files     []listed
	places    map[string]int
	algorithm crypto.Hash
	budget    *unpack.Budget
}

func listFiles(h *header, size int64) (*fileList, error) {
	bases, folders, folderOf := h.strings(tagBaseNames), h.strings(tagFolders), h.numbers(tagFolderOf)
	if bases == nil {
		bases = h.strings(tagOldNames)
		folders, folderOf = []string{""}, make([]uint64, len(bases))
	}
	sizes := h.numbers(tagLongSizes)
	if sizes == nil {
		sizes = h.numbers(tagSizes)
	}
	modes, flags, digests := h.numbers(tagModes), h.numbers(tagFlags), h.strings(tagDigests)
	for _, n := range []int{len(folderOf), len(sizes), len(modes), len(flags), len(digests)} {
		if n != len(bases) {
			return nil, cmp.Or(h.err, errors.New("the header's lists of files differ in length"))
		}
	}
	l := &fileList{places: map[string]int{}, algorithm: hashes[h.number(tagFileAlgorithm, 1)], budget: unpack.NewBudget(size)}
	if l.algorithm == 0 {
		return nil, errors.New("the header's digests of files have an unknown algorithm")
	}
	for i, base := range bases {
		if folderOf[i] >= uint64(len(folders)) {
			return nil, fmt.Errorf("the header has no folder for %.80q", base)
		}
		name := folders[folderOf[i]] + base
		if err := l.budget.Entry(name, 0); err != nil {
			return nil, err
		}
		f := listed{name: path.Join("/", name), digest: digests[i], size: int64(sizes[i]), last: i}
		f.regular, f.symlink = modes[i]&modeType == modeRegular && flags[i]&flagGhost == 0, modes[i]&modeType == modeSymlink
		if _, twice := l.places[f.name]; twice {
			return nil, fmt.Errorf("the header lists %q twice", f.name)
		}
		l.places[f.name] = i
		l.files = append(l.files, f)
	}
	l.link(h.numbers(tagDevices), h.numbers(tagInodes))
	return l, h.err
}

// link finds the hard links. Their digests must agree too, since some builders give all files one inode.
func (l *fileList) link(devices, inodes []uint64) {
	if len(devices) != len(l.files) || len(inodes) != len(l.files) {
		return
	}
	type identity struct {
		device, inode uint64
		digest        string
	}
	lasts := map[identity]int{}
	for i := len(l.files) - 1; i >= 0; i-- {
		f := &l.files[i]
		if id := (identity{devices[i], inodes[i], f.digest}); f.regular && id.inode != 0 {
			if _, ok := lasts[id]; !ok {
				lasts[id] = i
			}
			f.last = lasts[id]
		}
	}
}
