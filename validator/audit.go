package validator

import (
	"cmp"
	"errors"
	"slices"

	"example.com/dendro/internal/format/bulk"
	"example.com/dendro/sml"
)

// Audit recomputes all that the evidence claims and holds it against the quote.
// Evidence that holds only the end of a log needs the State from before that.
func Audit(evidence *sml.Evidence, options Options) (*Verdict, error) {
	return AuditStream(bulk.Of(evidence), options)
}

// AuditStream is [Audit] for evidence that is read as it is judged. Its memory grows with
// the distinct measurements, unless it must read all the evidence to say where a log was altered.
//
// Deprecated: Only dendro itself needs this.
func AuditStream(evidence *bulk.Stream, options Options) (*Verdict, error) {
	if err := options.check(); err != nil {
		return nil, err
	} else if options.State != nil && options.State.file.Key != keyID(options.Key) {
		return nil, errors.New("the state is of a machine with another key; keep one state file for each machine")
	}
	rules, done, err := options.Rules.snapshot()
	if err != nil {
		return nil, err
	}
	defer done()
	options.Rules = rules
	return audit(evidence, options)
}

func audit(s *bulk.Stream, options Options) (_ *Verdict, err error) {
	evidence := s.Head
	var from progress
	j := newJudge(options.Rules, options.AllowNotices)
	if evidence.From != nil {
		if at := options.Cursor(); at == nil || *at != *evidence.From {
			return nil, errors.New("the evidence holds only the end of a log, and there is no state from just before that under the same rules")
		}
		if from, err = options.State.resume(j); err != nil {
			return nil, err
		}
	}

	c, err := checkAndPlace(s, options, from)
	if err != nil {
		return nil, err
	}
	v := newVerdict(j.rules)
	v.unplaced = c.unplaced
	v.add(c.findings)
	if c.log != nil {
		v.describe(c.forest)
		c.log.context = evidence.Context
		v.BootJudged, v.Faults = c.booted.judged, append(v.Faults, c.booted.faults...)
		if !c.failed() {
			v.assure(c, options)
		}
		if err := v.addFaults(c, j, options, evidence.From == nil); err != nil {
			return nil, err
		}
	}
	if options.Fast {
		v.Mode, v.Assurance, v.EpochAssurance, v.SealedAt, v.FellFrom = ModeFast, sml.Open, sml.Open, 0, ""
		v.add(caveat("Fast mode trusts the agent to have put every measurement into the inventory, so its assurance is open."))
	}
	if c.log != nil && !v.Assurance.Meets(options.Require) {
		v.Required = options.Require
	}
	v.conclude()
	return v, nil
}

// checkAndPlace checks the integrity of a stream. If that finds tamper which only the
// stored tree can place, it checks everything again with the evidence in memory.
func checkAndPlace(s *bulk.Stream, o Options, from progress) (checked, error) {
	c, err := checkIntegrity(s, o, from)
	switch {
	case err != nil || s.Lean:
		return c, err
	case c.log == nil: // The quote has failed, but a broken file is still an error.
		return c, s.Check()
	case !c.unplaced:
		return c, nil
	}
	whole, err := s.Whole()
	if err != nil {
		return checked{}, err
	}
	return checkIntegrity(bulk.Of(whole), o, from)
}

// assure gives a verdict without tamper its levels, and remarks on a fall.
func (v *Verdict) assure(c checked, o Options) {
	l, found := levelsOf(c.forest, c.anchor, c.tally.notices)
	if o.TreeTPM { // Check 15 has tied every epoch to PCRs that root cannot reset.
		l, found = levels{sml.Anchored, sml.Anchored}, caveat(treeTPMLimit)
	}
	v.add(found)
	if v.Assurance, v.EpochAssurance = l.whole, l.epoch; c.forest.Sealed {
		v.SealedAt = c.forest.SealedAt
	}
	if best := o.State.bestLevel(); !v.Assurance.Meets(best) {
		v.FellFrom = best
		v.add(caveat("The assurance has fallen from %s, which the state remembers, to %s.", best, v.Assurance))
	}
}

// addFaults has the judge go through the authentic measurements, and lists what it
// finds. It decides once at the last checkpoint, for the next audit's state, and
// once more with the tail, which the next audit will get again.
func (v *Verdict) addFaults(c checked, j *judge, o Options, whole bool) error {
	j.anchors, j.afterKexec = c.forest.Anchors, c.anchor.kexec && !c.failed()
	j.settled = c.booted.settled
	if c.ima.First != nil {
		j.waiveAggregate(itemOf(c.ima.First))
	}
	count := c.tally
	count.notices = slices.Clip(count.notices)
	tail := make([]measured, len(c.tail))
	for i, m := range c.tail {
		tail[i], _ = decode(m) // Check 9 has decoded it.
		count.add(tail[i].Item)
	}
	search, outcome, err := c.log.search(j, tail, o.Outline && whole)
	if err != nil {
		return err
	}
	faults, _ := outcome.approve(o.Approved)
	v.Outline = search.outline(faults, nil)
	if !c.failed() {
		v.State = newState(o, c.progress, outcome, cmp.Or(v.FellFrom, v.Assurance))
		v.State.file.Catalog = j.catalog.keep(j.suspects, outcome)
	}

	if len(tail) > 0 {
		if outcome, err = c.log.judgeTail(j, tail); err != nil {
			return err
		}
	}
	if n := count.violations - c.tally.violations; n > 0 && !v.IntegrityOnly {
		v.add(caveat("Nothing vouches for the names of the violations after the last checkpoint (%d).", n))
	}
	v.Measurements += uint64(len(tail))
	v.report(search, outcome, count, o)
	v.needsWholeLog = !whole && j.needsEarlierRecords(outcome, len(c.log.keys)+len(tail))
	if whole && !c.failed() {
		v.Missing, v.Unseen, err = c.log.missing(j.rules)
	}
	return err
}
