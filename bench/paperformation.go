//go:build linux

package main

import (
	"crypto"
	"fmt"

	"example.com/dendro/internal/testkit/evidencetest"
	"example.com/dendro/internal/tpm"
	"example.com/dendro/internal/tpm/swtpm"
	"example.com/dendro/treebuilder"
)

// daemonInputs is half the paper's smallest size. Its largest takes minutes on swtpm.
const daemonInputs = 1 << 14

// countedRegisters counts extends.
type countedRegisters struct {
	treebuilder.Software
	extends int
}

func (c *countedRegisters) Extend(k int, x treebuilder.Hash) error {
	c.extends++
	return c.Software.Extend(k, x)
}

// fullTree fills the first tree of a forest, and returns its SML, root included.
func fullTree(registers treebuilder.Registers, leaves []treebuilder.Hash) (sml []treebuilder.Hash) {
	forest := treebuilder.Forest{Registers: registers}
	for _, leaf := range leaves[:1<<registers.Len()] {
		sml = must(forest.Add(sml, leaf))
	}
	return sml
}

// softwareRows counts the work for a full tree, and times formation on one core.
// Both sides write their SML to memory.
func softwareRows() {
	registers := &countedRegisters{Software: make(treebuilder.Software, studyDepth)}
	values := len(fullTree(registers, randomLeaves(studyLeaves)))
	linear := "Linear: " + grouped(studyLeaves)
	row(fmt.Sprintf("A full tree of depth %d in software registers", studyDepth), grouped(registers.extends)+" extends", linear)
	row("… its SML, with the root", grouped(values)+" values", linear)
	for _, depth := range []int{15, 17, 19} {
		leaves := randomLeaves(1 << depth)
		sml, _ := form(nil, leaves)
		runs := 1<<22/len(leaves) + 1 // Short runs are noisier.
		c := medians(runs, timed(func() { form(sml[:0], leaves) }), timed(func() { chain(sml[:0], leaves) }))
		row(fmt.Sprintf("Tree formation of 2^%d inputs in software registers", depth), c[0].beside(c[1]), "Plain extension: "+short(c[1].wall))
	}
}

// countedBank is the registers of an swtpm, and counts the commands it sends.
type countedBank struct {
	chip            *tpm.TPM
	pcrs            []int
	resets, extends int
}

func (l *lab) newBank(name string, locality int) *countedBank {
	process := must(swtpm.Start(l.path(name)))
	l.atEnd(func() { _ = process.Close() })
	chip := must(tpm.Open(process.Config(locality)))
	l.atEnd(func() { _ = chip.Close() })
	return &countedBank{chip: chip, pcrs: must(chip.Registers(nil, nil))}
}

func (b *countedBank) Reset(k int) error {
	b.resets++
	return b.chip.Reset(b.pcrs[k])
}

func (b *countedBank) Extend(k int, x treebuilder.Hash) error {
	b.extends++
	return b.chip.Extend(b.pcrs[k], x)
}

// fullTree forms the deepest tree that fits, and reads its root back.
func (b *countedBank) fullTree(leaves []treebuilder.Hash) {
	sml := fullTree(&treebuilder.PCRs{Bank: b, Values: make([]treebuilder.Hash, len(b.pcrs))}, leaves)
	got := treebuilder.Hash(must(b.chip.Read(tpm.Selection{Bank: crypto.SHA256, PCRs: b.pcrs[:1]}))[0])
	if want := sml[len(sml)-1]; got != want {
		check(fmt.Errorf("PCR %d is %v, want the root %v", b.pcrs[0], got, want))
	}
}

// plain is a trial that extends one PCR with each leaf.
func (b *countedBank) plain(leaves []treebuilder.Hash) func() cost {
	return timed(func() {
		for _, leaf := range leaves {
			check(b.Extend(0, leaf))
		}
	})
}

// pcrRows uses locality 2, which has the most registers.
func pcrRows(l *lab) {
	b := l.newBank("registers", 2)
	leaves := randomLeaves(1 << len(b.pcrs))
	b.fullTree(leaves)
	row(fmt.Sprintf("A full tree of depth %d in swtpm's PCRs", len(b.pcrs)), fmt.Sprintf("%d extends and %d resets", b.extends, b.resets), fmt.Sprintf("Linear: %d extends", len(leaves)))
	c := medians(101, timed(func() { b.fullTree(leaves) }), b.plain(leaves))
	row("… takes", c[0].beside(c[1]), "Plain extension: "+short(c[1].wall))
}

// daemonRows times a burst from the kernel's log to its last checkpoint. The
// kernel's own extends of PCR 10 are left out.
func daemonRows(l *lab) {
	records := binaryLog(evidencetest.Files(1, daemonInputs+1))
	burst := func(batch string) func() cost {
		return func() cost {
			m := l.newMachine()
			defer m.stop()
			m.start("--seal-after never --batch " + batch)
			before := m.settle()
			m.log(records, daemonInputs)
			c := timed(func() { m.settle() })()
			c.extends = int(m.settle().TPMExtends - before.TPMExtends)
			return c
		}
	}
	c := medians(3, burst("1"), burst("0"), l.newBank("plain", 0).plain(randomLeaves(daemonInputs)))
	for i, what := range []string{grouped(daemonInputs) + " measurements through the daemon to swtpm, `batch = 1`", "… with the default, no cap on a batch"} {
		row(what, fmt.Sprintf("%s; %s extends", c[i].beside(c[2]), grouped(c[i].extends)), "Plain extension: "+short(c[2].wall))
	}
}
