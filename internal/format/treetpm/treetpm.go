// Package treetpm is what dendro-vtpm, the agent and the validator agree on about
// a TPM that forms trees. See docs/reference/vtpm.md.
package treetpm

import (
	"bytes"
	"crypto/sha256"
)

// The codes of the vendor commands.
const (
	Extend uint32 = Vendor | 0xd7e0 + iota
	Begin
	Read
)

// Vendor is the bit that marks a vendor's command. The resource manager of Linux 6.1
// drops it from the TPM's list and so refuses these codes, which therefore also work without it.
const Vendor = 1 << 29

// Commands returns all the codes, in ascending order. Each is also its own entry
// in TPM_CAP_COMMANDS, since no command has a handle or another attribute.
func Commands() []uint32 { return []uint32{Extend, Begin, Read} }

// Registers returns the PCRs that hold the forest.
func Registers() []int { return []int{20, 21, 22} }

// HistoryPCR holds the history as it was when the forest began.
const HistoryPCR = 19

// History is the chain of all the leaves of one boot. Unlike the registers, it outlasts a sleep.
type History [sha256.Size]byte

// Add returns the history after one more leaf.
func (h History) Add(leaf [sha256.Size]byte) History { return sha256.Sum256(append(h[:], leaf[:]...)) }

// InPCR returns the value of HistoryPCR in a forest that began after h. That PCR starts as all ones.
func (h History) InPCR() []byte {
	value := sha256.Sum256(append(bytes.Repeat([]byte{0xff}, sha256.Size), h[:]...))
	return value[:]
}
