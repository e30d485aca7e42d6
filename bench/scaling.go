//go:build linux

package main

import (
	"crypto/ed25519"
	"crypto/x509"
	"encoding/pem"
	"fmt"

	"example.com/dendro/sml"
)

const verify = "verify @evidence --key @pem --nonce 01 --reference @ref"

// scaledCommands may read what those before them wrote.
var scaledCommands = []struct {
	what string
	code int
	line string // for machine.args
}{
	{"status", 0, "status --run-dir @run"},
	{"log", 0, "log --run-dir @run"},
	{"tree", 0, "tree --run-dir @run"},
	{"quote", 0, "quote --run-dir @run --nonce 01 -o @evidence"},
	{"reference", 0, "reference @good -o @ref"},
	{"policy", 0, "policy @good -o @policy"},
	{"sign --every-node", 0, "sign @ref --key signer --every-node -o @endorsement"},
	{"replay", 0, "replay @ima"},
	{"replay --policy", 1, "replay @ima --policy @policy"},
	{"diff", 1, "diff @good @evidence"},
	{"diff --ordered", 0, "diff --ordered @ima @evidence"},
	{"prove", 0, "prove @evidence --file unchanged -o @proof"},
	{"verify", 1, verify},
	{"verify --html", 1, verify + " --html @html"},
	{"attest", 1, "attest --run-dir @run --key @pem --reference @ref"},
}

// newScaled returns a running machine on which one file in a hundred has changed,
// so that the faults grow with the log.
func newScaled(l *lab, size int) *machine {
	m := l.newMachine()
	files := m.changedFiles(size, size/100)
	l.write("unchanged", sml.RecordItem(files[1]).Name) // Its content is its name.
	m.log(binaryLog(files), len(files))
	m.start("")
	l.write(m.name+".pem", must(m.client.Key(l.ctx)))
	return m
}

func benchScaling(l *lab) {
	const rounds = 3
	small, large := newScaled(l, l.large/10), newScaled(l, l.large)
	signer := must(x509.MarshalPKCS8PrivateKey(ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))))
	l.write("signer", pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: signer}))

	compare := func(what string, trial func(*machine) cost) {
		c := medians(rounds, func() cost { return trial(small) }, func() cost { return trial(large) })
		wall, peak := ratio(c[1].wall, c[0].wall), float64(c[1].peak)/float64(c[0].peak)
		row(fmt.Sprintf("%s at %s", what, grouped(large.records)),
			fmt.Sprintf("%s, %.1f× (CPU %.1f×); %v, %.1f×", short(c[1].wall), wall, ratio(c[1].cpu, c[0].cpu), c[1].peak, peak),
			fmt.Sprintf("At %s: %s; %v", grouped(small.records), short(c[0].wall), c[0].peak))
	}
	for _, command := range scaledCommands {
		compare("`"+command.what+"`", func(m *machine) cost { return l.withPeak(command.code, m.args(command.line)...) })
	}
	small.stop()
	large.stop()
	compare("A restart of the daemon", (*machine).restart)
}

// restart is the cost of a daemon that takes up a stored log, until it answers.
func (m *machine) restart() cost {
	c := timed(func() { m.start("") })()
	c.peak = m.peak()
	m.stop()
	c.cpu = m.daemon.ProcessState.UserTime() + m.daemon.ProcessState.SystemTime()
	return c
}
