//go:build linux

package exec

import (
	"bytes"
	"crypto"
	"path"
	"slices"
	"sync"

	"golang.org/x/sys/unix"

	"example.com/dendro/sml"
	"example.com/dendro/sml/imalog"
)

// maxRuntimes bounds the runtimes that are remembered from having run.
const maxRuntimes = 64

// runtimes names the clones of container runtimes. So that no container can write
// to its file, a runtime starts itself again from a detached mount, a memfd or a
// file without a name. The kernel calls that "/", or what the runtime chose.
//
// A clone is known by its content alone, and gets the name of a file with the very
// same bytes. So no other code can pass by posing as one.
type runtimes struct {
	// root is the host's root, if not init's.
	root string

	mu        sync.Mutex
	installed map[string]installedRuntime // by path
	ran       []sml.Exec
}

type installedRuntime struct {
	inode     uint64
	changed   unix.Timespec
	algorithm crypto.Hash
	digest    []byte
}

var runtimeNames = []string{"crun", "runc"}

// runtimePaths returns where packages put the runtimes.
func runtimePaths() (paths []string) {
	for _, folder := range []string{"/usr/bin/", "/usr/sbin/", "/usr/local/bin/", "/usr/local/sbin/", "/usr/libexec/crio/"} {
		for _, name := range runtimeNames {
			paths = append(paths, folder+name)
		}
	}
	return paths
}

// rename returns a runtime's clone under the runtime's name, and any other measurement as it is.
func (r *runtimes) rename(m sml.Measurement) sml.Measurement {
	e, err := m.Exec()
	if err != nil {
		return m
	}
	nameless := e.Memfd || e.Deleted || path.Dir(string(e.Name)) == "/"
	if !nameless && !slices.Contains(runtimeNames, path.Base(string(e.Name))) {
		return m
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	i := slices.IndexFunc(r.ran, func(ran sml.Exec) bool { return ran.Algorithm == e.Algorithm && bytes.Equal(ran.Digest, e.Digest) })
	switch {
	case nameless && i >= 0:
		e.Name = r.ran[i].Name
	case nameless:
		e.Name = r.installedAs(e)
	case i < 0 && len(r.ran) < maxRuntimes:
		r.ran = append(r.ran, e)
	}
	return e.Measurement()
}

// installedAs returns the path of the installed runtime with e's content, or else
// e's own name. It serves where the runtime itself was not seen to start.
func (r *runtimes) installedAs(e sml.Exec) sml.Text {
	algorithm, known := imalog.Algorithm(e.Algorithm)
	for _, name := range runtimePaths() {
		if known && bytes.Equal(r.digestOf(name, algorithm), e.Digest) {
			return sml.Text(name)
		}
	}
	return e.Name
}

// digestOf returns nil unless name is a regular file's own name, and not a link to it.
func (r *runtimes) digestOf(name string, algorithm crypto.Hash) []byte {
	root := r.root
	if root == "" {
		root = "/proc/1/root"
	}
	f, err := hold(unix.Open(root+name, unix.O_PATH|unix.O_CLOEXEC|unix.O_NOFOLLOW, 0))
	if err != nil {
		return nil
	}
	defer f.close()
	if was := r.installed[name]; was.inode == f.stat.Ino && was.changed == f.stat.Ctim && was.algorithm == algorithm {
		return was.digest
	}
	file, err := f.hash(algorithm)
	if err != nil {
		return nil
	}
	if r.installed == nil {
		r.installed = map[string]installedRuntime{}
	}
	r.installed[name] = installedRuntime{f.stat.Ino, f.stat.Ctim, algorithm, file.digest}
	return file.digest
}
