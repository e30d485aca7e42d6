//go:build linux

package main

import (
	"crypto/ed25519"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"strings"

	"example.com/dendro/internal/testkit/evidencetest"
	"example.com/dendro/sml"
)

// scaled is a command line, in which @ stands for the start of a machine's file names.
type scaled struct {
	what string
	code int
	line string
}

// scaledCommands may read what those before them wrote.
func scaledCommands() []scaled {
	const verify = "verify @evidence --key @pem --nonce 01 --reference @ref"
	return []scaled{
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
		{"prove", 0, "prove @evidence --file first -o @proof"},
		{"verify", 1, verify},
		{"verify --html", 1, verify + " --html @html"},
		{"attest", 1, "attest --run-dir @run --key @pem --reference @ref"},
	}
}

// newScaled returns a running machine on which one file in a hundred has changed,
// so that the faults grow with the log.
func newScaled(l *lab, name string, size int) *machine {
	m := l.newMachine(name)
	files := evidencetest.Files(1, size)
	l.write("first", sml.RecordItem(files[0]).Name) // Its content is its name.
	l.write(name+".good", binaryLog(append(files, m.boot)))
	for i := 99; i < len(files); i += 100 {
		files[i] = evidencetest.File(string(sml.RecordItem(files[i]).Name), fmt.Sprint("changed ", i))
	}
	m.log(files...)
	m.start()
	l.write(name+".pem", must(m.client.Key(l.ctx)))
	return m
}

func benchScaling(l *lab) []row {
	const rounds = 3
	small, large := newScaled(l, "small", l.large/10), newScaled(l, "large", l.large)
	signer := must(x509.MarshalPKCS8PrivateKey(ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))))
	l.write("signer", pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: signer}))

	var rows []row
	compare := func(what string, trial func(*machine) cost) {
		c := medians(rounds, func() cost { return trial(small) }, func() cost { return trial(large) })
		wall, peak := ratio(c[1].wall, c[0].wall), float64(c[1].peak)/float64(c[0].peak)
		rows = append(rows, row{fmt.Sprintf("%s at %s", what, grouped(large.records)),
			fmt.Sprintf("%s, %.1f× (CPU %.1f×); %v, %.1f×", short(c[1].wall), wall, ratio(c[1].cpu, c[0].cpu), c[1].peak, peak),
			fmt.Sprintf("At %s: %s; %v", grouped(small.records), short(c[0].wall), c[0].peak), "≤ 12× each", wall > 12 || peak > 12})
	}
	for _, command := range scaledCommands() {
		compare("`"+command.what+"`", func(m *machine) cost {
			args := strings.Fields(strings.ReplaceAll(command.line, "@", m.name+"."))
			return l.weighed(command.code, args...)
		})
	}
	small.stop()
	large.stop()
	compare("A restart of the daemon", (*machine).restart)
	return rows
}

// restart is the cost of a daemon that takes up a stored log, until it answers.
func (m *machine) restart() cost {
	c := timed(func() { m.start() })
	c.peak = m.peak()
	m.stop()
	c.cpu = m.daemon.ProcessState.UserTime() + m.daemon.ProcessState.SystemTime()
	return c
}
