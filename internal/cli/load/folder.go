package load

import (
	"errors"
	"fmt"
	"io"
	"slices"

	"example.com/dendro/sml"
	"example.com/dendro/treebuilder"
)

// RunFolder reads a daemon's log up to its latest checkpoint. The folder has no
// quote, so that checkpoint is all that the measurements can be held against.
func RunFolder(dir string) (*Input, error) {
	reader, err := sml.OpenReader(dir)
	if err != nil {
		return nil, err
	}
	defer reader.Close()
	in := &Input{Forest: reader.Forest()}
	var leaves []sml.Hash
	for {
		m, err := reader.Next()
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return nil, err
		}
		in.Log, leaves = append(in.Log, slices.Clone(m)), append(leaves, m.Leaf())
	}
	var tree treebuilder.LogTree
	if tree.AddAll(leaves); tree.Root() != in.Forest.Checkpoint.LogRoot {
		in.Damage = tamper("the measurements in %v do not match their checkpoint", sml.Text(dir))
		return in, nil
	}
	for i, m := range in.Log {
		if _, err := m.Item(); err != nil {
			return nil, fmt.Errorf("measurement %d: %w", i, err)
		}
	}
	return in, nil
}
