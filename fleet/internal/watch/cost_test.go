//go:build linux

package watch

import (
	"testing"
	"time"

	"example.com/dendro/fleet/internal/store"
	"example.com/dendro/validator"
)

func TestRebootedHostWaitsAtTheGate(t *testing.T) {
	r := onSQLite(t)
	h := r.good("a")
	places := make([]ticket, gateSize)
	for i := range places {
		r.gate.force(&places[i])
	}
	h.Disconnect()
	r.until("a verdict in the same boot", func() bool { return r.Stats().Verdicts >= 2 })
	h.Reboot()
	r.until("the host to wait", func() bool { return r.Stats().Waiting == 1 })
	h.Run(stray)
	r.gate.leave(&places[0])
	r.await("a", store.Bad)
}

func TestRedialEarnsNoMoreThanAHint(t *testing.T) {
	for cost, want := range map[time.Duration]time.Duration{0: hintGap, time.Second: hintShare * time.Second, time.Hour: lastRetry} {
		p := newPace(1, time.Minute, hintGap)
		if p.judged(time.Now(), cost, false, true); p.redial() != want {
			t.Errorf("a verdict that cost %v is followed by %v; want %v", cost, p.redial(), want)
		}
	}
}

func TestHugeOutcomePausesOnlyItsHost(t *testing.T) {
	w := new(Watcher)
	huge, other := &host{w: w}, &host{w: w}
	o := entry{Outcome: store.Outcome{Verdict: new(validator.Verdict), Piece: make([]byte, hostShare)}}
	o.State, o.Rules = o.Piece, o.Piece
	if huge.hold(o); !huge.overloaded() || other.overloaded() || w.heldBytes.Load() != hostShare {
		t.Errorf("with %d bytes held, the huge host pauses: %t, and another: %t", w.heldBytes.Load(), huge.overloaded(), other.overloaded())
	}
}
