//go:build linux

package exec

import (
	"slices"
	"testing"

	"example.com/dendro/bpf"
)

func TestCutOrigin(t *testing.T) {
	for _, c := range []struct {
		event        bpf.Event
		name, origin string
	}{
		{bpf.Event{Name: "/layers/1/app/x/./app/x"}, "/app/x", "/layers/1/app/x"},
		{bpf.Event{Name: "/x/./tmp/x (deleted)", Flags: bpf.Deleted}, "/tmp/x", "/x"},
		{bpf.Event{Name: "/x (deleted)/./x (deleted)"}, "/x (deleted)", "/x (deleted)"},
		{bpf.Event{Name: "/./memfd:x (deleted)", Flags: bpf.Pseudo}, "/memfd:x", ""},
		{bpf.Event{Name: "/.pipe:[7]", Flags: bpf.Pseudo}, "/pipe:[7]", ""},
		{bpf.Event{Name: "/.hidden"}, "/.hidden", ""},
		{bpf.Event{Name: "/home/./x", Flags: bpf.Script}, "/home/./x", ""},
	} {
		if e, origin := cutOrigin(c.event); e.Name != c.name || origin != c.origin {
			t.Errorf("%q: got %q from %q, want %q from %q", c.event.Name, e.Name, origin, c.name, c.origin)
		}
	}
}

func TestPathsOfAnOrigin(t *testing.T) {
	const mountinfo = `20 1 254:0 / / rw shared:1 - ext4 /dev/vda rw
21 20 0:30 /@var /my\040var rw - btrfs /dev/vdb rw
22 20 0:30 /@v /other rw - btrfs /dev/vdb rw
23 20 0:31 / /net rw - nfs4 server:/ rw
broken
`
	if got, want := pathsOf("/@var/x", mountinfo), []string{"/@var/x", "/my var/x"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}
