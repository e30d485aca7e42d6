package report

import (
	"regexp"
	"strings"
	"testing"
	"time"

	"example.com/dendro/sml"
	"example.com/dendro/validator"
)

func badVerdict() *validator.Verdict {
	return &validator.Verdict{
		Assurance: sml.Open, IntegrityOnly: true, Measurements: 9, Checkpoints: 1, Epoch: 2, Violations: 3,
		Tamper: []validator.Tamper{
			{Check: validator.CheckLogTree, Detail: "altered", Range: &validator.Range{Start: 4, End: 8}},
			{Check: validator.CheckNonce, Detail: "stale"},
		},
		Faults:  []validator.Fault{{Name: "/tmp/\x1b[2J\nPASS", Digest: "sha256:00", Reason: "unknown"}},
		Notices: []validator.Notice{{Code: "resumed", Text: "slept"}, {Code: "foreign", Text: "a\rb", Fails: true}},
		Limits:  []string{"The kernel is trusted."},
	}
}

func TestVerdict(t *testing.T) {
	const want = `FAIL: 2 signs of tamper, 1 fault, 1 failing notice
  assurance       open (anyone who can open the TPM could rewrite the registers)
  measurements    9 in 1 checkpoint, epoch 2
  executions      none measured: only what IMA's policy covers was seen
  violations      3
  judged          integrity alone: with no policy, any file passes and violations are only counted

Tamper
  log_tree (measurements 4 to 7): altered
  nonce: stale

Faults
  /tmp/\x1b[2J\x0aPASS: unknown  sha256:00

Notices from the agent
  resumed: slept
  foreign: a\x0db (fails the verdict)

Limits
  The kernel is trusted.
`
	var plain, coloured strings.Builder
	Verdict(&plain, badVerdict(), Style{})
	if plain.String() != want {
		t.Errorf("got\n%s\nwant\n%s", &plain, want)
	}
	Verdict(&coloured, badVerdict(), Style{Colour: true})
	stripped := regexp.MustCompile("\x1b\\[[0-9;]*m").ReplaceAllString(coloured.String(), "")
	if coloured.String() == want || stripped != want {
		t.Errorf("colour must add escape sequences and nothing else: got %q", &coloured)
	}
}

func TestVerdictTellsCodeFromData(t *testing.T) {
	excused := []validator.File{{Name: "/srv/\x1bjob", Digest: "sha256:03"}}
	faults := []validator.Fault{{Name: "/a", Digest: "sha256:01", Reason: "new", Executed: true}, {Name: "/b", Digest: "sha256:02", Reason: "new"}}
	var out strings.Builder
	Verdict(&out, &validator.Verdict{Faults: faults, FellFrom: sml.Anchored}, Style{})
	Verdict(&out, &validator.Verdict{OK: true, Excused: excused}, Style{})
	Verdict(&out, &validator.Verdict{Blind: true}, Style{})
	Replay(&out, &validator.ReplayVerdict{Blind: true, Entries: 1}, Style{})
	for _, want := range []string{
		"FAIL: 2 faults (1 executed)\n", "  /a: new, executed  sha256:01\n  /b: new  sha256:02\n", "fell from       anchored, which",
		"no file is a fault, but excludes excused 1 executed file\n", "makes these faults\n  /srv/\\x1bjob  sha256:03\n",
		"FAIL: no file was measured\n  assurance", "FAIL: no file was measured\n  entries", "judged          nothing: ",
	} {
		if !strings.Contains(out.String(), want) {
			t.Errorf("no %q in\n%s", want, &out)
		}
	}
}

func TestVerdictSaysWhoRanAFile(t *testing.T) {
	who := &sml.Context{Time: time.Unix(1700000000, 0), UID: 1000, PID: 42, Parent: "\x1b[2J", Container: "web"}
	var out strings.Builder
	Verdict(&out, &validator.Verdict{Faults: []validator.Fault{{Name: "/a", Context: who}}, Excused: []validator.File{{Name: "/b", Context: who}}}, Style{})
	if strings.Count(out.String(), "\n    the agent says: 2023-11-14T22:13:20Z, uid 1000, pid 42, parent \\x1b[2J, container web\n") != 2 {
		t.Errorf("got\n%s", &out)
	}
}

func TestStatusShowsTrouble(t *testing.T) {
	var out strings.Builder
	Status(&out, sml.Status{Trouble: "no\x1bTPM", Waiting: 7, Notices: 2, Phase: "tree", PCRs: []int{16, 23}}, Style{})
	for _, want := range []string{`in trouble: no\x1bTPM`, "7 waiting", "2 (see `dendro log`)", "up to 6 checkpoints"} {
		if !strings.Contains(out.String(), want) {
			t.Errorf("no %q in\n%s", want, &out)
		}
	}
}
