package agent

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"example.com/dendro/internal/format/rundir"
	"example.com/dendro/internal/format/treetpm"
	"example.com/dendro/internal/tpm"
	"example.com/dendro/internal/tpm/vtpm/vtpmtest"
	"example.com/dendro/sml"
	"example.com/dendro/validator"
)

// newTreeRig has a TPM that forms the trees, and an agent that would seal at once on any other.
func newTreeRig(t *testing.T) *rig {
	t.Parallel()
	r := newRigOn(t, vtpmtest.Start(t))
	r.config.Batch, r.config.SealAfter, r.config.Anchor = 1, 1, 12
	return r
}

func (r *rig) reboot() {
	r.stop()
	r.must(errors.Join(r.tpm.Reboot(), os.RemoveAll(r.config.RunDir)))
	r.powerOn()
}

// wantInTree requires that the verdict and the status are anchored, and that a validator that is not told passes too.
func (r *rig) wantInTree(when string) *validator.Verdict {
	r.Helper()
	v, err := r.tryAttest(validator.Options{TreeTPM: true, Require: sml.Anchored})
	if s := r.agent.Status(); err != nil || !v.OK || !s.TreeTPM || s.Assurance != sml.Anchored {
		r.Fatalf("%s: got %+v, %v, and the status %+v", when, v, err, s)
	}
	if untold := r.attest(); !untold.OK || untold.Assurance != sml.Open {
		r.Fatalf("%s, without the option: got %+v", when, untold)
	}
	return v
}

// wantCaught requires that the verdict has this tamper alone, and that the status warns of it.
func (r *rig) wantCaught(check validator.Check) {
	r.Helper()
	v, err := r.tryAttest(validator.Options{TreeTPM: true})
	if err != nil || v.OK || len(v.Tamper) != 1 || v.Tamper[0].Check != check {
		r.Fatalf("got %+v, %v, want tamper in %s", v, err, check)
	}
	if s := r.agent.Status(); !strings.Contains(string(s.AssuranceReason), "--tree-tpm fails") || s.TreeTPM && s.Assurance != sml.Open {
		r.Errorf("got the status %+v", s)
	}
}

func (r *rig) addForeignLeaf() {
	chip, err := tpm.Open(r.tpm.Config(0))
	r.must(err)
	_, err = chip.ExtendTree([32]byte{1})
	r.must(errors.Join(err, chip.Close()))
}

func TestTreeTPMTakesOneCommandACheckpoint(t *testing.T) {
	r := newTreeRig(t)
	var mu sync.Mutex
	var commands []string
	r.config.inject = func(point string) error {
		mu.Lock()
		defer mu.Unlock()
		if strings.HasPrefix(point, "tpm") {
			commands = append(commands, point)
		}
		return nil
	}
	r.start()
	mu.Lock()
	before := len(commands)
	mu.Unlock()
	for n := 2; n <= 20; n++ { // Past the 14 leaves of the trees.
		r.measure(r.boot[n-1])
		r.settled(n)
	}
	mu.Lock()
	got := slices.Clone(commands[before:])
	mu.Unlock()
	if want := slices.Repeat([]string{fmt.Sprintf("tpm %#x", treetpm.Extend)}, 19); !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
	r.wantInTree("in the chain")
}

func TestTreeTPMThroughSleepsAndBoots(t *testing.T) {
	r := newTreeRig(t)
	for range 2 {
		r.start()
		r.wantInTree("at first")
		r.must(r.tpm.Suspend())
		r.wantInTree("after a sleep")
		r.stop()
		r.must(errors.Join(r.tpm.Suspend(), r.tpm.Suspend()))
		r.start()
		if v := r.wantInTree("after sleeps without the agent"); v.Epoch != 3 {
			t.Errorf("got epoch %d, want 3", v.Epoch)
		}
		r.reboot()
	}
}

// Open does a whole scenario on one goroutine, so its points are always the same.
func TestTreeTPMInterruptedAtEveryStep(t *testing.T) {
	for name, c := range map[string]struct {
		before             int
		crash, once, sleep bool
	}{
		"a crash":                {crash: true},
		"a crash into the chain": {crash: true, before: 12},
		"a crash and a sleep":    {crash: true, sleep: true},
		"a sleep":                {sleep: true},
		"a failure":              {once: true},
	} {
		t.Run(name, func(t *testing.T) {
			r := newTreeRig(t)
			records, points := c.before+4, int64(0)
			for reached := true; reached; points++ {
				if r.reboot(); c.before > 0 {
					r.measure(r.boot[1:c.before]...)
					r.start()
					r.stop()
				}
				r.measure(r.boot[max(c.before, 1):records]...)
				var passed atomic.Int64
				var opened atomic.Bool
				r.config.inject = func(string) error {
					switch n := passed.Add(1) - 1; {
					case c.crash && n >= points, c.once && n == points:
						return tpm.ErrUnavailable
					case !c.crash && c.sleep && n == points && !opened.Load():
						return r.tpm.Suspend()
					}
					return nil
				}
				_ = r.tryStart()
				opened.Store(true)
				reached = passed.Load() > points
				if r.stop(); c.crash && c.sleep {
					r.must(r.tpm.Suspend())
				}
				r.config.inject = nil
				r.start()
				v := r.wantInTree(fmt.Sprint("point ", points))
				if n := uint64(records); !c.sleep && (v.Epoch != 1 || v.Measurements != n || v.Checkpoints != n) {
					t.Fatalf("point %d: got %+v", points, v)
				}
			}
			if t.Logf("%d points", points); points < 20 {
				t.Error("the scenario is shorter than it should be")
			}
		})
	}
}

func TestTreeTPMShowsAnotherHistory(t *testing.T) {
	wipe := func(r *rig) { r.must(os.RemoveAll(r.config.RunDir)) }
	sleep := func(r *rig) { r.must(r.tpm.Suspend()) }
	for name, c := range map[string]struct {
		acts []func(*rig)
		want validator.Check
	}{
		"a wipe":               {[]func(*rig){wipe}, validator.CheckForest},
		"a wipe and a sleep":   {[]func(*rig){wipe, sleep}, validator.CheckAnchor},
		"a leaf":               {[]func(*rig){(*rig).addForeignLeaf}, validator.CheckForest},
		"a leaf and a sleep":   {[]func(*rig){(*rig).addForeignLeaf, sleep}, validator.CheckAnchor},
		"a leaf after a sleep": {[]func(*rig){sleep, (*rig).addForeignLeaf}, validator.CheckAnchor},
	} {
		t.Run(name, func(t *testing.T) {
			r := newTreeRig(t)
			r.start()
			r.stop()
			for _, act := range c.acts {
				act(r)
			}
			r.start()
			r.wantCaught(c.want)
			r.reboot()
			r.start()
			r.wantInTree("after a reboot")
		})
	}
}

// The history cannot say that the leaf has arrived, so the forest's count must.
func TestTreeTPMWithAnotherHistoryGetsNoLeafTwice(t *testing.T) {
	r := newTreeRig(t)
	r.addForeignLeaf()
	r.start()
	r.stop()
	r.must(os.Remove(filepath.Join(r.config.RunDir, rundir.Checkpoint)))
	r.start()
	r.want(true, 1, 1)
}

func TestTreeTPMNoticesALeafAtTheNextCheckpoint(t *testing.T) {
	r := newTreeRig(t)
	r.start()
	r.addForeignLeaf()
	r.measure(r.boot[1])
	r.until(func(s sml.Status) bool { return s.Epoch == 2 })
	r.want(false, 3, 2, sml.NoticeForeign)
}

func TestTreeTPMIsLeftAloneIfPCRsAreSet(t *testing.T) {
	r := newTreeRig(t)
	r.config.PCRs = []int{23}
	r.start()
	r.wantCaught(validator.CheckForest)
	if v, err := r.tryAttest(validator.Options{AnchorPCR: 12, Require: sml.Anchored}); err != nil || !v.OK {
		t.Errorf("got %+v, %v", v, err)
	}
}
