package update

import (
	"bufio"
	"bytes"
	"context"
	"crypto"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"example.com/dendro/internal/catalog"
	"example.com/dendro/internal/catalog/contents"
	"example.com/dendro/internal/catalog/oci"
	"example.com/dendro/internal/catalog/rpm"
	"example.com/dendro/internal/format/deb"
	"example.com/dendro/internal/format/input"
	"example.com/dendro/sml"
)

// packageReader returns the reader for a file that starts so, or nil.
func packageReader(head []byte) func(io.Reader, []crypto.Hash) (*catalog.Package, error) {
	switch {
	case bytes.HasPrefix(head, []byte(deb.Magic+"debian-binary")): // A static library is an ar archive too.
		return contents.Deb
	case bytes.HasPrefix(head, []byte("\xed\xab\xee\xdb")):
		return rpm.Read
	}
	return nil
}

func named(name string, err error) error {
	if withPath, ok := errors.AsType[*fs.PathError](err); ok {
		name, err = withPath.Path, withPath.Err
	}
	if err == nil {
		return nil
	}
	return fmt.Errorf("%v: %w", sml.Text(name), err)
}

// localTasks tells the inputs apart by what they are, and never by a suffix.
func (j *job) localTasks(ctx context.Context, request Request) (tasks []task, err error) {
	for _, name := range request.Inputs {
		info, err := os.Stat(name)
		switch {
		case oci.Is(name):
			tasks = append(tasks, j.imageTask(name, request.Platforms))
		case err != nil:
			return nil, named(name, err)
		case info.IsDir():
			more, err := j.folderTasks(ctx, name, request.Catalog)
			if err != nil {
				return nil, named(name, err)
			}
			tasks = append(tasks, more...)
		default:
			tasks = append(tasks, j.fileTask(name, info.Size()))
		}
	}
	return tasks, nil
}

func (j *job) imageTask(reference string, platforms []string) task {
	return task{read: func(ctx context.Context) ([]*catalog.Package, error) {
		var hadDone, hadTotal int64
		return oci.Read(ctx, reference, oci.Options{Platforms: platforms, Algorithms: j.store.Algorithms(), Progress: func(done, total int64) {
			j.advance(done-hadDone, total-hadTotal)
			hadDone, hadTotal = done, total
		}})
	}}
}

func (j *job) fileTask(name string, size int64) task {
	return task{size: size, read: func(ctx context.Context) ([]*catalog.Package, error) {
		file, err := os.Open(name)
		if err != nil {
			return nil, named(name, err)
		}
		defer file.Close()
		defer context.AfterFunc(ctx, func() { _ = file.Close() })() // A pipe may be silent for ever.
		r := bufio.NewReaderSize(contents.Metered(ctx, file, j.count), 64<<10)
		head, _ := r.Peek(4 << 10) // The next read meets any error again.
		read := packageReader(head)
		if read == nil {
			return nil, named(name, errors.New("this is not a .deb, an .rpm or an image. Other files are added by their folder, "+
				"and evidence or a log goes to `dendro catalog update`"))
		}
		p, err := read(r, j.store.Algorithms())
		return []*catalog.Package{p}, named(name, err)
	}}
}

// folderTasks adds the packages in a folder as packages, and its other files as one. The packages
// in a root file system are only files: they were downloaded there, and not chosen.
func (j *job) folderTasks(ctx context.Context, folder, own string) (tasks []task, err error) {
	listing, err := contents.List(ctx, folder)
	if err != nil {
		return nil, err
	}
	own, _ = filepath.Abs(own) // At worst the catalog lists itself.
	if parent, err := filepath.EvalSymlinks(filepath.Dir(own)); err == nil {
		own = filepath.Join(parent, filepath.Base(own))
	}
	var size int64
	listing.Entries = slices.DeleteFunc(listing.Entries, func(e contents.Entry) bool {
		// Closing the catalog's file would also drop SQLite's locks on it.
		if rest, ok := strings.CutPrefix(e.Path, own); ok && slices.Contains([]string{"", "-wal", "-shm"}, rest) {
			return true
		} else if !listing.Root && packageReader(input.Peek(e.Path)) != nil {
			tasks = append(tasks, passingOverSources(j.fileTask(e.Path, e.Size)))
			return true
		}
		size += e.Size
		return false
	})
	if len(listing.Entries) > 0 {
		tasks = append(tasks, task{size: size, read: func(ctx context.Context) ([]*catalog.Package, error) {
			p, err := contents.Folder(ctx, listing, j.store.Algorithms(), j.count)
			return []*catalog.Package{p}, named(folder, err)
		}})
	} else if len(tasks) == 0 {
		return nil, errors.New("the folder has no files")
	}
	return tasks, nil
}

// passingOverSources lets a folder have source RPMs beside those built from them.
func passingOverSources(t task) task {
	return task{size: t.size, read: func(ctx context.Context) ([]*catalog.Package, error) {
		packages, err := t.read(ctx)
		if errors.Is(err, rpm.ErrSource) {
			return nil, nil
		}
		return packages, err
	}}
}
