//go:build linux

package watch

import (
	"testing"
	"time"

	"example.com/dendro/fleet/internal/simulate"
	"example.com/dendro/fleet/internal/store"
	et "example.com/dendro/internal/testkit/evidencetest"
	"example.com/dendro/sml"
)

func seal(m *et.Machine) { m.Seal(1) }

// rebootSealed returns a host that was sealed, and has given a verdict from its next boot.
func rebootSealed(r *rig) *simulate.Host {
	h := r.image.Host("a")
	h.Change(seal)
	r.connect(r.add(h))
	r.awaitThat("a", "to be sealed", func(h store.Host) bool { return h.Assurance == sml.Sealed })
	verdicts := r.Stats().Verdicts
	h.Reboot()
	r.until("a verdict from the new boot", func() bool { return r.Stats().Verdicts > verdicts })
	return h
}

func TestRebootedHostGetsTimeToSeal(t *testing.T) {
	r := onSQLite(t)
	rebootSealed(r).Change(seal)
	r.awaitThat("a", "to be recorded", func(h store.Host) bool { return h.Seq == 2 })
	r.wantStory("a", "good")
}

func TestFaultDoesNotWaitForTheSeal(t *testing.T) {
	r := onSQLite(t)
	rebootSealed(r).Run(stray)
	r.await("a", store.Bad)
}

func TestHostThatNeverSealsAgainIsReported(t *testing.T) {
	r := onSQLite(t, every(300*time.Millisecond))
	rebootSealed(r)
	r.awaitThat("a", "to have fallen", func(h store.Host) bool { return h.Assurance == sml.Open && len(h.Why) == 1 })
}
