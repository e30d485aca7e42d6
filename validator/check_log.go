package validator

import "example.com/dendro/internal/format/bulk"

// checkLog makes checks 6 to 10, which are those that read the measurements. It
// reads them once, as they arrive: each check has a reader, and decides at the end.
// The forest in c must stand at the last checkpoint, and the rest of c before the first measurement.
func (c *checked) checkLog(s *bulk.Stream, stored *bulk.Nodes, h history, q *quoted, ignored []int) (ima replayed, err error) {
	e, last := s.Head, h.forest.Checkpoint
	forming := newLogForming(c.tree, h, stored)
	reading := newLogReading(e, last, c.tally)
	replay := newIMAReplay(q, c.ima, h.forest.Anchors, ignored)
	templates := &templateCheck{at: startOf(e)}
	if err := s.Feed(forming.read, reading.read, replay.read, templates.read); err != nil {
		return ima, err
	}

	v, found, err := checkLogTree(s, forming, last) // 6 and 7
	if err != nil {
		return ima, err
	} else if err := reading.restrict(s, v, c.tally); err != nil {
		return ima, err
	}
	c.add(found)
	c.add(reading.found)
	c.tree, c.unplaced, c.log, c.tally = forming.tree, v.unplaced, reading.finish(), reading.tally
	if e.From == nil && !c.failed() { // Only a whole log gives the inventory.
		c.add(checkInventory(c.log, last)) // 8
	}

	ima, found = checkIMA(replay, e.Tail) // 9
	c.add(found)
	c.ima, c.tail = ima.atCheckpoint, ima.tail

	c.add(checkTemplates(templates, c.tail)) // 10
	return ima, nil
}

// storedNodes returns the nodes that check 6 compares, or nil if they were left out by agreement.
func storedNodes(s *bulk.Stream) *bulk.Nodes {
	if s.Lean {
		return nil
	}
	return s.Stored()
}
