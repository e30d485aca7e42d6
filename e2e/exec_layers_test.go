//go:build e2e && linux

package e2e

import (
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"testing"

	"example.com/dendro/e2e/internal/guest"
)

// The scenarios here change, in each layer, a file that has run from overlayfs.

// overlays makes the mounts. Each line names one, its lower layer and its upper.
const overlays = `cd "$1"
	overlay() { mkdir -p "$1" "$3" "$3.work"; mount -t overlay -o "lowerdir=$2,upperdir=$3,workdir=$3.work$4" overlay "$1"; }
	overlay merged lower upper
	overlay second lower second.upper
	overlay meta lower meta.upper ,metacopy=on
	overlay nested merged nested.upper
	overlay above upper above.upper`

// layerChange is one way to change a file. Its scripts run in the folder of the
// overlays, where $f is the file's name, and "put FILE" writes the new content in place.
type layerChange struct {
	name, mount, prepare, change string
	// after is the mark of the content that runs after the change.
	after string
}

func layerChanges() []layerChange {
	const copyUp, shrinkAndGrow = ": >>merged/$f", " $(($(stat -c %s new) - 5)) $(stat -c %s new)"
	return []layerChange{
		{"copy-up", "merged", "", "put merged/$f", "after"},
		{"upper", "merged", copyUp, "put merged/$f", "after"},
		{"upper-directly", "merged", copyUp, "put upper/$f", "after"},
		{"lower-directly", "merged", "", "put lower/$f", "after"},
		{"lower-grows", "merged", "", "printf + >>lower/$f", "first+"},
		{"replaced", "merged", "", "cp new merged/new; mv merged/new merged/$f", "after"},
		{"truncated", "merged", copyUp, "actor truncate merged/$f" + shrinkAndGrow, "\x00\x00\x00\x00\x00"},
		{"lower-truncated", "merged", "", "actor truncate lower/$f" + shrinkAndGrow, "\x00\x00\x00\x00\x00"},
		{"metacopy-up", "meta", "chmod 700 meta/$f", "put meta/$f", "after"},
		{"metacopy-lower", "meta", "chmod 700 meta/$f", "put lower/$f", "after"},
		{"nested-lower", "nested", "", "put lower/$f", "after"},
		{"nested-middle", "nested", "", "put merged/$f", "after"},
		{"nested-top", "nested", "", "put nested/$f", "after"},
		{"other-overlay", "above", copyUp, "put merged/$f", "after"},
		{"other-truncates", "above", copyUp, "actor truncate merged/$f" + shrinkAndGrow, "\x00\x00\x00\x00\x00"},
	}
}

// TestLayers has the kernels that TestExec boots only with an IMA policy. Each
// leads from an overlay's file to the layer's in its own way.
func TestLayers(t *testing.T) {
	t.Parallel()
	for _, kernel := range []string{"6.1", guest.Testing} {
		t.Run(kernel, func(t *testing.T) {
			t.Parallel()
			s := &stage{machine: boot(t, guest.Options{Kernel: kernel}), setup: setup{lsm: true}}
			s.prepare(t)
			s.daemon = s.startDaemon(t)
			s.enrol(t)
			t.Run("layers", s.testLayers)
		})
	}
}

func (s *stage) testLayers(t *testing.T) {
	dir := disk(t)
	for _, c := range layerChanges() {
		s.Put(t, dir+"/lower/"+c.name, 0o755, tiny("first"))
	}
	s.Put(t, dir+"/new", 0o755, tiny("after"))
	s.Put(t, dir+"/lower/named", 0o755, tiny("named"))
	s.Put(t, dir+"/lower/large", 0o755, large())
	s.Put(t, dir+"/lower/library.so", 0o644, marked(s.library, "0"))
	s.Shell(t, overlays, dir)

	t.Run("changed", func(t *testing.T) { s.testChangedLayers(t, dir) })
	t.Run("renamed", func(t *testing.T) { s.testNewNames(t, dir) })
	t.Run("mapped", func(t *testing.T) { s.wantMappedWrites(t, dir+"/merged/library.so") })
	t.Run("not local", func(t *testing.T) { s.testForeignLayer(t, dir) })
	if s.ima {
		return // IMA itself may hash a file on overlayfs at each exec.
	}
	for _, mount := range []string{"merged", "nested"} {
		t.Run("unchanged "+mount, func(t *testing.T) { s.wantHashedOnce(t, path.Join(dir, mount, "large")) })
	}
}

func (s *stage) testChangedLayers(t *testing.T, dir string) {
	const prelude = `cd "$1"; put() { dd if=new of="$1" conv=notrunc; }` + "\n"
	before, after := prelude, prelude
	for _, c := range layerChanges() {
		run := "\n" + c.mount + "/$f\n"
		before += "f=" + c.name + "\n" + c.prepare + run + run
		after += "f=" + c.name + "\n" + c.change + run
	}
	s.Shell(t, before, dir)
	first := s.look(t)
	s.Shell(t, after, dir)
	second := s.look(t)
	for _, c := range layerChanges() {
		t.Run(c.name, func(t *testing.T) {
			name := path.Join(dir, c.mount, c.name)
			s.want(t, first, name, tiny("first"))
			second.wantExec(t, name, tiny(c.after))
		})
	}
}

// testNewNames runs one unchanged file under each name that it can get.
func (s *stage) testNewNames(t *testing.T, dir string) {
	s.Shell(t, `cd "$1"; merged/named; second/named; chroot merged /named
		mkdir bound; mount --bind merged bound; bound/named
		: >>merged/named; merged/named
		mv merged/named merged/moved; merged/moved
		ln merged/moved merged/linked; merged/moved; merged/linked`, dir)
	a := s.look(t)
	s.want(t, a, "/named", tiny("named"))
	for _, name := range []string{"merged/named", "second/named", "bound/named", "merged/moved", "merged/linked"} {
		s.want(t, a, path.Join(dir, name), tiny("named"))
	}
}

// testForeignLayer wants a hash at each exec from a layer that is not known to be local.
func (s *stage) testForeignLayer(t *testing.T, dir string) {
	// Not every guest has the tool.
	image := filepath.Join(t.TempDir(), "image")
	check(t, os.WriteFile(image, make([]byte, 2*largeSize), 0o644))
	check(t, exec.Command("/sbin/mkfs.minix", "-3", image).Run())
	s.Copy(t, image, dir+"/image")
	s.Shell(t, `cd "$1"; mkdir minix empty foreign
		modprobe loop; mount -o loop -t minix image minix; cp lower/large minix
		mount -t overlay -o lowerdir=minix:empty overlay foreign; foreign/large`, dir)
	name := dir + "/foreign/large"
	s.want(t, s.look(t), name, large())
	// With a policy, IMA answers from its cache.
	if _, read := s.repeat(t, 2, name); !s.ima && read < 2*largeSize {
		t.Errorf("two execs read %d bytes, want the file's %d for each", read, largeSize)
	}
}
