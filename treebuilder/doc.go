// Package treebuilder forms the hash trees of "Tree-formed Verification Data
// for Trusted Platforms" (Schmidt, Leicher, Brett, Shah, Cha). It does no I/O.
//
// There are three structures:
//
//   - A [Forest] runs the paper's algorithms 1 and 2, and its linear fallback,
//     over [Registers]: either [Software] or a TPM's [PCRs]. A [WideForest]
//     does the same with more than two children for each node.
//   - A [LogTree] is algorithm 1 over software registers, hashed as in RFC 9162.
//     [ProveInclusion] and [ProveConsistency] make proofs from its [Nodes].
//     [DiffOrdered] is the paper's diagnostic validation of such a tree.
//   - An [Inventory] is a set of keys in a path-compressed Merkle trie, so its
//     root does not depend on the order of arrival. [ProvePrefix] proves presence
//     or absence, and [Diff] compares two of them by their differences alone.
package treebuilder
