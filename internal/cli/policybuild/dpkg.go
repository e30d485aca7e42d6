package policybuild

import (
	"context"
	"crypto/md5"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"strings"

	"example.com/dendro/internal/cli/load"
	"example.com/dendro/sml"
)

const dpkgFolder = "/var/lib/dpkg"

// installation is dpkg's database in one root file system.
type installation struct {
	*Builder
	root string
	// diversions are by the name that packages ship.
	diversions map[string]diversion
	// folders caches real paths.
	folders map[string]string
	jobs    []job
	missing int
}

// diversion moves a file of every package but its owner.
type diversion struct{ to, owner string }

// AddDpkg lists the files of the packages that are installed in root. dpkg keeps
// only MD5 sums, so it hashes the files as they are, and warns of those that differ.
func (b *Builder) AddDpkg(ctx context.Context, root string) error {
	root, err := realFolder(root)
	if err != nil {
		return err
	}
	database, err := resolve(root, dpkgFolder)
	if err != nil {
		return err
	}
	database = filepath.Join(root, filepath.FromSlash(database))
	entries, err := os.ReadDir(filepath.Join(database, "info"))
	if err != nil {
		return load.Named(database, fmt.Errorf("cannot read dpkg's database: %w", errors.Unwrap(err)))
	}
	in := &installation{Builder: b, root: root, diversions: map[string]diversion{}, folders: map[string]string{}}
	lines, err := readLines(filepath.Join(database, "diversions"))
	if err != nil {
		return err
	}
	for ; len(lines) >= 3; lines = lines[3:] {
		in.diversions[lines[0]] = diversion{to: lines[1], owner: lines[2]}
	}
	for _, entry := range entries {
		if name, isList := strings.CutSuffix(entry.Name(), ".list"); isList {
			if err := errors.Join(ctx.Err(), in.addPackage(filepath.Join(database, "info"), name)); err != nil {
				return err
			}
		}
	}
	if in.missing > 0 {
		b.warn(LeftOut, "files that dpkg lists but that are not there: %d", in.missing)
	}
	return b.run(ctx, in.jobs)
}

// readLines takes a file that is absent for an empty one.
func readLines(file string) ([]string, error) {
	data, err := os.ReadFile(file)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, load.Named(file, err)
	}
	return strings.FieldsFunc(string(data), func(c rune) bool { return c == '\n' }), nil
}

func (in *installation) addPackage(info, qualified string) error {
	names, errNames := readLines(filepath.Join(info, qualified+".list"))
	lines, errSums := readLines(filepath.Join(info, qualified+".md5sums"))
	if err := errors.Join(errNames, errSums); err != nil {
		return err
	}
	sums := map[string]string{}
	for _, line := range lines {
		if sum, name, ok := strings.Cut(line, "  "); ok {
			sums[path.Join("/", name)] = sum
		}
	}
	pkg, _, _ := strings.Cut(qualified, ":") // An architecture may follow.
	for _, name := range names {
		sum := sums[name]
		if d, ok := in.diversions[name]; ok && d.owner != pkg {
			name = d.to
		}
		if err := in.addInstalled(pkg, path.Join("/", name), sum); err != nil {
			return err
		}
	}
	return nil
}

func (in *installation) addInstalled(pkg, name, sum string) (err error) {
	folder, base := path.Split(name)
	if in.folders[folder] == "" {
		if in.folders[folder], err = resolve(in.root, folder); err != nil {
			return err
		}
	}
	name = path.Join(in.folders[folder], base)
	file := filepath.Join(in.root, filepath.FromSlash(name))
	if wanted, err := in.wants(name); !wanted || err != nil {
		return err
	}
	switch info, err := os.Lstat(file); {
	case errors.Is(err, fs.ErrNotExist):
		in.missing++
	case err != nil:
		in.warnUnreadable(file, err)
	case info.Mode().IsRegular():
		in.jobs = append(in.jobs, job{path: file, size: info.Size(), optional: true, read: func(r io.Reader, buf []byte) error {
			h := md5.New()
			digests, err := in.digests(r, buf, h)
			if err != nil {
				return err
			}
			if sum != "" && !strings.EqualFold(sum, hex.EncodeToString(h.Sum(nil))) {
				in.warn(Modified, "%s differs from its md5sum in the package %s, and is listed as it is now", sml.Text(name), sml.Text(pkg))
			}
			return in.addFile(digests, name)
		}})
	}
	return nil
}
