//go:build linux

package main

import (
	"flag"
	"math/rand/v2"
	"os"

	"example.com/dendro/treebuilder"
)

var plotFile = flag.String("plot", "", "have the part \"paper\" write its plot to this SVG `file`")

// benchPaper repeats the paper's counts and its experiment; see docs/explanation/paper.md.
func benchPaper(l *lab) {
	s := newStudy(studyDraws)
	curve := s.curve(faultShares)
	even := s.breakEven(effort.paperCost)
	if *plotFile != "" {
		check(os.WriteFile(*plotFile, plot(curve, even), 0o644))
	}
	s.countRows(curve, even)
	s.timeRow()
	softwareRows()
	pcrRows(l)
	daemonRows(l)
}

// randomLeaves returns the same n values on every call.
func randomLeaves(n int) []treebuilder.Hash {
	source := rand.NewChaCha8([32]byte{})
	leaves := make([]treebuilder.Hash, n)
	for i := range leaves {
		must(source.Read(leaves[i][:]))
	}
	return leaves
}

// form appends the tree-formed SML of leaves to nodes, and returns the root too.
func form(nodes treebuilder.Nodes, leaves []treebuilder.Hash) (treebuilder.Nodes, treebuilder.Hash) {
	var tree treebuilder.LogTree
	for _, leaf := range leaves {
		nodes = tree.Add(nodes, leaf)
	}
	return nodes, tree.Root()
}

// chain is form for plain extension, whose SML is the leaves.
func chain(sml, leaves []treebuilder.Hash) (_ []treebuilder.Hash, register treebuilder.Hash) {
	for _, leaf := range leaves {
		sml, register = append(sml, leaf), treebuilder.Extended(register, leaf)
	}
	return sml, register
}
