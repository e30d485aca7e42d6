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
	"example.com/dendro/sml/imalog"
	"example.com/dendro/validator"
)

const faults = 10

// subject is a machine with a reference, from which some files differ.
type subject struct {
	*machine
	// later are good files that have not run yet.
	later []imalog.Record
}

func newSubject(l *lab, name string, size int) *subject {
	s := &subject{machine: l.newMachine(name)}
	files := evidencetest.Files(1, size)
	l.write(name+".good", binaryLog(append(files, s.boot)))
	l.dendro(0, "reference", s.file("good"), "-o", s.file("ref"))
	for i := range faults {
		at := i * len(files) / faults
		files[at] = evidencetest.File(string(sml.RecordItem(files[at]).Name), fmt.Sprint("changed ", i))
	}
	s.measure(files...)
	s.start("--seal-after", "1s")
	l.write(name+".pem", must(s.client.Key(l.ctx)))
	return s
}

// attest runs the whole command, which must name the faults.
func (s *subject) attest(flags ...string) (cost, client.Traffic) {
	c := s.dendro(1, append([]string{"attest", "--json", "--run-dir", s.file("run"), "--key", s.file("pem"), "--reference", s.file("ref")}, flags...)...)
	var result struct {
		validator.Verdict
		Traffic client.Traffic `json:"traffic"`
	}
	if check(json.Unmarshal(c.stdout, &result)); len(result.Faults) != faults || len(result.Tamper) > 0 {
		check(fmt.Errorf("want %d faults and no tamper: %.2000s", faults, c.stdout))
	}
	return c, result.Traffic
}

func benchAttest(l *lab) []row {
	large, small := newSubject(l, "large", l.large), newSubject(l, "small", 1000)
	rows := append(fastRows(large), smallRow(small))
	return append(append(rows, repeatRows(large, small)...), unchangedRow(l))
}

func (s *subject) trial(flags ...string) func() cost {
	return func() cost { c, _ := s.attest(flags...); return c }
}

func fastRows(s *subject) []row {
	audit, fast := medians(3, s.trial())[0], medians(21, s.trial("--fast"))[0]
	_, all := s.attest()
	_, moved := s.attest("--fast")
	times, bytes := ratio(audit.wall, fast.wall), moved.Sent+moved.Received
	return []row{
		{fmt.Sprintf("Fast attestation of %s measurements, %d of them changed", grouped(s.large), faults),
			fmt.Sprintf("%s, %.0f× faster", short(fast.wall), times), "Audit: " + short(audit.wall), "≥ 100×", times < 100},
		{"… moves", fmt.Sprintf("%.1f KiB in %d round trips", float64(bytes)/(1<<10), moved.RoundTrips),
			fmt.Sprintf("Audit: %d MiB", (all.Sent+all.Received)>>20), "≤ 64 KiB, ≤ 8 trips", bytes > 64<<10 || moved.RoundTrips > 8},
	}
}

func smallRow(s *subject) row {
	c := medians(21, s.trial(), s.trial("--fast"))
	return row{what: "The same with 1,000 measurements", measured: fmt.Sprintf("%s, %.1f× faster", short(c[1].wall), ratio(c[0].wall, c[1].wall)), baseline: "Audit: " + short(c[0].wall)}
}

func repeatRows(large, small *subject) []row {
	const rounds, added = 21, 100
	trial := func(s *subject) func() cost {
		s.later = evidencetest.Files(s.large, s.large+rounds*added)
		s.write("later", binaryLog(s.later))
		s.dendro(0, "reference", s.file("ref"), "later", "-o", s.file("ref"))
		s.attest("--state", s.file("memory"))
		return func() cost {
			s.measure(s.later[:added]...)
			s.later = s.later[added:]
			s.settle()
			return s.trial("--state", s.file("memory"))()
		}
	}
	c := medians(rounds, trial(large), trial(small))
	state := must(os.ReadFile(large.file("memory")))
	state, _, _ = bytes.Cut(state, []byte(`,"faults"`))
	times := ratio(c[0].wall, c[1].wall)
	return []row{
		{fmt.Sprintf("Repeat audit of %d new records, in a log of %s", added, grouped(large.large)),
			fmt.Sprintf("%s, %.2f×", short(c[0].wall), times), "In a log of 1,000: " + short(c[1].wall), "≤ 2×", times > 2},
		{"… keeps, faults aside", grouped(len(state)) + " bytes", "", "< 4 KiB", len(state) >= 4<<10},
	}
}

// unchangedRow times the validator's work on real replies, from their bytes to the verdict.
func unchangedRow(l *lab) row {
	const n = 500
	m := l.newMachine("unchanged")
	m.measure(evidencetest.Files(1, 1000)...)
	m.start("--batch", "100")
	o := validator.Options{Key: must(validator.ParseKey(must(m.client.Key(l.ctx))))}
	o.State = must(validator.Attest(l.ctx, m.client, o)).State
	var replies [n]bytes.Buffer
	for i := range replies {
		check(m.client.WriteQuote(l.ctx, &replies[i], sml.QuoteRequest{Nonce: fmt.Append(nil, i), From: o.Cursor()}))
	}
	key, digest := evidencetest.New(1).Key, sha256.Sum256(nil)
	signature := must(ecdsa.SignASN1(rand.Reader, key, digest[:]))
	each := func(passes func(i int) bool) func() cost {
		return func() cost {
			return timed(func() {
				for i := range n {
					if !passes(i) {
						check(fmt.Errorf("verification %d failed", i))
					}
				}
			})
		}
	}
	c := medians(9, each(func(i int) bool {
		o.Nonce = fmt.Append(nil, i)
		return must(validator.Audit(must(sml.ParseEvidence(replies[i].Bytes())), o)).OK
	}), each(func(int) bool { return ecdsa.VerifyASN1(&key.PublicKey, digest[:], signature) }))
	times := ratio(c[0].wall, c[1].wall)
	return row{"Judging the reply of an unchanged machine", fmt.Sprintf("%s, %.2f×: %s a second on one core", short(c[0].wall/n), times, grouped(int(n*time.Second/c[0].wall))),
		"One ECDSA P-256 verification: " + short(c[1].wall/n), "≤ 3×", times > 3}
}
