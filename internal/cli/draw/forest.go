// Package draw turns the steps of the register forest into a picture of the
// current epoch: what each register holds, down to the checkpoints.
package draw

import (
	"errors"
	"fmt"
	"io"
	"slices"

	"example.com/dendro/sml"
	"example.com/dendro/treebuilder"
)

// Forest is the current epoch. It is what the log says, not read from the TPM.
type Forest struct {
	Epoch int    `json:"epoch"`
	Phase string `json:"phase"` // "tree" or "linear"
	// Checkpoints counts those of this epoch. Capacity is how many fit the trees.
	Checkpoints  uint64     `json:"checkpoints"`
	Capacity     uint64     `json:"capacity"`
	Measurements uint64     `json:"measurements"`
	Registers    []Register `json:"registers"`
}

// State says what a register holds, apart from a chain.
type State string

// The states.
const (
	// Full is the root of a complete tree.
	Full State = "full"
	// Closed is the root of a tree that algorithm 2 finished early.
	Closed State = "closed"
	// Open is a left subtree that waits for its right sibling.
	Open State = "open"
	// Free is zero, or a leftover that has moved to an earlier register.
	Free State = "free"
)

// Register is one PCR and all that leads to its value.
type Register struct {
	PCR   int      `json:"pcr"`
	Value sml.Hash `json:"value"`
	State State    `json:"state"`
	// Depth counts the edges from the root of Tree to a leaf.
	Depth int   `json:"depth"`
	Tree  *Node `json:"tree,omitempty"`
	// Chain holds the linear extends, oldest first. Only the last register has any.
	Chain []Link `json:"chain,omitempty"`
}

// Node is a leaf, which has a Checkpoint, or has one or two Children.
type Node struct {
	Hash       sml.Hash    `json:"hash"`
	Checkpoint *Checkpoint `json:"checkpoint,omitempty"`
	Children   []Node      `json:"children,omitempty"`
}

// Checkpoint is a checkpoint and its number over all epochs, from 1.
type Checkpoint struct {
	Number uint64 `json:"number"`
	sml.Checkpoint
}

// Link is one step of the chain and the value that it left in the register.
// Checkpoint is nil for the seal.
type Link struct {
	Value      sml.Hash    `json:"value"`
	Checkpoint *Checkpoint `json:"checkpoint,omitempty"`
}

// Load reads the forest from a run folder.
func Load(dir string) (*Forest, error) {
	r, err := sml.OpenReader(dir)
	if err != nil {
		return nil, err
	}
	defer r.Close()
	var e epoch
	for {
		step, err := r.NextStep()
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return nil, err
		}
		if err := e.apply(step); err != nil {
			return nil, fmt.Errorf("%s: step %d of the forest: %w", dir, e.state.Steps, err)
		}
	}
	if !slices.Equal(e.state.Values, r.Forest().Values) {
		return nil, fmt.Errorf("%s: the forest's steps do not lead to the published register values; judge the log with `dendro quote` and `dendro verify`", dir)
	}
	return e.forest(), nil
}

// epoch sorts the checkpoints since the last reset into trees and chain.
type epoch struct {
	state  sml.Forest
	leaves []*Checkpoint
	chain  []Link
}

func (e *epoch) apply(step sml.Step) error {
	next, _, err := e.state.Next(step, nil)
	if err != nil {
		return err
	}
	var checkpoint *Checkpoint
	if step.Checkpoint != nil {
		checkpoint = &Checkpoint{next.Checkpoints, *step.Checkpoint}
	}
	switch last := len(next.Values) - 1; {
	case next.Epoch != e.state.Epoch:
		e.leaves, e.chain = nil, nil
	case e.state.Linear() && next.Values[last] != e.state.Values[last]:
		e.chain = append(e.chain, Link{next.Values[last], checkpoint})
	case checkpoint != nil:
		e.leaves = append(e.leaves, checkpoint)
	}
	e.state = next
	return nil
}

// forest deals the leaves out to the registers. Register k of r takes a tree of
// depth r−k if enough leaves are left, and else an open left half if there is one.
func (e *epoch) forest() *Forest {
	r := len(e.state.Values)
	f := &Forest{
		Epoch: e.state.Epoch, Phase: "tree", Measurements: e.state.Checkpoint.Size,
		Checkpoints: e.state.Leaves, Capacity: treebuilder.Capacity(r), Registers: make([]Register, r),
	}
	if e.state.Linear() {
		f.Phase = "linear"
	}
	leaves := e.leaves
	for k, value := range e.state.Values {
		depth := r - k
		state, n := Free, 0
		switch width := 1 << depth; {
		case len(leaves) >= width:
			state, n = Full, width
		case e.state.Closed && len(leaves) > 0:
			state, n = Closed, len(leaves)
		case len(leaves) >= width/2:
			state, n = Open, width/2
		}
		f.Registers[k] = Register{PCR: e.state.Begin.PCRs[k], Value: value, State: state}
		if n > 0 {
			tree := subtree(depth, leaves[:n])
			f.Registers[k].Depth, f.Registers[k].Tree = depth, &tree
			leaves = leaves[n:]
		}
	}
	if r > 0 {
		f.Registers[r-1].Chain = e.chain
	}
	return f
}

// subtree hashes by the triangle rule: (0◇x)◇y, or 0◇x without a right child.
func subtree(depth int, leaves []*Checkpoint) Node {
	if depth == 0 {
		return Node{Hash: leaves[0].Leaf(), Checkpoint: leaves[0]}
	}
	var n Node
	for half := range slices.Chunk(leaves, 1<<(depth-1)) {
		child := subtree(depth-1, half)
		n.Hash, n.Children = treebuilder.Extended(n.Hash, child.Hash), append(n.Children, child)
	}
	return n
}
