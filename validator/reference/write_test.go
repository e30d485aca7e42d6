package reference

import (
	"bytes"
	"fmt"
	"testing"

	"example.com/dendro/internal/format/packed"
)

func TestItemsAreTheSameInAnyWindow(t *testing.T) {
	p := placement{items: &packed.List{}}
	var want []byte
	starts := make([]uint64, 50)
	for i := range starts {
		p.items.Append(fmt.Appendf(nil, "item %d", i))
	}
	for n := range starts {
		i := n * 7 % len(starts)
		starts[i], want = uint64(len(want)), append(want, p.items.At(i)...)
	}
	p.itemBytes = uint64(len(want))
	for window := range p.itemBytes + 1 {
		var got bytes.Buffer
		if p.writeItems(&got, starts, window+1); !bytes.Equal(got.Bytes(), want) {
			t.Fatalf("a window of %d bytes gives %q", window+1, got.Bytes())
		}
	}
}
