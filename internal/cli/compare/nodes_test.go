package compare

import (
	"math/rand/v2"
	"testing"

	"example.com/dendro/internal/cli/load"
	"example.com/dendro/internal/testkit/evidencetest"
	"example.com/dendro/treebuilder"
)

func TestFormedNodesAreThoseOfTheWholeTree(t *testing.T) {
	in, r := logOf(evidencetest.Files(0, 3*runLength+50)...), rand.New(rand.NewPCG(1, 2))
	for _, size := range []int{0, 1, runLength, 2*runLength + 1, len(in.Log)} {
		want, stored := load.FormTree(in.Log[:size])
		got, count := formTree(in, size), treebuilder.NodeCount(uint64(size))
		if got.root != want.Root() || got.size != want.Size() {
			t.Errorf("%d measurements: got the root %v of %d", size, got.root, got.size)
		}
		for i := range count + 300 {
			if i > count {
				i = r.Uint64N(count + 1)
			}
			if must(got.nodes.ReadNode(i)) != must(storedNodes(stored).ReadNode(i)) {
				t.Fatalf("%d measurements: node %d differs", size, i)
			}
		}
	}
}
