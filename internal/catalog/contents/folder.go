package contents

import (
	"bytes"
	"context"
	"crypto"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"runtime"
	"slices"
	"sync/atomic"
	"syscall"

	"golang.org/x/sync/errgroup"

	"example.com/dendro/internal/catalog"
)

// transient are the folders of a root file system that are no part of what was installed.
var transient = []string{"/dev", "/proc", "/run", "/sys", "/tmp", "/var/tmp", "/lost+found"}

// Listing is the regular files below a folder.
type Listing struct {
	// Folder is absolute, and has no links.
	Folder string
	// Root says that the folder has usr or opt, so that its files are named as if it were /.
	// In any other folder they are named by their whole paths.
	Root    bool
	Entries []Entry
}

// Entry is a file of a [Listing].
type Entry struct {
	Path, Name string
	Size       int64
}

// List finds the files below a folder. It follows no link in it: IMA names a file by its real path.
func List(ctx context.Context, folder string) (*Listing, error) {
	folder, err := filepath.Abs(folder)
	if err != nil {
		return nil, err
	} else if folder, err = filepath.EvalSymlinks(folder); err != nil {
		return nil, err
	}
	l := &Listing{Folder: folder, Root: isFolder(filepath.Join(folder, "usr")) || isFolder(filepath.Join(folder, "opt"))}
	top := len(filepath.VolumeName(folder))
	if l.Root {
		top = len(folder)
	}
	return l, filepath.WalkDir(folder, func(file string, entry fs.DirEntry, err error) error {
		name := path.Join("/", filepath.ToSlash(file[top:]))
		switch {
		case l.Root && slices.Contains(transient, name) && entry.IsDir():
			return fs.SkipDir
		case err != nil:
			return err
		case entry.Type().IsRegular():
			info, err := entry.Info()
			if err != nil {
				return err
			}
			l.Entries = append(l.Entries, Entry{Path: file, Name: name, Size: info.Size()})
		}
		return ctx.Err()
	})
}

func isFolder(name string) bool {
	info, err := os.Lstat(name)
	return err == nil && info.IsDir()
}

// Folder hashes the listed files on all cores. The package's version is the start of its sum.
// Progress is given counts of bytes, from several goroutines.
func Folder(ctx context.Context, l *Listing, algorithms []crypto.Hash, progress func(int64)) (*catalog.Package, error) {
	p := &catalog.Package{ID: catalog.ID{Kind: catalog.Folder, Name: l.Folder}, Files: make([]catalog.File, len(l.Entries))}
	group, ctx := errgroup.WithContext(ctx)
	var next atomic.Int64
	for range runtime.GOMAXPROCS(0) {
		group.Go(func() (err error) {
			h := NewHasher(algorithms)
			for i := next.Add(1) - 1; err == nil && i < int64(len(l.Entries)); i = next.Add(1) - 1 {
				h.bootFiles = 0 // The result must not depend on which goroutine gets a file.
				p.Files[i], err = h.entry(ctx, l.Entries[i], progress)
			}
			return err
		})
	}
	if err := group.Wait(); err != nil {
		return nil, err
	}
	sum := sha256.New()
	for _, f := range p.Files {
		fmt.Fprintf(sum, "%x %s\x00", bytes.Join(f.Digests, nil), f.Name)
	}
	p.Version = hex.EncodeToString(sum.Sum(p.Sum[:0])[:6])
	return p, nil
}

func (h *Hasher) entry(ctx context.Context, e Entry, progress func(int64)) (catalog.File, error) {
	// The file may have been replaced by a pipe, on which a plain open would hang.
	file, err := os.OpenFile(e.Path, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	if err != nil {
		return catalog.File{}, err
	}
	defer file.Close()
	f, err := h.File(e.Name, e.Size, Metered(ctx, file, progress))
	if n, _ := file.Read(h.buf[:1]); n > 0 && err == nil {
		err = &fs.PathError{Op: "read", Path: e.Path, Err: errors.New("the file grew while it was read")}
	}
	return f, err
}
