//go:build linux

package main

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"

	"example.com/dendro/internal/testkit/evidencetest"
	"example.com/dendro/sml"
	"example.com/dendro/sml/imalog"
	"example.com/dendro/validator"
)

// twoHashes replays PCR 10 in the plainest way, which is the floor's work.
func twoHashes(records []imalog.Record) sml.Hash {
	var pair [2 * sha256.Size]byte
	for _, r := range records {
		*(*sml.Hash)(pair[sha256.Size:]) = sha256.Sum256(r.Data)
		*(*sml.Hash)(pair[:]) = sha256.Sum256(pair[:])
	}
	return sml.Hash(pair[:])
}

// evmctl returns the value of PCR 10, and a trial of evmctl on the log that holds these records.
func (l *lab) evmctl(log string, records []imalog.Record) (sml.Hash, func() cost) {
	var values [sml.NumPCRs]sml.Hash
	values[10] = twoHashes(records)
	var pcrs []byte
	for i, value := range values {
		pcrs = fmt.Appendf(pcrs, "PCR-%02d: %s\n", i, value)
	}
	l.write("pcrs", pcrs)
	return values[10], func() cost { return l.run(0, "evmctl", "ima_measurement", "--pcrs", "sha256,pcrs", log) }
}

func benchReplay(l *lab) {
	records := evidencetest.Files(0, l.large)
	l.write("log", binaryLog(records))
	pcr, baseline := l.evmctl("log", records)

	replay := func(flags ...string) func() cost {
		return func() cost {
			c := l.dendro(0, append([]string{"replay", "log", "--json"}, flags...)...)
			var v validator.ReplayVerdict
			if check(json.Unmarshal(c.stdout, &v)); v.Entries != l.large || len(flags) > 0 && (v.Matched == nil || *v.Matched != l.large) {
				check(fmt.Errorf("want all %d records replayed: %s", l.large, c.stdout))
			}
			return c
		}
	}
	c := medians(5, replay("--expect", "sha256:10="+pcr.String()), replay(), baseline, timed(func() { twoHashes(records) }))
	evmctl, floor := c[2], c[3].wall
	for i, what := range []string{fmt.Sprintf("Replay of %s records to PCR 10, with both trees", grouped(l.large)), "The same without `--expect`"} {
		wall, cpu := c[i].wall, c[i].cpu
		row(what, fmt.Sprintf("%s, %.1f× faster", short(wall), ratio(evmctl.wall, wall)), "evmctl: "+short(evmctl.wall))
		row("… CPU time", fmt.Sprintf("%s, %.1f× less", short(cpu), ratio(evmctl.cpu, cpu)), "evmctl: "+short(evmctl.cpu))
		row("… beside the floor", fmt.Sprintf("%.2f× its time, %.2f× in CPU time", ratio(wall, floor), ratio(cpu, floor)), "Two SHA-256 calls a record: "+short(floor))
	}
}
