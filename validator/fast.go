package validator

import (
	"context"
	"errors"

	"example.com/dendro/sml"
	"example.com/dendro/treebuilder"
)

const fastLimit = "Fast mode trusts the agent to have put every measurement into the inventory. It does not check the log, IMA's PCR, the boot aggregate or the anchor."

// errNeedsLog says that the inventory cannot decide a verdict. Attest then reads the log.
var errNeedsLog = errors.New("the verdict needs the whole log")

// mostAggregates is the most boot aggregates that one log is taken to have. All else
// in a reference is a file, so a log with more pruned subtrees than this is not Blind.
const mostAggregates = 4

// attestFast checks a quote without its log, reads the parts of the inventory that
// are not known to be good, and judges those. It descends the inventory twice: once
// to fetch, and once to judge what was fetched.
func attestFast(ctx context.Context, machine Machine, o Options) (*Verdict, error) {
	if o.State != nil {
		return nil, errors.New("fast mode cannot check that a history continues; a state needs an audit")
	} else if o.Rules.orNone().wanted.Boot != nil {
		return nil, errNeedsLog // Only the IMA log ties the boot aggregate to the quote.
	}
	top := sml.Ask{Depth: topDepth}
	reply, err := machine.Summary(ctx, sml.SummaryRequest{Nonce: o.Nonce, Top: top})
	if err != nil {
		return nil, err
	}
	j := newJudge(o.Rules, o.AllowNotices)
	v := newVerdict(j.rules)
	v.Mode = ModeFast
	forest, found := checkSummary(&reply.Summary, o.Key, o.Nonce)
	if v.add(found); found.failed() {
		return v, nil
	}
	v.describe(forest)
	j.anchors = forest.Anchors

	remote := &remoteInventory{nodes: []remoteNode{{hash: forest.Checkpoint.InventoryRoot}}}
	f := &fetcher{machine: machine, size: forest.Checkpoint.Size, remote: remote}
	fetching := newDescent(j.rules, remote, false)
	if j.rules.looksInside() {
		fetching.reference, fetching.endorsed = nil, nil
	}
	if err := f.read(ctx, fetching, top, reply.Top); err != nil {
		return nil, err
	}
	v.add(findings{tamper: remote.tamper})

	search, count, err := searchRemote(remote, j, o.Outline)
	if err != nil {
		return nil, err
	}
	if found, err = askExecuted(ctx, machine, j, forest.Checkpoint, o); err != nil {
		return nil, err
	}
	v.add(found)
	outcome, err := j.decide()
	if err != nil {
		return nil, err
	} else if len(v.Tamper) == 0 && (hasStrayAnchor(outcome) || count.aggregates > 1 && j.waived != nil || !count.judgeable && !v.IntegrityOnly) {
		return nil, errNeedsLog
	}
	v.report(search, outcome, count, o)
	faults, _ := outcome.approve(o.Approved)
	v.Outline = search.outline(faults, remote.tamper)
	v.add(caveat(fastLimit))
	v.conclude()
	return v, nil
}

// searchRemote has the judge look at each item that was fetched, and counts them.
func searchRemote(remote *remoteInventory, j *judge, outline bool) (d *descent, count tally, err error) {
	d = newDescent(j.rules, remote, outline)
	if j.rules.looksInside() {
		d.reference = nil // What is opened can be kept as good, and need not be fetched again.
	}
	if count, err = surveyRemote(remote, j, d); err != nil {
		return nil, count, err
	}
	unread := false
	d.unread = func(edge) { unread = true }
	d.leaf = func(e edge, key treebuilder.Key) (bool, error) {
		measurements := remote.nodes[e.ref].measurements
		if len(measurements) == 0 {
			unread = true
			return false, nil
		}
		count.add(measurements[0].Item)
		skippable, err := j.examine(key, measurements[0])
		for _, m := range measurements[1:] {
			j.reexamine(key, m)
		}
		return skippable, err
	}
	if err = d.search(); err == nil && unread && len(remote.tamper) == 0 {
		err = errors.New("a subtree stopped being known as good during the attestation; try again")
	}
	return d, count, err
}

// surveyRemote reads what must be known before the search: the keys that signed
// files, the items that no endorsement can hold, and what the catalog says of each
// file. It also finds whether there is anything to judge, which the subtrees that
// were not fetched may show by their number.
func surveyRemote(r *remoteInventory, j *judge, d *descent) (count tally, err error) {
	var own []treebuilder.Key
	unfetched := 0
	for _, n := range r.nodes {
		for _, m := range n.measurements {
			j.learn(m)
		}
		if len(n.measurements) > 0 {
			if err := j.catalog.consult(n.node.Prefix.Key, n.measurements[0]); err != nil {
				return count, err
			}
			item := n.measurements[0].Item
			if isBootAggregate(item) {
				count.aggregates++ // Of several, only the log shows which is the first record.
				j.waiveAggregate(item)
			}
			if count.judgeable = count.judgeable || isJudgeable(item); isMachinesOwn(item) {
				own = append(own, n.node.Prefix.Key)
			}
		} else if n.node == nil || n.node.Leaf() {
			unfetched++
		}
	}
	count.judgeable = count.judgeable || unfetched > mostAggregates
	return count, d.endorseAround(own)
}

// hasStrayAnchor reports whether a fault may be the anchor of an earlier kernel.
// Only the order of the log tells that from the trace of a wipe.
func hasStrayAnchor(out judgement) bool {
	for _, f := range out.faults {
		if !f.Executed && namesAnchor([]byte(f.Name)) {
			return true
		}
	}
	return false
}
