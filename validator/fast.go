package validator

import (
	"context"
	"errors"
	"fmt"
	"math/bits"
	"slices"

	"example.com/dendro/sml"
	"example.com/dendro/treebuilder"
)

const (
	// topDepth levels come with the quote.
	topDepth = 6
	// plannedRounds is how many more requests should reach the leaves.
	plannedRounds = 6
	// leavesPerRequest keeps a reply to a few megabytes.
	leavesPerRequest = 1 << 14
)

const fastLimit = "Fast mode trusts the agent to have put every measurement into the inventory. It does not check the log, IMA's PCR, the boot aggregate or the anchor."

// fast is the work of one attestation in fast mode.
type fast struct {
	*Verdict
	machine Machine
	size    uint64
	remote  *remote
	descent *descent
	// wanted are the nodes to ask for next, and round counts the levels of requests.
	wanted []wish
	round  int
}

// wish is a node that has not been read, or a leaf without its measurements.
type wish struct {
	edge
	ask sml.Ask
}

func attestFast(ctx context.Context, machine Machine, o Options) (*Verdict, error) {
	if o.State != nil {
		return nil, errors.New("fast mode cannot check that a history continues; a state needs an audit")
	}
	top := sml.Ask{Depth: topDepth}
	reply, err := machine.Summary(ctx, sml.SummaryRequest{Nonce: o.Nonce, Top: top})
	if err != nil {
		return nil, err
	}
	f := &fast{Verdict: newVerdict(), machine: machine}
	j := newJudge(o.Rules, o.AllowNotices)
	f.Mode, f.IntegrityOnly = ModeFast, j.rules.integrityOnly()
	forest, ok := f.checkSummary(&reply.Summary, o.Key, o.Nonce)
	if !ok {
		return f.Verdict, nil
	}
	f.size, j.anchors = forest.Checkpoint.Size, forest.Anchors
	f.Measurements, f.Checkpoints, f.Epoch, f.LogRoot = f.size, forest.Checkpoints, forest.Epoch, forest.Checkpoint.LogRoot
	f.remote = newRemote(forest.Checkpoint.InventoryRoot)
	f.descent = newDescent(j.rules, f.remote)
	if j.rules.learnsKeys() {
		f.descent.reference = nil // It could hide a key.
	}
	if err := f.read(ctx, top, reply.Top); err != nil {
		return nil, err
	}
	if err := f.judge(j, o); err != nil {
		return nil, err
	}
	f.limit(fastLimit)
	f.conclude()
	return f.Verdict, nil
}

// read fetches every node that cannot be pruned.
func (f *fast) read(ctx context.Context, top sml.Ask, answer sml.Answer) error {
	d := *f.descent
	d.unread = func(e edge) { f.wanted = append(f.wanted, wish{e, sml.Ask{Prefix: e.under}}) }
	d.leaf = func(e edge, _ treebuilder.Key) (bool, error) {
		if n := f.remote.nodes[e.ref]; len(n.measurements) == 0 && !n.dark {
			f.wanted = append(f.wanted, wish{e, sml.Ask{Prefix: e.under, Depth: 1, Measurements: true}})
		}
		return false, nil
	}
	if err := d.run(); err != nil || len(f.wanted) == 0 {
		return err
	}
	root := wish{f.wanted[0].edge, top}
	f.wanted = nil
	if err := f.take(&d, root, answer); err != nil {
		return err
	}
	for offered := 1 << topDepth; len(f.wanted) > 0; f.round++ {
		wishes := f.wanted
		f.wanted = nil
		depth := f.plan(wishes, offered)
		offered = len(wishes) << depth
		for batch := range slices.Chunk(wishes, min(sml.MaxAsks, leavesPerRequest>>depth)) {
			if err := f.request(ctx, &d, batch); err != nil {
				return err
			}
		}
	}
	return nil
}

// plan fills in the asks, and returns the greatest depth. A level costs twice the
// bytes of the one above, so it spreads the levels evenly over the rounds. Where
// most of the nodes last offered were unknown, there is little to be saved.
func (f *fast) plan(wishes []wish, offered int) (deepest int) {
	height := bits.Len64(f.size)
	dense := 2*len(wishes) > offered && len(wishes) > 2<<topDepth/3
	for i := range wishes {
		ask := &wishes[i].ask
		if ask.Depth == 0 {
			left := height - ask.Prefix.Bits // levels, about
			rounds := max(plannedRounds-f.round, 1)
			ask.Depth = min(max((left+rounds-1)/rounds, 3), sml.MaxDepth)
			if dense {
				ask.Depth = topDepth
			}
			if left < 2 || dense && left <= topDepth || rounds == 1 {
				ask.Depth, ask.Measurements = sml.MaxDepth, true
			}
		}
		deepest = max(deepest, ask.Depth)
	}
	return deepest
}

func (f *fast) request(ctx context.Context, d *descent, wishes []wish) error {
	request := sml.InventoryRequest{Size: f.size, Asks: make([]sml.Ask, len(wishes))}
	for i, w := range wishes {
		request.Asks[i] = w.ask
	}
	reply, err := f.machine.Inventory(ctx, request)
	if err != nil {
		return err
	} else if len(reply.Answers) != len(wishes) {
		return fmt.Errorf("the machine gave %d answers to %d asks", len(reply.Answers), len(wishes))
	}
	for i, w := range wishes {
		if err := f.take(d, w, reply.Answers[i]); err != nil {
			return err
		}
	}
	return nil
}

// take checks an answer, and goes on down from its node.
func (f *fast) take(d *descent, w wish, answer sml.Answer) error {
	damage, err := f.remote.graft(w.ref, w.ask, answer)
	if err != nil {
		return err
	}
	for _, t := range damage {
		f.tamperUnder(t)
	}
	if n := &f.remote.nodes[w.ref]; n.dark && w.ask.Depth > 1 {
		// One level may still be sound, which narrows the damage down.
		n.dark, w.ask.Depth = false, 1
		f.wanted = append(f.wanted, w)
	} else if !n.dark {
		_, err = d.descend(w.edge)
	}
	return err
}

// tamperUnder reports damage, in place of any larger subtree that holds it.
func (f *fast) tamperUnder(t Tamper) {
	f.Tamper = slices.DeleteFunc(f.Tamper, func(old Tamper) bool { return old.Prefix.Contains(*t.Prefix) })
	if len(f.Tamper) < maxTamper {
		f.Tamper = append(f.Tamper, t)
	}
}

// judge finds the faults in what was read.
func (f *fast) judge(j *judge, o Options) error {
	for _, n := range f.remote.nodes {
		for _, m := range n.measurements {
			if err := j.learn(m); err != nil {
				return err
			}
		}
	}
	unread := false
	f.descent.unread = func(edge) { unread = true }
	f.descent.leaf = func(e edge, key treebuilder.Key) (bool, error) {
		measurements := f.remote.nodes[e.ref].measurements
		if len(measurements) == 0 {
			unread = true
			return false, nil
		}
		f.count(measurements[0].Item, o)
		skippable, err := j.first(key, measurements[0])
		for i := 1; i < len(measurements) && err == nil; i++ {
			err = j.again(key, measurements[i])
		}
		return skippable, err
	}
	if err := f.descent.finish(f.Verdict, o.Outline); err != nil {
		return err
	}
	if unread && len(f.Tamper) == 0 {
		return errors.New("a subtree stopped being known as good during the attestation; try again")
	}
	if o.Outline {
		f.Outline = f.descent.outline(j.faults, f.Tamper)
	}
	j.report(f.Verdict)
	return nil
}
