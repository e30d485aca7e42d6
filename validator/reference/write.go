package reference

import (
	"bufio"
	"cmp"
	"hash/crc32"
	"io"
	"slices"

	"example.com/dendro/internal/accel/hugepage"
	"example.com/dendro/internal/format/packed"
	"example.com/dendro/sml"
	"example.com/dendro/treebuilder"
)

// itemsAtOnce is the least of the section of items that is put together in memory at a time.
const itemsAtOnce = 16 << 20

// placement says where everything goes in a file. Items are numbered as in their
// list, and leaves in key order.
type placement struct {
	header
	items *packed.List
	// These are by item.
	keys  []treebuilder.Key
	sizes []uint32
	names []nameEntry
	// These are by leaf: its item, and the fork that parts it from the next.
	order []int32
	forks []fork
}

type fork struct {
	hash     sml.Hash
	children [2]treebuilder.Ref
	bits     uint16
}

// plan takes distinct items, as appendItem encodes them.
func plan(items *packed.List) (*placement, error) {
	n := items.Len()
	p := &placement{
		items: items, keys: hugepage.Make[treebuilder.Key](n), sizes: make([]uint32, n), names: make([]nameEntry, n),
		order: make([]int32, 0, n), forks: make([]fork, n),
	}
	var hasher sml.Hasher
	for i, encoded := range items.All() {
		item, _ := parseItem(encoded)
		hasher.Key(&p.keys[i], &item)
		p.sizes[i], p.names[i].hash = uint32(len(encoded)), nameHash(item.Name)
		p.itemBytes += uint64(len(encoded))
	}
	hasher.Flush()
	inventory, _ := treebuilder.IndexKeys(p.keys)
	top, root := inventory.Top()
	var err error
	if p.count, p.root = n, root; n > 0 {
		p.top, err = p.place(inventory, top, root)
	}
	return p, err
}

// place numbers a subtree of the inventory, and returns its number in the file.
func (p *placement) place(inventory treebuilder.Trie, ref treebuilder.Ref, hash sml.Hash) (treebuilder.Ref, error) {
	if ref < 0 {
		leaf := len(p.order)
		p.order, p.names[^ref].leaf = append(p.order, int32(^ref)), uint32(leaf)
		return ^treebuilder.Ref(leaf), nil
	}
	node, children, err := inventory.Open(ref)
	if err != nil {
		return 0, err
	}
	left, err := p.place(inventory, children[0], node.Children[0])
	if err != nil {
		return 0, err
	}
	at := len(p.order) - 1
	right, err := p.place(inventory, children[1], node.Children[1])
	p.forks[at] = fork{hash, [2]treebuilder.Ref{left, right}, uint16(node.Prefix.Bits)}
	return treebuilder.Ref(at), err
}

func (p *placement) write(w io.Writer) error {
	out := bufio.NewWriterSize(w, 64<<10)
	_, _ = out.Write(p.encode()) // A bufio.Writer keeps its first error.
	starts := p.writeRecords(out)
	p.keys, p.forks = nil, nil
	p.writeNames(out)
	p.writeItems(out, starts, max(itemsAtOnce, p.itemBytes/4+1))
	return out.Flush()
}

// writeRecords returns where each item starts in the section of items.
func (p *placement) writeRecords(out *bufio.Writer) (starts []uint64) {
	starts = make([]uint64, p.count)
	var start uint64
	r := make(record, recordSize)
	for leaf, i := range p.order {
		node, f := treebuilder.Node{Prefix: treebuilder.Prefix{Key: p.keys[i], Bits: keyBits}}, &p.forks[leaf]
		r.setLeaf(node.Prefix.Key, node.Hash(), start, p.sizes[i])
		r.setFork(f.hash, int(f.bits), f.children[0], f.children[1])
		_, _ = out.Write(r)
		starts[i], start = start, start+uint64(p.sizes[i])
	}
	return starts
}

func (p *placement) writeNames(out *bufio.Writer) {
	slices.SortFunc(p.names, func(a, b nameEntry) int {
		if a.hash != b.hash {
			return cmp.Compare(a.hash, b.hash)
		}
		return cmp.Compare(a.leaf, b.leaf)
	})
	b := make([]byte, nameSize)
	for i, entry := range p.names {
		order.PutUint64(b, entry.hash)
		order.PutUint32(b[8:], entry.leaf)
		order.PutUint32(b[12:], crc32.Update(uint32(i), crc32.IEEETable, b[:12]))
		_, _ = out.Write(b)
	}
}

// writeItems goes through the list once for each window of the section, because
// a packed list is slow to read in another order than its own.
func (p *placement) writeItems(out io.Writer, starts []uint64, window uint64) {
	room := make([]byte, min(window, p.itemBytes))
	for from := uint64(0); from < p.itemBytes; from += window {
		to := min(from+window, p.itemBytes)
		for i, encoded := range p.items.All() {
			if start := starts[i]; start < to && start+uint64(len(encoded)) > from {
				copy(room[max(start, from)-from:], encoded[max(start, from)-start:])
			}
		}
		_, _ = out.Write(room[:to-from])
	}
}
