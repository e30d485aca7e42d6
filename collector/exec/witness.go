//go:build linux

package exec

import (
	"path"
	"sync"

	"example.com/dendro/bpf"
)

// witness remembers the files of events while the running processes are measured.
// A nil *witness has seen nothing.
type witness struct {
	mu    sync.Mutex
	files map[witnessed]bool
}

// witnessed has only the end of the name, since /proc shows a container's files from another root.
type witnessed struct {
	inode uint64
	base  string
}

func newWitness() *witness { return &witness{files: map[witnessed]bool{}} }

func (w *witness) note(e bpf.Event) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.files != nil {
		w.files[witnessed{e.Inode, path.Base(e.Name)}] = true
	}
}

func (w *witness) saw(inode uint64, name string) bool {
	if w == nil {
		return false
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.files[witnessed{inode, path.Base(name)}]
}

func (w *witness) dismiss() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.files = nil
}
