//go:build linux

package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"

	"example.com/dendro/internal/testkit/evidencetest"
	"example.com/dendro/sml/imalog"
)

// processors are this one, and the same with instructions hidden from dendro.
// evmctl always has them all.
var processors = []struct{ name, godebug string }{
	{"All instructions", ""},
	{"No AVX-512", "cpu.avx512f=off"},
}

// benchJobs holds the jobs that users run against evmctl's bare replay. All are
// about one log, of a machine on which every file is wanted.
func benchJobs(l *lab) {
	const rounds = 15
	m := l.newMachine()
	files := evidencetest.Files(1, l.jobSize)
	m.measure(files...)
	pcr, evmctl := l.evmctl(m.file("ima"), append([]imalog.Record{m.boot}, files...))
	l.dendro(0, m.args("reference @ima -o @ref")...)
	l.dendro(0, m.args("policy @ima -o @policy")...)
	jobs := []struct{ what, line string }{
		{"`replay`", "replay @ima"},
		{"`replay --expect`", "replay @ima --expect sha256:10=" + pcr.String()},
		{"`replay --policy`, a policy of every name", "replay @ima --policy @policy"},
		{"A first `attest --reference`, in audit mode", "attest --run-dir @run --key @pem --reference @ref"},
	}
	for _, processor := range processors {
		l.godebug = processor.godebug
		m.start("--seal-after 1s")
		l.write(m.name+".pem", must(m.client.Key(l.ctx)))
		trials := []func() cost{evmctl}
		for _, job := range jobs {
			trials = append(trials, m.passing(job.line))
		}
		before := m.busy()
		c := medians(rounds, trials...)
		base, audit, serving := c[0], c[len(jobs)], (m.busy()-before)/rounds
		m.stop()

		row(fmt.Sprintf("**%s**, %s records", processor.name, grouped(m.records)), "", "")
		for i, job := range jobs {
			c := c[i+1]
			row(job.what, fmt.Sprintf("%s, %.1f× (CPU %s, %.1f×); %v", short(c.wall), ratio(base.wall, c.wall), short(c.cpu), ratio(base.cpu, c.cpu), c.peak),
				fmt.Sprintf("evmctl: %s (CPU %s)", short(base.wall), short(base.cpu)))
		}
		row("… the daemon's CPU time for it", short(serving), "")
		moved, _ := traffic(audit)
		size := must(os.Stat(m.file("ima"))).Size()
		row("… bytes that it moves", fmt.Sprintf("%v, %.2f×", byteCount(moved), float64(moved)/float64(size)), fmt.Sprint("The kernel's binary log: ", byteCount(size)))
	}
}

// passing returns a trial of a command whose verdict must be good, with its peak memory.
func (m *machine) passing(line string) func() cost {
	return func() cost {
		var stdout bytes.Buffer
		c := m.withPeakTo(&stdout, 0, m.args(line+" --json")...)
		c.stdout = stdout.Bytes()
		var verdict struct{ OK bool }
		if check(json.Unmarshal(c.stdout, &verdict)); !verdict.OK {
			check(fmt.Errorf("want a good verdict from %s: %.2000s", line, c.stdout))
		}
		return c
	}
}
