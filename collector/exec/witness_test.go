//go:build linux

package exec

import (
	"os"
	"slices"
	"testing"

	"example.com/dendro/bpf"
)

func TestAnEndedProcessIsUnhashedOnlyIfTheHooksMissedIt(t *testing.T) {
	proc := t.TempDir()
	must(t, os.Mkdir(proc+"/1", 0o700))
	must(t, os.WriteFile(proc+"/1/maps", []byte("1000-2000 r-xp 0 00:01 7 /gone/a (deleted)\n3000-4000 r-xp 0 00:01 8 /gone/a\n5000-6000 r-xp 0 00:01 9 /gone/b\n"), 0o600))
	got := collect(func(c *Collector) {
		c.witness = newWitness()
		c.witness.note(bpf.Event{Inode: 7, Name: "/a"})
		c.witness.note(bpf.Event{Inode: 9, Name: "/gone/b"})
		c.measureRunning(proc)
	})
	if want := []string{"unhashed /gone/a"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}
