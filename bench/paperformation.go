//go:build linux

package main

import (
	"crypto"
	"fmt"
	"time"

	"example.com/dendro/internal/testkit/evidencetest"
	"example.com/dendro/internal/tpm"
	"example.com/dendro/internal/tpm/swtpm"
	"example.com/dendro/treebuilder"
)

const (
	// paperSlowdown is the paper's 218 µs for TPM_Tree_Extend over 125 µs for TPM_Extend.
	paperSlowdown = 1.74
	// daemonInputs is half the paper's smallest size. Its largest takes minutes on swtpm.
	daemonInputs = 1 << 14
)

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

func sizeRows() []row {
	registers := &countedRegisters{Software: make(treebuilder.Software, studyDepth)}
	values := len(fullTree(registers, randomLeaves(studyLeaves)))
	linear := "Linear: " + grouped(studyLeaves)
	return []row{
		{fmt.Sprintf("A full tree of depth %d in software registers", studyDepth), grouped(registers.extends) + " extends", linear, "2^d−1", registers.extends != studyLeaves-1},
		{"… its SML, with the root", grouped(values) + " values", linear, "< 2×", values >= 2*studyLeaves},
	}
}

// softwareRows times one core. Both sides write their SML to memory.
func softwareRows() (rows []row) {
	for _, depth := range []int{15, 17, 19} {
		leaves := randomLeaves(1 << depth)
		sml, _ := form(nil, leaves)
		c := medians(1<<22/len(leaves)+1, // Short runs are noisier.
			func() cost { return timed(func() { form(sml[:0], leaves) }) },
			func() cost { return timed(func() { chain(sml[:0], leaves) }) })
		times := ratio(c[0].wall, c[1].wall)
		rows = append(rows, row{fmt.Sprintf("Tree formation of 2^%d inputs in software registers", depth),
			fmt.Sprintf("%s, %.2f×", short(c[0].wall), times), "Plain extension: " + short(c[1].wall), fmt.Sprintf("≤ %.2f×", paperSlowdown), times > paperSlowdown})
	}
	return rows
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

// plain extends one PCR with each leaf.
func (b *countedBank) plain(leaves []treebuilder.Hash) cost {
	return timed(func() {
		for _, leaf := range leaves {
			check(b.Extend(0, leaf))
		}
	})
}

// pcrRows uses locality 2, which has the most registers.
func pcrRows(l *lab) []row {
	b := l.newBank("registers", 2)
	leaves := randomLeaves(1 << len(b.pcrs))
	b.fullTree(leaves)
	count := row{what: fmt.Sprintf("A full tree of depth %d in swtpm's PCRs", len(b.pcrs)),
		measured: fmt.Sprintf("%d extends and %d resets", b.extends, b.resets), baseline: fmt.Sprintf("Linear: %d extends", len(leaves))}
	c := medians(101, func() cost { return timed(func() { b.fullTree(leaves) }) }, func() cost { return b.plain(leaves) })
	return []row{count, {what: "… takes", measured: fmt.Sprintf("%s, %.2f×", short(c[0].wall), ratio(c[0].wall, c[1].wall)), baseline: "Plain extension: " + short(c[1].wall)}}
}

// daemonRows times a burst from the kernel's log to its last checkpoint. The
// kernel's own extends of PCR 10 are left out.
func daemonRows(l *lab) []row {
	records, leaves := evidencetest.Files(1, daemonInputs+1), randomLeaves(daemonInputs)
	var machines int
	extends := map[time.Duration]uint64{} // of each run, by its time
	burst := func(batch string) func() cost {
		return func() cost {
			machines++
			m := l.newMachine(fmt.Sprint("burst", machines))
			defer m.stop()
			m.start("--seal-after", "never", "--batch", batch)
			before := m.settle()
			m.log(records...)
			c := timed(func() { m.settle() })
			extends[c.wall] = m.settle().TPMExtends - before.TPMExtends
			return c
		}
	}
	b := l.newBank("plain", 0)
	c := medians(3, func() cost { return b.plain(leaves) }, burst("1"), burst("0"))
	var rows []row
	for i, what := range []string{fmt.Sprintf("%s measurements through the daemon to swtpm, `batch = 1`", grouped(len(records))), "… with the default, no cap on a batch"} {
		wall := c[i+1].wall
		rows = append(rows, row{what: what, measured: fmt.Sprintf("%s, %.2f×; %s extends", short(wall), ratio(wall, c[0].wall), grouped(int(extends[wall]))), baseline: "Plain extension: " + short(c[0].wall)})
	}
	return rows
}
