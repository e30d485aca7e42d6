package treebuilder_test

import (
	"crypto/sha256"
	"fmt"
	"log"

	"example.com/dendro/treebuilder"
)

// Two PCRs take a tree of four leaves and a tree of two. Then comes the chain.
func ExampleForest() {
	forest := treebuilder.Forest{Registers: &treebuilder.PCRs{Values: make([]treebuilder.Hash, 2)}}
	for i := range byte(7) {
		linear := forest.Linear()
		written, err := forest.Add(nil, sha256.Sum256([]byte{i}))
		if err != nil {
			log.Fatal(err)
		}
		fmt.Printf("leaf %d: linear %t, wrote %d\n", i, linear, len(written))
	}
	// Output:
	// leaf 0: linear false, wrote 1
	// leaf 1: linear false, wrote 2
	// leaf 2: linear false, wrote 1
	// leaf 3: linear false, wrote 3
	// leaf 4: linear false, wrote 1
	// leaf 5: linear false, wrote 2
	// leaf 6: linear true, wrote 2
}

func ExampleLogTree() {
	var tree treebuilder.LogTree
	var nodes treebuilder.Nodes
	for _, record := range []string{"init", "sh", "ls"} {
		nodes = tree.Add(nodes, treebuilder.LeafHash([]byte(record)))
	}
	proof, err := treebuilder.ProveInclusion(nodes, 1, tree.Size())
	if err != nil {
		log.Fatal(err)
	}
	for _, claim := range []string{"sh", "nc"} {
		err := treebuilder.VerifyInclusion(1, tree.Size(), treebuilder.LeafHash([]byte(claim)), proof, tree.Root())
		fmt.Println(claim, err == nil)
	}
	// Output:
	// sh true
	// nc false
}

func fileKey(content, name string) treebuilder.Key {
	digest, nameHash := sha256.Sum256([]byte(content)), sha256.Sum256([]byte(name))
	return treebuilder.Key(append(digest[:], nameHash[:]...))
}

// Prove that some content was never measured, under any name.
func ExampleProvePrefix() {
	var inventory treebuilder.Inventory
	inventory.Insert(fileKey("a shell", "/bin/sh"))
	inventory.Insert(fileKey("a pager", "/bin/less"))

	digest := treebuilder.Prefix{Bits: 256}
	unwanted := sha256.Sum256([]byte("a rootkit"))
	copy(digest.Key[:], unwanted[:])
	proof, err := treebuilder.ProvePrefix(&inventory, digest)
	if err != nil {
		log.Fatal(err)
	}

	present, err := proof.Holds(digest)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println("authentic:", proof.Hash == inventory.Root(), "present:", present)
	// Output: authentic: true present: false
}

func ExampleDiff() {
	monday, _ := treebuilder.BuildInventory([]treebuilder.Key{fileKey("v1", "/bin/sh"), fileKey("v1", "/bin/ls")})
	friday, _ := treebuilder.BuildInventory([]treebuilder.Key{fileKey("v1", "/bin/ls"), fileKey("v2", "/bin/sh")})
	d, err := treebuilder.Diff(monday, friday)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println("added leaves", d.Added, "missing leaves", d.Missing)
	// Output: added leaves [1] missing leaves [0]
}

// The paper's diagnostic validation finds the one wrong leaf of 1,024 with a
// hash for each level of the tree.
func ExampleDiffOrdered() {
	var goodTree, tree treebuilder.LogTree
	var goodNodes, nodes treebuilder.Nodes
	for i := range 1024 {
		leaf := treebuilder.LeafHash(fmt.Append(nil, "program ", i))
		goodNodes = goodTree.Add(goodNodes, leaf)
		if i == 700 {
			leaf = treebuilder.LeafHash([]byte("a rootkit"))
		}
		nodes = tree.Add(nodes, leaf)
	}
	d, err := treebuilder.DiffOrdered(goodNodes, goodTree.Size(), nodes, tree.Size(), tree.Root())
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println("faults", d.Faults, "hashes", d.Hashes)
	// Output: faults [700] hashes 10
}
