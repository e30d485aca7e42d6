//go:build compat && linux

package compat

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"testing"

	"example.com/dendro/internal/testkit/evidencetest"
	"example.com/dendro/internal/tpm/vtpm/vtpmtest"
)

const attest = "attest --run-dir run "

// writeRules has b describe the machine as it is, in each way that it can.
func (m *machine) writeRules(b build) (rules []string) {
	m.dendro(b, 0, "quote --run-dir run --nonce 01 -o evidence.json")
	m.dendro(b, 0, "policy evidence.json -o policy.json")
	m.dendro(b, 0, "reference evidence.json -o good.ref")
	m.dendro(b, 0, "sign good.ref --key vendor.key --every-node -o good.sig")
	return []string{"--policy policy.json", "--reference good.ref", "--reference good.ref --trust vendor.pem --endorsement good.sig"}
}

// spoil measures a changed program and a new one, and returns their names.
func (m *machine) spoil() []string {
	names := []string{"/usr/bin/evil", "/usr/bin/mount"}
	for _, name := range names {
		m.measure(evidencetest.File(name, "not as it was shipped: "+name))
	}
	return names
}

// attestInEachMode keeps one state for each kind of rules.
func (m *machine) attestInEachMode(b build, rules []string, faults ...string) {
	m.Helper()
	for i, flags := range rules {
		audit := m.judge(b, attest+flags, faults...)
		state := m.judge(b, fmt.Sprintf("%s%s --state %d.state", attest, flags, i), faults...)
		fast := m.judge(b, attest+flags+" --fast", faults...)
		if audit.Assurance != "anchored" || state.Assurance != "anchored" || fast.Mode != "fast" {
			m.Errorf("%s: got\n%+v\n%+v\n%+v", flags, audit, state, fast)
		}
	}
}

// Agents, validators and the programs that write rules are upgraded in any order.
func TestEachAttestsTheOther(t *testing.T) {
	for _, agent := range []build{released, current} {
		for _, validator := range []build{released, current} {
			for _, author := range []build{released, current} {
				if agent == validator && validator == author {
					continue
				}
				name := fmt.Sprintf("%s agent, %s validator, %s rules", agent.name(), validator.name(), author.name())
				t.Run(name, func(t *testing.T) {
					m := newMachine(t, agent)
					rules := m.writeRules(author)
					m.attestInEachMode(validator, rules)
					m.attestInEachMode(validator, rules, m.spoil()...)
				})
			}
		}
	}
}

// The release knows nothing of dendro-vtpm, and works with it in either role.
func TestOnATreeTPM(t *testing.T) {
	for agent, exit := range map[build]int{released: 1, current: 0} {
		t.Run(agent.name()+" agent", func(t *testing.T) {
			t.Parallel()
			m := newMachineOn(t, agent, vtpmtest.Start(t))
			m.dendro(released, 0, "status --run-dir run")
			m.dendro(current, exit, attest+"--key key.pem --tree-tpm --require anchored")
			rules := attest + m.writeRules(released)[1]
			judge := func(faults ...string) {
				for _, mode := range []string{"", " --state m.state", " --fast"} {
					m.judge(released, rules+mode, faults...)
				}
			}
			judge()
			judge(m.spoil()...)
		})
	}
}

func (b build) name() string { return filepath.Base(string(b)) }

func TestRunFolderAndStateAreContinued(t *testing.T) {
	m := newMachine(t, released)
	rules := m.writeRules(released)
	m.attestInEachMode(released, rules)
	faults := m.spoil()
	m.attestInEachMode(released, rules, faults...)
	log := m.dendro(released, 0, "log --run-dir run")
	m.stop()
	if got := m.dendro(current, 0, "log --run-dir run"); bytes.Count(got, []byte("\n")) != bytes.Count(log, []byte("\n")) {
		t.Errorf("the log reads as\n%s\nwant\n%s", got, log)
	}
	stored := m.read("run/measurements")

	m.start(current)
	m.measure(evidencetest.File("/usr/bin/worse", "after the upgrade"))
	faults = append(faults, "/usr/bin/worse")
	m.attestInEachMode(current, rules, faults...)
	if !bytes.HasPrefix(m.read("run/measurements"), stored) {
		t.Error("the stored measurements were not continued")
	}
}

// A state that was ignored would miss that the history was replaced.
func TestStateStillRemembers(t *testing.T) {
	m := newMachine(t, released)
	m.judge(released, attest+"--state m.state")
	m.stop()
	m.must(os.RemoveAll(m.path("run")))
	m.start(current)
	if output := m.dendro(current, 1, attest+"--key key.pem --state m.state --json"); !bytes.Contains(output, []byte(`"history"`)) {
		t.Errorf("after a wipe, got\n%s", output)
	}
}

func TestStoredFilesOpen(t *testing.T) {
	m := newMachine(t, released)
	rules := m.writeRules(released)
	// Under excludes, the release's subtrees may hide a file that ran, and so count for nothing.
	m.write("plain.json", regexp.MustCompile(`(?s)"excludes": ?\[.*?"\s*\]`).ReplaceAll(m.dendro(released, 0, "policy evidence.json"), []byte(`"excludes": []`)))
	const fast = attest + "--fast --policy plain.json --known-good known.db"
	first := m.judge(released, fast)
	if again := m.judge(current, fast); again.Traffic.Received >= first.Traffic.Received {
		t.Errorf("the known-good subtrees saved nothing: %d bytes, then %d", first.Traffic.Received, again.Traffic.Received)
	}
	m.write("never", []byte("This file never ran."))
	proofs := []string{"--file never --absent", "--digest 5b8da22a593f2aaffd4697e4cbfb14cb7eb1d52b96f03d9a60c82eeec920e925", "--range 128:256", "--node /0"}
	for i, statement := range proofs {
		m.dendro(released, 0, fmt.Sprintf("prove evidence.json %s -o %d.proof", statement, i))
	}
	faults := m.spoil()
	m.judge(current, fast, faults...)
	m.dendro(released, 0, "quote --run-dir run --nonce 02 -o bad.json")
	m.stop()

	for _, flags := range rules {
		m.judge(current, "verify evidence.json --nonce 01 "+flags)
		m.judge(current, "verify bad.json --nonce 02 "+flags, faults...)
	}
	for i, statement := range proofs {
		check := fmt.Sprintf("prove --check %d.proof --key key.pem %s --nonce ", i, statement)
		m.dendro(current, 0, check+"01")
		m.dendro(current, 1, check+"02")
	}
}
