package policybuild

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"example.com/dendro/internal/cli/load"
	"example.com/dendro/internal/format/input"
	"example.com/dendro/sml"
)

// transient are the folders whose content is not part of the installed system.
// They are neither listed nor excluded, so whatever runs from them is a fault.
var transient = []string{"/dev", "/proc", "/run", "/sys", "/tmp", "/var/tmp", "/lost+found"}

// AddRoot lists the regular files of a root file system, and those in its
// initial RAM disks. It follows no link: IMA names a file by its real path.
func (b *Builder) AddRoot(ctx context.Context, root string) error {
	root, err := realFolder(root)
	if err != nil {
		return err
	}
	var jobs []job
	own := foreignFileSystem(root)
	err = filepath.WalkDir(root, func(file string, entry fs.DirEntry, err error) error {
		relative, _ := filepath.Rel(root, file) // file is under root.
		name := path.Join("/", filepath.ToSlash(relative))
		switch {
		case name == "/":
			return err
		case err != nil:
			b.warnUnreadable(file, err)
		case entry.IsDir():
			return b.enter(file, name, own)
		case entry.Type().IsRegular():
			if jobs, err = b.appendFile(jobs, file, name); err != nil {
				return err
			}
		}
		return ctx.Err()
	})
	if err != nil {
		return load.Named(root, err)
	}
	if !slices.ContainsFunc([]string{"usr", "etc"}, func(top string) bool {
		_, err := os.Lstat(filepath.Join(root, top))
		return err == nil
	}) {
		b.warn(LeftOut, "%s has neither usr nor etc, but its files are named as if it were /", sml.Text(root))
	}
	return b.run(ctx, jobs)
}

func realFolder(folder string) (string, error) {
	resolved, err := filepath.EvalSymlinks(folder)
	if err != nil {
		return "", load.Named(folder, err)
	}
	if info, err := os.Stat(resolved); folder == "" || err != nil || !info.IsDir() {
		return "", load.Named(folder, errors.New("not a folder"))
	}
	return resolved, nil
}

// enter returns fs.SkipDir for a folder that is not to be listed. The root's
// own kind of file system is listed whatever it is.
func (b *Builder) enter(folder, name, own string) error {
	if slices.Contains(transient, name) {
		return fs.SkipDir
	}
	if kind := foreignFileSystem(folder); kind != "" && kind != own {
		b.warn(LeftOut, "%s: left out, since it is %s", sml.Text(folder), kind)
		return fs.SkipDir
	}
	if parent, release := path.Split(name); parent == "/usr/lib/modules/" || parent == "/lib/modules/" {
		// The kernel measures its release under ima_policy=critical_data.
		digests, _ := b.digests(strings.NewReader(release), nil) // A string can be read.
		for _, digest := range digests {
			b.buffers.add("kernel_version", digest)
		}
	}
	return nil
}

// appendFile adds the jobs for one regular file.
func (b *Builder) appendFile(jobs []job, file, name string) ([]job, error) {
	if wanted, err := b.wants(name); !wanted || err != nil {
		return jobs, err
	}
	info, err := os.Lstat(file)
	if err != nil {
		b.warnUnreadable(file, err)
		return jobs, nil
	} else if b.options.Output != nil && os.SameFile(info, b.options.Output) {
		return jobs, nil
	}
	if data, err := b.excluded.Match([]byte(kernelName(name))); err != nil || data && !mayRun(file, info) {
		return jobs, err
	}
	names := []string{name}
	if name == "/etc/fstab" {
		// initramfs-tools and dracut read it before it has its final name.
		names = append(names, "/root"+name, "/sysroot"+name)
	}
	if isInitrd(name) {
		jobs = append(jobs, job{path: file, size: info.Size(), optional: true, read: func(r io.Reader, buf []byte) error {
			return b.addInitrd(file, r, buf)
		}})
	}
	return append(jobs, job{path: file, size: info.Size(), optional: true, read: func(r io.Reader, buf []byte) error {
		digests, err := b.digests(r, buf)
		if err != nil {
			return err
		}
		return b.addFile(digests, names...)
	}}), nil
}

// mayRun reports whether a file looks like a program or a library.
func mayRun(file string, info fs.FileInfo) bool {
	return info.Mode()&0o111 != 0 || bytes.HasPrefix(input.Peek(file), []byte("\x7fELF"))
}

func isInitrd(name string) bool {
	folder, base := path.Split(name)
	return folder == "/boot/" && (strings.HasPrefix(base, "initrd") || strings.HasPrefix(base, "initramfs"))
}

// maxLinks is the kernel's limit on the links in one path.
const maxLinks = 40

// resolve returns the real path of name as seen from inside root: a link, even
// an absolute one, never leads out of it.
func resolve(root, name string) (string, error) {
	resolved, rest := "/", strings.Split(name, "/")
	for links := 0; len(rest) > 0; {
		next := path.Join(resolved, rest[0])
		rest = rest[1:]
		target, err := os.Readlink(filepath.Join(root, filepath.FromSlash(next)))
		if err != nil {
			resolved = next
			continue
		}
		if links++; links > maxLinks {
			return "", fmt.Errorf("%s: too many links", sml.Text(name))
		} else if path.IsAbs(target) {
			resolved = "/"
		}
		rest = append(strings.Split(target, "/"), rest...)
	}
	return resolved, nil
}
