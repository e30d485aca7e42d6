//go:build linux

package main

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/rand"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"os"
	"time"

	"example.com/dendro/agent/client"
	"example.com/dendro/internal/testkit/evidencetest"
	"example.com/dendro/sml"
	"example.com/dendro/validator"
)

const faults = 10

// newAttested returns a running machine with a reference, from which some files differ.
func newAttested(l *lab, size int) *machine {
	m := l.newMachine()
	m.measure(m.changedFiles(size, faults)...)
	l.dendro(0, m.args("reference @good -o @ref")...)
	m.start("--seal-after 1s")
	l.write(m.name+".pem", must(m.client.Key(l.ctx)))
	return m
}

// attest returns a trial of the whole command, which must name the faults.
func (m *machine) attest(flags string) func() cost {
	return func() cost {
		c := m.dendro(1, m.args("attest --json --run-dir @run --key @pem --reference @ref "+flags)...)
		var v validator.Verdict
		if check(json.Unmarshal(c.stdout, &v)); len(v.Faults) != faults || len(v.Tamper) > 0 {
			check(fmt.Errorf("want %d faults and no tamper: %.2000s", faults, c.stdout))
		}
		return c
	}
}

// traffic returns the bytes and the round trips that an attestation reports.
func traffic(c cost) (bytes, trips int64) {
	var result struct{ Traffic client.Traffic }
	check(json.Unmarshal(c.stdout, &result))
	return result.Traffic.Sent + result.Traffic.Received, result.Traffic.RoundTrips
}

func benchAttest(l *lab) {
	large, small := newAttested(l, l.large), newAttested(l, 1000)
	audit, fast := medians(3, large.attest(""))[0], medians(21, large.attest("--fast"))[0]
	row(fmt.Sprintf("Fast attestation of %s measurements, %d of them changed", grouped(l.large), faults),
		fmt.Sprintf("%s, %.0f× faster", short(fast.wall), ratio(audit.wall, fast.wall)), "Audit: "+short(audit.wall))
	all, _ := traffic(audit)
	moved, trips := traffic(fast)
	row("… moves", fmt.Sprintf("%.1f KiB in %d round trips", float64(moved)/(1<<10), trips), fmt.Sprintf("Audit: %d MiB", all>>20))

	c := medians(21, small.attest(""), small.attest("--fast"))
	row("The same with 1,000 measurements", fmt.Sprintf("%s, %.1f× faster", short(c[1].wall), ratio(c[0].wall, c[1].wall)), "Audit: "+short(c[0].wall))
	repeatRows(large, small)
	unchangedRow(l)
}

// repeatRows times audits that remember the last one, while good files keep running.
func repeatRows(large, small *machine) {
	const rounds, added = 21, 100
	trial := func(m *machine) func() cost {
		later, audit := evidencetest.Files(m.large, m.large+rounds*added), m.attest("--state @memory")
		m.write("later", binaryLog(later))
		m.dendro(0, m.args("reference @ref later -o @ref")...)
		audit()
		return func() cost {
			m.measure(later[:added]...)
			later = later[added:]
			m.settle()
			return audit()
		}
	}
	c := medians(rounds, trial(large), trial(small))
	row(fmt.Sprintf("Repeat audit of %d new records, in a log of %s", added, grouped(large.large)), c[0].beside(c[1]), "In a log of 1,000: "+short(c[1].wall))
	state, _, _ := bytes.Cut(must(os.ReadFile(large.file("memory"))), []byte(`,"faults"`))
	row("… keeps, faults aside", grouped(len(state))+" bytes", "")
}

// unchangedRow times the validator's work on real replies, from their bytes to the verdict.
func unchangedRow(l *lab) {
	const n = 500
	m := l.newMachine()
	m.measure(evidencetest.Files(1, 1000)...)
	m.start("--batch 100")
	o := validator.Options{Key: must(validator.ParseKey(must(m.client.Key(l.ctx))))}
	o.State = must(validator.Attest(l.ctx, m.client, o)).State
	var replies [n]bytes.Buffer
	for i := range replies {
		check(m.client.WriteQuote(l.ctx, &replies[i], sml.QuoteRequest{Nonce: fmt.Append(nil, i), From: o.Cursor()}))
	}
	key, digest := evidencetest.New(1).Key, sha256.Sum256(nil)
	signature := must(ecdsa.SignASN1(rand.Reader, key, digest[:]))
	each := func(passes func(i int) bool) func() cost {
		return timed(func() {
			for i := range n {
				if !passes(i) {
					check(fmt.Errorf("verification %d failed", i))
				}
			}
		})
	}
	c := medians(9, each(func(i int) bool {
		o.Nonce = fmt.Append(nil, i)
		return must(validator.Audit(must(sml.ParseEvidence(replies[i].Bytes())), o)).OK
	}), each(func(int) bool { return ecdsa.VerifyASN1(&key.PublicKey, digest[:], signature) }))
	judge, verify := cost{wall: c[0].wall / n}, cost{wall: c[1].wall / n}
	row("Judging the reply of an unchanged machine", fmt.Sprintf("%s: %s a second on one core", judge.beside(verify), grouped(int(time.Second/judge.wall))),
		"One ECDSA P-256 verification: "+short(verify.wall))
}
