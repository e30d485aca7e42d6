package draw

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"example.com/dendro/sml"
	"example.com/dendro/treebuilder"
)

// grow begins an epoch on r registers and adds n checkpoints.
func grow(t *testing.T, e *epoch, r, n int) *epoch {
	t.Helper()
	if err := e.apply(sml.Step{Begin: &sml.Begin{PCRs: []int{16, 20, 21, 22, 23}[5-r:]}}); err != nil {
		t.Fatal(err)
	}
	for range n {
		if err := e.apply(sml.Step{Checkpoint: &sml.Checkpoint{Size: e.state.Checkpoint.Size + 10}}); err != nil {
			t.Fatal(err)
		}
	}
	return e
}

func numbers(n Node) (all []uint64) {
	if n.Checkpoint != nil {
		return []uint64{n.Checkpoint.Number}
	}
	for _, child := range n.Children {
		all = append(all, numbers(child)...)
	}
	return all
}

// explains checks that f shows checkpoints 1 to n in order, and that what it
// shows hashes to the value of each register.
func explains(t *testing.T, f *Forest, n int) {
	t.Helper()
	var got, want []uint64
	for _, r := range f.Registers {
		if r.Tree == nil {
			continue
		}
		got = append(got, numbers(*r.Tree)...)
		value := r.Tree.Hash
		for _, link := range r.Chain {
			value = treebuilder.Extended(value, link.Checkpoint.Leaf())
			got = append(got, link.Checkpoint.Number)
		}
		if value != r.Value {
			t.Fatalf("PCR %d: the drawing hashes to %s\n%s", r.PCR, value, f)
		}
	}
	for i := range n {
		want = append(want, uint64(i+1))
	}
	if !slices.Equal(got, want) {
		t.Fatalf("got checkpoints %v, want 1 to %d\n%s", got, n, f)
	}
}

func TestEveryShapeExplainsItsRegisters(t *testing.T) {
	for r := 1; r <= 5; r++ {
		for n := range int(treebuilder.Capacity(r)) + 4 {
			e := grow(t, &epoch{}, r, n)
			explains(t, e.forest(), n)

			trees := treebuilder.Forest{Registers: &treebuilder.PCRs{Values: e.state.Values}, Leaves: e.state.Leaves}
			if _, err := trees.Close(nil); err != nil {
				t.Fatal(err)
			}
			e.state.Closed = true
			explains(t, e.forest(), n)
		}
	}
}

func TestOnlyTheCurrentEpochIsShown(t *testing.T) {
	f := grow(t, grow(t, &epoch{}, 1, 5), 2, 1).forest()
	if f.Epoch != 2 || f.Checkpoints != 1 || f.Phase != "tree" || len(f.Registers[1].Chain) != 0 ||
		!slices.Equal(numbers(*f.Registers[1].Tree), []uint64{6}) {
		t.Errorf("want checkpoint 6 alone:\n%s", f)
	}
}

func TestDrawing(t *testing.T) {
	for want, e := range map[string]*epoch{
		"No epoch has begun: the registers hold nothing yet.\n": {},
		`
Epoch 1, tree phase: 2 checkpoints, log size 20. The trees have room for 6.

PCR 22  #
└─ #  open tree of depth 2
   ├─ #
   │  ├─ #  checkpoint 1, log size 10
   │  └─ #  checkpoint 2, log size 20
   └─ (waits for its right half)

PCR 23  #
└─ free: its last subtree has moved to an earlier register
`: grow(t, &epoch{}, 2, 2),
		`
Epoch 1, linear phase: 100 checkpoints, log size 1000. The trees have room for 2.

PCR 23  #
├─ #  full tree of depth 1
│  ├─ #  checkpoint 1, log size 10
│  └─ #  checkpoint 2, log size 20
└─ then a chain of 98 links
   ├─ #  checkpoint 3, log size 30
   ├─ #  checkpoint 4, log size 40
   ├─ #  checkpoint 5, log size 50
   ├─ … 92 more
   ├─ #  checkpoint 98, log size 980
   ├─ #  checkpoint 99, log size 990
   └─ #  checkpoint 100, log size 1000
`: grow(t, &epoch{}, 1, 100),
	} {
		got := regexp.MustCompile(`[0-9a-f]{8,}`).ReplaceAllString(e.forest().String(), "#")
		if got != strings.TrimPrefix(want, "\n") {
			t.Errorf("got\n%s\nwant\n%s", got, want)
		}
	}
}

func TestLoad(t *testing.T) {
	dir := t.TempDir()
	if _, err := Load(dir); err == nil || !strings.Contains(err.Error(), "is dendrod running") {
		t.Errorf("an empty folder: got %v", err)
	}
	if err := os.CopyFS(dir, os.DirFS("../../../sml/testdata/v1")); err != nil {
		t.Fatal(err)
	}
	f, err := Load(dir)
	if err != nil || f.Epoch != 2 || f.Measurements != 5 {
		t.Fatalf("got %v, %v; want epoch 2 with 5 measurements", f, err)
	}

	path := filepath.Join(dir, "checkpoint")
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	forged := strings.Replace(string(data), f.Registers[1].Value.String(), treebuilder.EmptyRoot().String(), 1)
	if err := os.WriteFile(path, []byte(forged), 0o600); err != nil {
		t.Fatal(err)
	}
	if _, err := Load(dir); err == nil || !strings.Contains(err.Error(), "do not lead to") {
		t.Errorf("a changed register value: got %v", err)
	}
}
