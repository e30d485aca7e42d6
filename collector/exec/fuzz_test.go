//go:build linux

package exec

import (
	"fmt"
	"strings"
	"testing"
)

// A file's line is read as the kernel wrote it, whatever its name and whatever came before.
func FuzzParseMaps(f *testing.F) {
	f.Add("00400000-00452000 r-xp 00000000 08:02 173521      /usr/bin/a\n7ffc-7ffd r-xp 0 00:00 0 [vdso]", "a b (deleted)", uint64(0x1000), uint64(7))
	f.Fuzz(func(t *testing.T, before, name string, start, inode uint64) {
		name = "/" + strings.ReplaceAll(name, "\n", `\012`)
		if inode == 0 || name == "/dev/zero (deleted)" {
			return
		}
		got := parseMaps(fmt.Sprintf("%s\n%08x-%08x r-xp 00000000 fe:01 %-26d %s\n", before, start, start+1, inode, name))
		if want := (mapping{fmt.Sprintf("%x-%x", start, start+1), "fe:01", name, inode}); len(got) == 0 || got[len(got)-1] != want {
			t.Fatalf("got %+v, want %+v last", got, want)
		}
		for _, m := range got {
			// The addresses become part of a path.
			if m.name[0] != '/' || strings.Trim(m.addresses, "0123456789abcdef") != "-" {
				t.Errorf("got %+v", m)
			}
		}
	})
}
