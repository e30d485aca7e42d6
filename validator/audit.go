package validator

import (
	"errors"

	"example.com/dendro/sml"
	"example.com/dendro/treebuilder"
)

// audit is the work of one call of Audit.
type audit struct {
	*Verdict
	options  Options
	key      sml.Hash
	evidence *sml.Evidence
	quoted   *quoted
	judge    *judge
	// earlier is the state that the evidence must continue, if it is of this boot.
	earlier *State
	forest  sml.Forest
	// breaks counts the epochs that began although the machine had not slept.
	breaks int
	tree   treebuilder.LogTree
	// ima takes in the tail too, and checkpointed stops before it.
	ima, checkpointed imaState
}

// Audit recomputes all that the evidence claims and holds it against the quote.
// Evidence that holds only the end of a log needs the State from before that.
func Audit(evidence *sml.Evidence, options Options) (*Verdict, error) {
	if err := options.check(); err != nil {
		return nil, err
	}
	a := &audit{Verdict: newVerdict(), options: options, key: keyID(options.Key), evidence: evidence, judge: newJudge(options.Rules, options.AllowNotices)}
	if options.State != nil && options.State.file.Key != a.key {
		return nil, errors.New("the state is of a machine with another key; keep one state file for each machine")
	}
	if evidence.From != nil {
		if err := a.resume(); err != nil {
			return nil, err
		}
	}
	var refusal *Tamper
	if a.quoted, refusal = checkQuote(evidence.Quote, evidence.PCRs, options.Key, options.Nonce); refusal != nil {
		a.Tamper = append(a.Tamper, *refusal)
	} else if err := a.run(); err != nil {
		return nil, err
	}
	a.judge.report(a.Verdict)
	if options.Fast {
		a.Mode, a.Assurance, a.EpochAssurance, a.SealedAt = ModeFast, sml.Open, sml.Open, 0
		a.limit("Fast mode trusts the agent to have put every measurement into the inventory, so its assurance is open.")
	}
	a.conclude()
	return a.Verdict, nil
}

func (a *audit) run() error {
	a.checkBoot()
	checkpoints := a.checkForest()
	joinIMA := a.startIMA()
	log := a.readLog(a.checkLogTree(checkpoints))
	whole := a.evidence.From == nil
	if whole && len(a.Tamper) == 0 && log.inventory.Root() != a.forest.Checkpoint.InventoryRoot {
		a.tamper(CheckInventory, "the checkpoint's inventory is not the set of the log's measurements")
	}
	tail := joinIMA()
	a.checkBootAggregate()
	a.checkBreaks()
	a.assure()
	a.Measurements = a.forest.Checkpoint.Size + uint64(len(tail))
	a.Checkpoints, a.Epoch, a.LogRoot = a.forest.Checkpoints, a.forest.Epoch, a.forest.Checkpoint.LogRoot

	a.judge.anchors = a.forest.Anchors
	if err := log.judge(a.judge, a.Verdict, a.options.Outline && whole); err != nil {
		return err
	}
	a.remember()
	if err := a.judgeTail(tail, log); err != nil {
		return err
	}
	a.newFaults = a.judge.found > 0
	if !whole || len(a.Tamper) > 0 {
		return nil
	}
	return log.missing(a.judge.rules, a.Verdict)
}

// startIMA runs checkIMA beside the work on the trees, since a PCR's chain
// cannot be split. join waits for it, and takes over its findings.
func (a *audit) startIMA() (join func() (tail []sml.Measurement)) {
	side := &audit{Verdict: &Verdict{}, options: a.options, evidence: a.evidence, quoted: a.quoted, forest: a.forest, ima: a.ima}
	done := make(chan []sml.Measurement, 1)
	if work := func() { done <- side.checkIMA() }; len(a.evidence.Measurements) < 1000 {
		work() // Waking another processor would cost more.
	} else {
		go work()
	}
	return func() []sml.Measurement {
		tail := <-done
		a.ima, a.checkpointed = side.ima, side.checkpointed
		a.Tamper, a.Limits = append(a.Tamper, side.Tamper...), append(a.Limits, side.Limits...)
		return tail
	}
}

// readLog decodes and counts the measurements that the checkpoint vouches for.
func (a *audit) readLog(authentic func(index int) bool) *items {
	keys := make([]treebuilder.Key, 0, len(a.evidence.Measurements))
	indexes := make([]int32, 0, len(a.evidence.Measurements))
	for i, m := range a.evidence.Measurements {
		if !authentic(i) {
			continue
		}
		item, err := m.Item()
		if err != nil {
			a.tamperAt(CheckLogTree, a.start()+uint64(i), a.start()+uint64(i+1), err.Error())
			continue
		}
		keys, indexes = append(keys, item.Key()), append(indexes, int32(i))
		a.Executions.count(m)
		a.count(item, a.options)
	}
	return newItems(keys, func(i int) measured {
		decoded, _ := decode(a.evidence.Measurements[indexes[i]])
		return decoded
	})
}

// start returns the position in the log of the evidence's first measurement.
func (a *audit) start() uint64 {
	if a.evidence.From == nil {
		return 0
	}
	return a.evidence.From.Measurements
}
