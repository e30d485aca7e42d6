package validator

import (
	"context"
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

// fetcher reads a machine's inventory in few round trips.
type fetcher struct {
	machine Machine
	// size is that of the log at the quoted checkpoint.
	size   uint64
	remote *remoteInventory
	// wanted are the nodes to ask for next, and round counts the levels of requests.
	wanted []pending
	round  int
}

// pending is a node that has not been read, or a leaf without its measurements.
type pending struct {
	edge
	ask sml.Ask
}

// read fetches every node that cannot be pruned.
func (f *fetcher) read(ctx context.Context, d *descent, top sml.Ask, answer sml.Answer) error {
	d.unread = func(e edge) { f.wanted = append(f.wanted, pending{e, sml.Ask{Prefix: e.under}}) }
	d.leaf = func(e edge, _ treebuilder.Key) (bool, error) {
		if n := f.remote.nodes[e.ref]; len(n.measurements) == 0 && !n.refused {
			f.wanted = append(f.wanted, pending{e, sml.Ask{Prefix: e.under, Depth: 1, Measurements: true}})
		}
		return false, nil
	}
	if err := d.run(); err != nil {
		return err
	} else if len(f.wanted) == 0 {
		// All is known. The top serves only to show whether the log holds anything
		// to judge, and if it is false the whole log is read for that.
		err := f.remote.graft(0, top, answer)
		f.remote.tamper = nil
		return err
	}
	root := pending{f.wanted[0].edge, top}
	f.wanted = nil
	if err := f.take(d, root, answer); err != nil {
		return err
	}
	for offered := 1 << topDepth; len(f.wanted) > 0; f.round++ {
		nodes := f.wanted
		f.wanted = nil
		depth := f.plan(nodes, offered)
		offered = len(nodes) << depth
		for batch := range slices.Chunk(nodes, min(sml.MaxAsks, leavesPerRequest>>depth)) {
			if err := f.request(ctx, d, batch); err != nil {
				return err
			}
		}
	}
	return nil
}

// plan fills in the asks, and returns the greatest depth. A level costs twice the
// bytes of the one above, so it spreads the levels evenly over the rounds. Where
// most of the nodes last offered were unknown, there is little to be saved.
func (f *fetcher) plan(nodes []pending, offered int) (deepest int) {
	height := bits.Len64(f.size)
	dense := 2*len(nodes) > offered && len(nodes) > 2<<topDepth/3
	for i := range nodes {
		ask := &nodes[i].ask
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

func (f *fetcher) request(ctx context.Context, d *descent, nodes []pending) error {
	request := sml.InventoryRequest{Size: f.size, Asks: make([]sml.Ask, len(nodes))}
	for i, w := range nodes {
		request.Asks[i] = w.ask
	}
	reply, err := f.machine.Inventory(ctx, request)
	if err != nil {
		return err
	} else if len(reply.Answers) != len(nodes) {
		return fmt.Errorf("the machine gave %d answers to %d asks", len(reply.Answers), len(nodes))
	}
	for i, w := range nodes {
		if err := f.take(d, w, reply.Answers[i]); err != nil {
			return err
		}
	}
	return nil
}

// take checks an answer, and goes on down from its node.
func (f *fetcher) take(d *descent, w pending, answer sml.Answer) (err error) {
	if err := f.remote.graft(w.ref, w.ask, answer); err != nil {
		return err
	}
	if n := &f.remote.nodes[w.ref]; n.refused && w.ask.Depth > 1 {
		// One level may still be sound, which narrows the damage down.
		n.refused, w.ask.Depth = false, 1
		f.wanted = append(f.wanted, w)
	} else if !n.refused {
		_, err = d.descend(w.edge)
	}
	return err
}
