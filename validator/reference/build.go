package reference

import (
	"bytes"
	"cmp"
	"fmt"
	"hash/crc32"
	"math"
	"slices"

	"example.com/dendro/sml"
	"example.com/dendro/treebuilder"
)

// Build returns the reference of a set of items. The same set and excludes
// give the same bytes, in any order and with any repeats.
//
// It leaves out what no other boot should repeat: notices, violations and
// dendro's anchor file. Excluded items stay, so that subtrees which hold them
// still match those of a machine.
func Build(items []sml.Item, excludes []string) (*Reference, error) {
	excludes = slices.Compact(slices.Sorted(slices.Values(excludes)))
	keys := make([]treebuilder.Key, 0, len(items))
	kept := make([]*sml.Item, 0, len(items))
	for i := range items {
		it := &items[i]
		if it.Class == sml.ClassNotice || it.Class == sml.ClassViolation || bytes.HasSuffix(it.Name, []byte("/"+sml.AnchorFile)) {
			continue
		}
		if max(len(it.Algorithm), len(it.Digest)) > math.MaxUint8 || itemSize(*it) > math.MaxInt32 {
			return nil, fmt.Errorf("item %d, %.200v, is too long to store", i, sml.Text(it.Name))
		}
		keys, kept = append(keys, it.Key()), append(kept, it)
	}
	inventory, source := treebuilder.BuildInventory(keys)

	b := builder{inventory: inventory, item: func(leaf int) sml.Item { return *kept[source[leaf]] }}
	h := header{count: inventory.Len(), root: inventory.Root(), excludes: excludes}
	for leaf := range h.count {
		h.itemBytes += uint64(itemSize(b.item(leaf)))
	}
	headerSize := len(h.encode())
	data := make([]byte, headerSize+h.count*(recordSize+nameSize)+int(h.itemBytes))
	b.records = data[headerSize:]
	index := b.records[h.count*recordSize:]
	b.items = index[h.count*nameSize:][:0]
	b.names = make([]nameEntry, 0, h.count)
	if h.count > 0 {
		var err error
		if h.top, err = b.store(inventory.Top()); err != nil {
			return nil, err
		}
	}
	writeNames(index, b.names)
	copy(data, h.encode())
	return Parse(data)
}

// builder fills the sections of a file from an inventory, in key order.
type builder struct {
	inventory      *treebuilder.Inventory
	item           func(leaf int) sml.Item
	records, items []byte
	names          []nameEntry // one for each leaf so far
}

// store stores a subtree of the inventory and returns its number in the file.
func (b *builder) store(ref treebuilder.Ref, hash sml.Hash) (treebuilder.Ref, error) {
	node, children, err := b.inventory.Open(ref)
	if err != nil {
		return 0, err
	}
	if node.Leaf() {
		leaf, item := len(b.names), b.item(int(^ref))
		record(b.records[leaf*recordSize:]).setLeaf(node.Prefix.Key, hash, len(b.items), itemSize(item))
		b.items = appendItem(b.items, item)
		b.names = append(b.names, nameEntry{nameHash(item.Name), uint32(leaf)})
		return ^treebuilder.Ref(leaf), nil
	}
	left, err := b.store(children[0], node.Children[0])
	if err != nil {
		return 0, err
	}
	fork := len(b.names) - 1
	right, err := b.store(children[1], node.Children[1])
	record(b.records[fork*recordSize:]).setFork(hash, node.Prefix.Bits, left, right)
	return treebuilder.Ref(fork), err
}

func writeNames(index []byte, names []nameEntry) {
	slices.SortFunc(names, func(a, b nameEntry) int { return cmp.Or(cmp.Compare(a.hash, b.hash), cmp.Compare(a.leaf, b.leaf)) })
	for i, entry := range names {
		b := index[i*nameSize:]
		order.PutUint64(b, entry.hash)
		order.PutUint32(b[8:], entry.leaf)
		order.PutUint32(b[12:], crc32.Update(uint32(i), crc32.IEEETable, b[:12]))
	}
}
