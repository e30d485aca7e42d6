package treebuilder

import (
	"fmt"
	"math/bits"
	"slices"
	"sync"

	"example.com/dendro/internal/accel/lanes"
	"example.com/dendro/internal/accel/parallel"
)

// logDepth is enough registers for any size that a uint64 can count.
const logDepth = 64

// grain is about as many leaves as one goroutine takes on at a time.
const grain = 1 << 10

// fewLeaves is the number of leaves below which hashing them together saves nothing.
const fewLeaves = 8

// LogTree is an append-only RFC 9162 Merkle tree, formed by algorithm 1 over
// software registers. It keeps only those registers; the caller stores the
// nodes that Add returns, if it wants proofs.
//
// The zero value is the empty tree, and a copy is independent of its original.
type LogTree struct {
	size uint64
	v    [logDepth]Hash
}

// register returns the register in which a subtree of 2^level leaves waits.
func register(level int) int { return logDepth - 1 - level }

// ResumeLogTree returns the tree that had this Size and Frontier.
//
// Deprecated: Only dendro itself needs this.
func ResumeLogTree(size uint64, frontier []Hash) (LogTree, error) {
	if want := bits.OnesCount64(size); len(frontier) != want {
		return LogTree{}, fmt.Errorf("frontier has %d hashes, want %d for a log of size %d", len(frontier), want, size)
	}
	t := LogTree{size: size}
	for _, h := range frontier {
		level := bits.Len64(size) - 1
		t.v[register(level)] = h
		size -= 1 << level
	}
	return t, nil
}

// Size returns the number of leaves.
func (t *LogTree) Size() uint64 { return t.size }

// Add adds a leaf, which is a [LeafHash]. It appends to written the leaf and
// each node that it completes, which continues the tree's post-order.
func (t *LogTree) Add(written []Hash, leaf Hash) []Hash { return t.graft(written, 0, leaf) }

// AddMany is [LogTree.Add] for each leaf in turn. It hashes a level at a time, which
// many processors do sooner.
func (t *LogTree) AddMany(written, leaves []Hash) []Hash {
	lo, hi := t.size, t.size+uint64(len(leaves))
	if len(leaves) < fewLeaves {
		for _, leaf := range leaves {
			written = t.Add(written, leaf)
		}
		return written
	}
	start, before := len(written), NodeCount(lo)
	written = slices.Grow(written, int(NodeCount(hi)-before))[:start+int(NodeCount(hi)-before)]
	// node returns the nth node at a level. One from before these leaves waits in a register.
	node := func(level int, n uint64) *Hash {
		if n < lo>>level {
			return &t.v[register(level)]
		}
		return &written[start+int(NodeIndex(level, n)-before)]
	}
	for i := range leaves {
		*node(0, lo+uint64(i)) = leaves[i]
	}
	r := reducers.Get().(*reducer)
	defer reducers.Put(r)
	for level := 0; lo>>level < hi>>level; level++ {
		for n := lo >> (level + 1); n < hi>>(level+1); n++ {
			r.join(node(level+1, n), node(level, 2*n), node(level, 2*n+1))
		}
		r.queue.Flush()
		if n := hi >> level; n&1 == 1 {
			t.v[register(level)] = *node(level, n-1)
		}
	}
	t.size = hi
	return written
}

// graft adds a complete subtree of 2^level leaves, a number that must divide
// the size. Such a subtree is a leaf of the tree cut off at that level.
func (t *LogTree) graft(written []Hash, level int, root Hash) []Hash {
	above := formation[Software]{v: t.v[:], last: register(level), n: t.size >> level}
	written, _ = above.add(written, root) // Software registers do not fail.
	t.size += 1 << level
	return written
}

// AddAll adds the leaves in order and discards the nodes. It hashes a long
// slice on all processors.
func (t *LogTree) AddAll(leaves []Hash) {
	var discard []Hash
	for len(leaves) > 0 && (t.size%grain != 0 || len(leaves) < grain) {
		discard = t.Add(discard[:0], leaves[0])
		leaves = leaves[1:]
	}
	if len(leaves) == 0 {
		return
	}
	roots := make([]Hash, len(leaves)/grain)
	parallel.Ranges(len(roots), 1, func(_ *struct{}, i, _ int) {
		r := reducers.Get().(*reducer)
		defer reducers.Put(r)
		roots[i] = r.root(leaves[i*grain:][:grain])
	})
	for _, root := range roots {
		discard = t.graft(discard[:0], bits.TrailingZeros(grain), root)
	}
	t.AddAll(leaves[len(roots)*grain:])
}

// reducer hashes a complete subtree a level at a time.
type reducer struct {
	queue lanes.Queue
	nodes [grain]Hash
}

// reducers spares a caller that adds a little at a time an allocation for each call.
var reducers = sync.Pool{New: func() any { return new(reducer) }}

// join sets *parent to the [NodeHash] of two nodes, by the next Flush of the queue.
func (r *reducer) join(parent, left, right *Hash) {
	message := r.queue.Add((*[hashSize]byte)(parent), 1+2*hashSize)
	message[0] = domainLogInner
	*(*Hash)(message[1:]), *(*Hash)(message[1+hashSize:]) = *left, *right
}

// root returns the root over level, whose length is a power of two up to grain.
func (r *reducer) root(level []Hash) Hash {
	for free := r.nodes[:]; len(level) > 1; {
		above := free[:len(level)/2]
		for i := range above {
			r.join(&above[i], &level[2*i], &level[2*i+1])
		}
		r.queue.Flush()
		level, free = above, free[len(above):]
	}
	return level[0]
}

// Root returns the tree's root hash. It is what algorithm 2 would leave in the
// first register, but the tree stays open.
func (t *LogTree) Root() Hash {
	if t.size == 0 {
		return EmptyRoot()
	}
	root := t.v[register(bits.TrailingZeros64(t.size))]
	for rest := t.size & (t.size - 1); rest != 0; rest &= rest - 1 {
		root = NodeHash(t.v[register(bits.TrailingZeros64(rest))], root)
	}
	return root
}

// Frontier returns the roots of the complete subtrees, largest first. There is
// one for each bit set in the size.
//
// Deprecated: Only dendro itself needs this.
func (t *LogTree) Frontier() []Hash {
	frontier := make([]Hash, 0, bits.OnesCount64(t.size))
	for level := bits.Len64(t.size) - 1; level >= 0; level-- {
		if t.size>>level&1 == 1 {
			frontier = append(frontier, t.v[register(level)])
		}
	}
	return frontier
}
