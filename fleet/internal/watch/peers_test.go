//go:build linux

package watch

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"testing"

	"example.com/dendro/fleet/internal/history"
	"example.com/dendro/fleet/internal/link"
	"example.com/dendro/fleet/internal/simulate"
	"example.com/dendro/fleet/internal/store"
	"example.com/dendro/internal/format/bulk"
	"example.com/dendro/sml"
	"example.com/dendro/validator"
)

func TestImpostorChangesAndDisplacesNothing(t *testing.T) {
	r := onSQLite(t)
	h := r.good("a")
	h.Run(stray)
	before, fence := r.await("a", store.Bad), r.find(r.host("a").ID).fence.Load()
	for _, manner := range []simulate.Manner{simulate.WrongKey, simulate.WrongNonce} {
		impostor, refused := r.image.Host("a"), r.Stats().Refused
		impostor.Behave(manner)
		stop := simulate.DialAll(t.Context(), []*simulate.Host{impostor}, r.url)
		r.until("refusals", func() bool { return r.Stats().Refused >= refused+3 })
		stop()
	}
	mute := r.image.Host("a")
	mute.Behave(simulate.Hung)
	r.connect(mute)
	r.until("the mute peer", func() bool { return mute.Connections() == 1 })
	h.Run("/tmp/second")
	after := r.awaitThat("a", "to have both faults", func(h store.Host) bool { return h.FaultCount == 2 })
	if after.Seq != before.Seq+1 || after.Trouble != "" || r.find(after.ID).fence.Load() != fence || r.Stats().Failures != 0 {
		t.Errorf("the host is %+v, and the server %+v", after, r.Stats())
	}
	r.wantStory("a", "good bad bad")
}

func TestHostDisplacesItsDeadConnection(t *testing.T) {
	r := onSQLite(t)
	old := r.good("a")
	old.Behave(simulate.Hung)
	again := r.image.Host("a")
	again.Run(stray)
	r.connect(again)
	r.await("a", store.Bad)
	if stats := r.Stats(); stats.Hosts != 1 || stats.Connected != 1 {
		t.Errorf("got %+v", stats)
	}
}

func TestUnsignedAnswerIsNoVerdict(t *testing.T) {
	for name, manner := range map[string]simulate.Manner{"another key": simulate.WrongKey, "a replay": simulate.WrongNonce} {
		t.Run(name, func(t *testing.T) {
			r := onSQLite(t, viaRelay)
			h := r.good("a")
			h.Run(stray)
			before := r.await("a", store.Bad)
			h.Behave(manner)
			h.Reboot() // Its log would pass.
			if after := r.awaitTrouble("a", errNotTheHost.Error()); after.State != store.Bad || after.Seq != before.Seq {
				t.Errorf("the host is %+v", after)
			}
			h.Behave(simulate.Honest)
			if after := r.await("a", store.Good); len(r.faults("a")) != 1 {
				t.Errorf("the host is %+v, with %+v", after, r.faults("a"))
			}
		})
	}
}

func TestTroublesomeHostsHoldUpNobody(t *testing.T) {
	r := onSQLite(t, func(r *rig) { r.config.Verdicts = 1 })
	h := r.good("honest")
	// More of them hang than the gate has places.
	var hung []*simulate.Host
	for i := range gateSize + 2 {
		hung = append(hung, r.connect(r.add(r.image.Host(fmt.Sprint("hung", i)))))
	}
	r.until("all to be good", func() bool { return must(r.Store.Counts(t.Context())).Good == len(hung)+1 })
	for _, other := range hung {
		other.Behave(simulate.Hung)
	}
	r.write("policy", r.image.Policy("/bin/new")) // Now each is asked for its whole log.

	liar, endless, huge := r.image.Host("liar"), r.image.Host("endless"), simulate.NewImage(2*longLog).Host("huge")
	liar.Behave(simulate.Altered)
	endless.Behave(simulate.Endless)
	r.slowLane <- struct{}{} // As if a huge log took for ever.
	defer func() { <-r.slowLane }()
	for _, other := range []*simulate.Host{liar, endless, huge} {
		r.connect(r.add(other))
	}
	r.until("the huge log", func() bool { return huge.Quotes() >= 2 })
	r.good("newcomer")
	h.Run(stray)
	r.await("honest", store.Bad)
	if got := r.await("liar", store.Bad); len(got.Tamper) == 0 || r.host("endless").State != store.Silent || r.host("huge").State != store.Silent {
		t.Errorf("got %+v, %+v and %+v", got, r.host("endless"), r.host("huge"))
	}
}

// quitter hangs up when it is asked for its whole log.
type quitter struct{ *simulate.Host }

func (q quitter) Quote(ctx context.Context, request sml.QuoteRequest) (*sml.Evidence, error) {
	if request.From == nil {
		return nil, errors.New("hung up")
	}
	return q.Host.Quote(ctx, request)
}

func TestTamperStandsIfTheHostThenHangsUp(t *testing.T) {
	r := onSQLite(t)
	h := r.image.Host("a")
	options := validator.Options{Key: must(validator.ParseKey(h.Key()))}
	options.State = must(validator.Attest(t.Context(), h, options)).State
	h.Run(stray)
	h.Behave(simulate.Altered)
	x := &examination{Machine: quitter{h}, w: r.Watcher, ticket: new(ticket)}
	if j, err := x.attest(t.Context(), options); err != nil || len(j.verdict.Tamper) == 0 {
		t.Errorf("got %+v, %v", j.verdict, err)
	}
}

func (r *rig) awaitJoins(n int) (joins []store.Join) {
	r.t.Helper()
	r.until("requests to join", func() bool { joins = must(r.Store.Joins(r.t.Context())); return len(joins) == n })
	return joins
}

func TestJoining(t *testing.T) {
	onBoth(t, func(t *testing.T, r *rig) {
		forger, rival := r.image.Host("forger"), r.image.Host("another key")
		forger.Behave(simulate.WrongKey)
		rival.Name = "a"
		r.connect(forger)
		r.until("the forger's refusal", func() bool { return r.Stats().Refused > 0 })
		r.connect(rival)
		h := r.connect(r.image.Host("a"))
		joins := r.awaitJoins(2)
		if _, err := r.EnrolDialling(t.Context(), "a", nil); !errors.Is(err, ErrNotEnrolled) || r.Stats().Verdicts > 0 {
			t.Errorf("with two keys for one name: %v, %+v", err, r.Stats())
		}
		ours := slices.IndexFunc(joins, func(j store.Join) bool { return slices.Equal(j.Key, h.Key()) })
		must(r.Store.AdmitJoin(t.Context(), joins[ours].ID, ""))
		r.await("a", store.Good)
		h.Run(stray)
		r.await("a", store.Bad)
		r.awaitJoins(0)
		r.wantStory("a", "good bad")
	})
}

// recanter alters its log only in the compact encoding.
type recanter struct {
	*simulate.Host
	link *link.Link
}

func (r recanter) Keep(ctx context.Context, request sml.QuoteRequest) (*bulk.Stream, error) {
	r.Behave(simulate.Altered)
	defer r.Behave(simulate.Honest)
	return r.link.Keep(ctx, request)
}

func TestTamperStandsWithItsOwnEvidenceIfTheHostThenRecants(t *testing.T) {
	r := onSQLite(t)
	h := r.image.Host("a")
	h.Run(stray)
	l := link.Over(h.Pipe(t.Context()))
	defer l.Close()
	x := &examination{Machine: recanter{h, l}, w: r.Watcher, ticket: new(ticket)}
	defer x.close()
	options := validator.Options{Key: must(validator.ParseKey(h.Key()))}
	j := must(x.attest(t.Context(), options))
	options.Nonce = j.nonce
	stored := must(history.Join([][]byte{must(history.Piece(j.evidence, j.verdict))}))
	if again := must(validator.Audit(stored, options)); len(x.answers) != 2 || j.verdict.OK || again.OK || again.Tamper[0].Check != validator.CheckLogTree {
		t.Errorf("got %+v after %d answers, and %+v from what is stored", j.verdict, len(x.answers), again)
	}
}
