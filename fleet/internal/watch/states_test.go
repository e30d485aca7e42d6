//go:build linux

package watch

import (
	"bytes"
	"encoding/json"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"example.com/dendro/fleet/internal/history"
	"example.com/dendro/fleet/internal/simulate"
	"example.com/dendro/fleet/internal/store"
	et "example.com/dendro/internal/testkit/evidencetest"
	"example.com/dendro/validator"
)

// verifyHistory has dendro verify judge the export of each change.
func (r *rig) verifyHistory(name string) {
	r.t.Helper()
	for i, c := range r.history(name) {
		var archive, stderr bytes.Buffer
		must(0, history.Export(r.t.Context(), &archive, must(r.Store.Evidence(r.t.Context(), c.ID)), r.Store.Blob))
		cmd := exec.CommandContext(r.t.Context(), "sh", "-c", `tar -xzf - && ./verify.sh --json`)
		cmd.Dir, cmd.Stdin, cmd.Stderr = r.t.TempDir(), &archive, &stderr
		cmd.Env = append(os.Environ(), "PATH="+filepath.Dir(dendro())+":"+os.Getenv("PATH"))
		out, err := cmd.Output()
		var v validator.Verdict
		if json.Unmarshal(out, &v) != nil || (err == nil) != (c.State == store.Good) || !reflect.DeepEqual(v.Tamper, c.Tamper) ||
			len(v.Faults) != c.FaultCount || slices.ContainsFunc(c.Faults, func(f validator.Fault) bool { return !bytes.Contains(out, []byte(f.Digest)) }) {
			r.t.Errorf("change %d is %+v; its export gives %v, %s%s", i, c, err, out, &stderr)
		}
	}
}

func TestFaultIsKeptAfterAReboot(t *testing.T) {
	onBoth(t, func(t *testing.T, r *rig) {
		h := r.good("a")
		h.Run(stray)
		if got := r.await("a", store.Bad); len(got.Faults) != 1 || got.Faults[0].Digest != simulate.Digest(stray) {
			t.Errorf("got %+v", got.Findings)
		}
		h.Run("/tmp/second")
		r.awaitThat("a", "to have both faults", func(h store.Host) bool { return h.FaultCount == 2 })
		h.Reboot()
		if got, faults := r.await("a", store.Good), r.faults("a"); got.Unacknowledged != 2 || len(faults) != 2 || faults[0].Present != 0 {
			t.Errorf("%d are unacknowledged, of %+v", got.Unacknowledged, faults)
		}
		h.Run(stray)
		r.await("a", store.Bad)
		r.wantStory("a", "good bad bad good bad")
		r.verifyHistory("a")
	})
}

func TestWantedFilesAreNoChange(t *testing.T) {
	r := onSQLite(t, func(r *rig) { r.write("policy", r.image.Policy("/bin/1", "/bin/2")) })
	h := r.good("a")
	for i, program := range []string{"/bin/1", "/bin/2"} {
		h.Run(program)
		r.awaitThat("a", "to be recorded", func(h store.Host) bool { return h.Seq == int64(i+2) })
	}
	h.Run(stray)
	r.await("a", store.Bad)
	r.wantStory("a", "good bad")
	r.verifyHistory("a")
	if pieces := must(r.Store.Latest(t.Context(), "a")).Pieces; len(pieces) != 4 || r.Stats().Hints == 0 {
		t.Errorf("got %d pieces after %d hints; want the whole log and three more", len(pieces), r.Stats().Hints)
	}
}

func TestSilence(t *testing.T) {
	onBoth(t, func(t *testing.T, r *rig) {
		r.add(r.image.Host("never"))
		h := r.good("a")
		h.Run(stray)
		r.await("a", store.Bad)
		h.Behave(simulate.Stopped)
		r.until("the silence to be recorded", func() bool { return strings.HasSuffix(r.story("a"), "bad silent") && r.story("never") != "" })
		if got := r.host("a"); got.FaultCount != 1 || r.faults("a")[0].Present != 1 {
			t.Errorf("silence hides the fault: %+v", got)
		}
		if got := r.host("never"); got.State != store.Silent || !got.Checked.IsZero() {
			t.Errorf("a host that never answered is %+v", got)
		}
		h.Behave(simulate.Honest)
		r.await("a", store.Bad)
		r.wantStory("never", "silent")
	}, every(200*time.Millisecond))
}

func TestSameVerdictEndsSilenceOnAnOpenConnection(t *testing.T) {
	r := onSQLite(t, every(100*time.Millisecond))
	h := r.good("a")
	h.Behave(simulate.Hung)
	r.until("silence", func() bool { return strings.HasSuffix(r.story("a"), "good silent") })
	h.Behave(simulate.Honest)
	r.until("its end", func() bool { return strings.HasSuffix(r.story("a"), "silent good") })
}

func TestReleasedAgentIsAttestedEachInterval(t *testing.T) {
	r := onSQLite(t, every(200*time.Millisecond), viaRelay)
	h := r.image.Host("a")
	h.Behave(simulate.Released)
	r.connect(r.add(h))
	first := r.await("a", store.Good)
	r.awaitThat("a", "to be checked again", func(h store.Host) bool { return h.Checked.After(first.Checked) })
	h.Run(stray)
	r.await("a", store.Bad)
	if failures := r.Stats().Failures; h.Connections() != 1 {
		t.Errorf("got %d connections after %d failures", h.Connections(), failures)
	}
}

func TestApprovalAndWithdrawal(t *testing.T) {
	onBoth(t, func(t *testing.T, r *rig) {
		r.good("a").Run(stray)
		r.await("a", store.Bad)
		must(0, r.Store.Approve(t.Context(), simulate.Digest(stray), "me", "it is ours"))
		r.await("a", store.Good)
		r.good("b").Run(stray)
		r.awaitThat("b", "to be recorded", func(h store.Host) bool { return h.Seq == 2 })
		must(0, r.Store.Withdraw(t.Context(), simulate.Digest(stray), "me", "it is not"))
		r.await("a", store.Bad)
		r.await("b", store.Bad)
		r.wantStory("a", "good bad good bad")
		r.wantStory("b", "good bad")
		r.verifyHistory("a")
	})
}

func TestRulesChangeAndBreak(t *testing.T) {
	r := onSQLite(t)
	h := r.good("a")
	h.Run(stray)
	r.await("a", store.Bad)
	r.write("policy", r.image.Policy(stray))
	r.await("a", store.Good)
	r.write("policy", []byte("{ broken"))
	r.until("an alert", func() bool { return len(r.raised(kindRules)) > 0 })
	h.Run("/tmp/second")
	if got := r.await("a", store.Bad); got.FaultCount != 1 {
		t.Errorf("the old rules are not in force: %+v", got.Faults)
	}
	r.write("policy", r.image.Policy())
	r.awaitThat("a", "to have both faults", func(h store.Host) bool { return h.FaultCount == 2 })
	if alerts := r.raised(kindRules); len(alerts) != 1 || !strings.Contains(alerts[0].Message, r.flags.Policy) {
		t.Errorf("got the alerts %+v", alerts)
	}
	r.wantStory("a", "good bad good bad bad")
	r.verifyHistory("a")
}

func TestMovingAndRemovingAHost(t *testing.T) {
	r := onSQLite(t, viaRelay, func(r *rig) { r.groups = r.write("groups", []byte("[lab]\nintegrity_only = true\n")) })
	h := r.good("a")
	h.Run(stray)
	r.await("a", store.Bad)
	must(0, r.Store.SetGroup(t.Context(), "a", "lab"))
	r.await("a", store.Good)
	r.write("groups", []byte("# none\n"))
	r.awaitTrouble("a", "no such group")
	must(0, r.Store.RemoveHost(t.Context(), "a"))
	r.until("the host to be let go", func() bool { return h.Connections() == 0 && r.Stats().Hosts == 0 && r.Stats().Connected == 0 })
}

func TestTamperIsNotForgotten(t *testing.T) {
	onBoth(t, func(t *testing.T, r *rig) {
		h := r.good("a")
		h.Run(stray)
		r.await("a", store.Bad)
		h.Change(func(m *et.Machine) { m.Wipe(); m.Checkpoint(); m.Checkpoint(); m.Checkpoint() })
		r.awaitThat("a", "to show tamper", func(h store.Host) bool { return len(h.Tamper) > 0 })
		r.stop()
		r.start()
		r.until("a verdict after the restart", func() bool { return r.Stats().Verdicts > 0 })
		h.Reboot()
		r.await("a", store.Good)
		r.wantStory("a", "good bad bad good")
		wiped := func(f store.Fault) bool {
			return f.Tamper != nil && f.Tamper.Check == validator.CheckHistory && f.Unacknowledged == 1
		}
		if faults := r.faults("a"); !slices.ContainsFunc(faults, wiped) {
			t.Errorf("the faults on record are %+v", faults)
		}
		r.verifyHistory("a")
	})
}

func TestOutline(t *testing.T) {
	r := onSQLite(t)
	h := r.add(r.image.Host("a"))
	if _, err := r.Outline(t.Context(), "a"); !errors.Is(err, ErrNoEvidence) {
		t.Errorf("before the first verdict: %v", err)
	}
	r.connect(h)
	r.await("a", store.Good)
	h.Run(stray)
	r.await("a", store.Bad)
	if v := must(r.Outline(t.Context(), "a")); v.Outline == nil || v.Outline.Faults != 1 || len(v.Tamper) > 0 {
		t.Errorf("got %+v", v)
	}
}

func TestMovedHostIsMarkedUntilItsNewGroupHasJudgedIt(t *testing.T) {
	onBoth(t, func(t *testing.T, r *rig) {
		h := r.good("a")
		for _, group := range []string{"twin", ""} {
			h.Behave(simulate.Hung)
			must(0, r.Store.SetGroup(t.Context(), "a", group))
			if !r.host("a").Moved {
				t.Errorf("the host seems judged in %q, and has not answered", group)
			}
			if group == "" {
				r.stop()
				r.start()
			}
			h.Behave(simulate.Honest)
			r.awaitThat("a", "to be judged anew", func(h store.Host) bool { return !h.Moved })
			if got := must(r.Store.Latest(t.Context(), "a")).Group; got != group {
				t.Errorf("the evidence names the group %q; want %q", got, group)
			}
		}
		r.wantStory("a", "good")
	}, func(r *rig) { r.groups = r.write("groups", []byte("[twin]\npolicy = 'policy'\n")) })
}
