//go:build linux

package main

import (
	"crypto/sha256"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
	"time"

	"example.com/dendro/internal/format/rundir"
	"example.com/dendro/internal/testkit/evidencetest"
	"example.com/dendro/sml"
	"example.com/dendro/treebuilder"
)

const (
	burstSize   = 100_000
	burstRounds = 9
	tpmDelay    = 20 * time.Millisecond
)

// bursts lets the same records arrive all at once on one new machine after
// another, and keeps the worst figures.
type bursts struct {
	*lab
	data []byte

	extends        int64
	peak           byteCount
	stored, kernel byteCount
}

func benchBurst(l *lab) {
	b := &bursts{lab: l, data: binaryLog(evidencetest.Files(1, 1+burstSize))}
	c := medians(burstRounds, b.trial(sml.Sealed, 0), b.trial(sml.Sealed, tpmDelay), b.trial(sml.Open, 0), b.trial(sml.Open, tpmDelay))
	row("A burst of "+grouped(burstSize)+" measurements", fmt.Sprintf("%d extends", b.extends), "One each: "+grouped(burstSize))
	row("… peak resident memory", b.peak.String(), "")
	row(fmt.Sprintf("… until it is in the TPM, with %v added to each command", tpmDelay), c[1].beside(c[0]), "No delay: "+short(c[0].wall))
	row("… the same before the seal, while trees form", c[3].beside(c[2]), "No delay: "+short(c[2].wall))
	row("… bytes in the run folder", fmt.Sprintf("%v, %.2f×", b.stored, float64(b.stored)/float64(b.kernel)), "The kernel's binary log: "+b.kernel.String())
}

// trial times a burst, from its arrival until a register holds its last checkpoint.
func (b *bursts) trial(level sml.Assurance, delay time.Duration) func() cost {
	return func() cost {
		m := b.newMachine()
		p := m.newProxy()
		flags := "--tpm unix:@proxy"
		if level == sml.Sealed {
			flags += " --seal-after 1ns"
		}
		m.start(flags)
		// The last checkpoint grows old, and each machine meets the daemon's poll at another moment.
		time.Sleep(150*time.Millisecond + time.Duration(b.machines/4)*50*time.Millisecond/burstRounds)
		if got := m.settle().Assurance; got != level {
			check(fmt.Errorf("the level before the burst is %s, want %s", got, level))
		}
		p.delay.Store(int64(delay))
		p.extends.Store(0)
		c := timed(func() { m.log(b.data, burstSize); m.awaitStored(burstSize * 99 / 100); m.settle() })()
		b.peak = max(b.peak, m.peak())
		m.stop()
		b.extends = max(b.extends, p.extends.Load())
		b.stored, b.kernel = max(b.stored, allocated(m.file("run"))), byteCount(must(os.Stat(m.file("ima"))).Size())
		check(m.tpm.Close())
		check(os.RemoveAll(m.file("run")))
		check(os.Remove(m.file("ima")))
		return c
	}
}

// awaitStored watches the tree's file grow. Asking for the status instead would
// make the daemon compute its roots each time, which slows a burst and hides the delay.
func (m *machine) awaitStored(records uint64) {
	for uint64(must(os.Stat(filepath.Join(m.file("run"), rundir.Tree))).Size()) < treebuilder.NodeCount(records)*sha256.Size {
		m.pause()
	}
}

// allocated counts blocks, so the room that the files keep in hand is included.
func allocated(dir string) (total byteCount) {
	check(filepath.WalkDir(dir, func(path string, _ fs.DirEntry, err error) error {
		var stat syscall.Stat_t
		check(syscall.Lstat(path, &stat))
		total += byteCount(stat.Blocks) * 512
		return err
	}))
	return total
}
