package agent

import (
	"context"
	"crypto"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"example.com/dendro/internal/tpm"
	"example.com/dendro/sml"
)

// After a failure the keeper waits for a time that doubles within these bounds.
const (
	firstRetry = 50 * time.Millisecond
	lastRetry  = 5 * time.Second
)

// keeper keeps the registers in step with the store. One goroutine runs it;
// others send it jobs and read its view.
type keeper struct {
	config   Config
	tpm      *tpm.TPM
	store    *store
	follower *follower
	journal  *journal
	jobs     chan func()
	view     *atomic.Pointer[view]

	// queue holds checkpoints that are cut but not in the journal.
	queue []sml.Checkpoint
	// checked says that the registers were compared with the journal after
	// its last step.
	checked      bool
	checkpointed time.Time
	// opened is when this process first saw the current epoch.
	opened    time.Time
	anchor    anchorState
	tree      treeState
	trouble   error
	lastQuote lastQuote
}

// view is what the keeper shows to other goroutines.
type view struct {
	forest  sml.Forest
	extends uint64
	trouble error
	anchor  anchorState
	tree    treeState
	// replaced is closed once there is a later view.
	replaced chan struct{}
}

func (k *keeper) updateView() {
	if old := k.view.Swap(&view{k.journal.forest, k.journal.extends, k.trouble, k.anchor, k.tree, make(chan struct{})}); old != nil {
		close(old.replaced)
	}
}

// run serves jobs and makes checkpoints until ctx ends. While the TPM fails, new
// measurements do not wake it, so that it tries again only when the timer says so.
func (k *keeper) run(ctx context.Context) {
	timer := time.NewTimer(0)
	defer timer.Stop()
	var retry time.Duration
	for {
		wake := k.store.wake
		if retry > 0 {
			wake = nil
		}
		select {
		case <-ctx.Done():
			return
		case job := <-k.jobs:
			job()
		case <-wake:
		case <-timer.C:
		}
		how := cutBatches
		if time.Since(k.checkpointed) >= k.config.BatchDelay {
			how = cutWaiting
		}
		if _ = k.advance(ctx, how); k.trouble != nil {
			retry = min(max(2*retry, firstRetry), lastRetry)
			timer.Reset(retry)
			continue
		}
		retry = 0
		wait := k.untilSeal()
		if k.store.waiting() {
			wait = min(wait, k.config.BatchDelay-time.Since(k.checkpointed))
		}
		timer.Reset(wait)
	}
}

// do runs job on the keeper's goroutine.
func (k *keeper) do(ctx context.Context, job func() error) error {
	done := make(chan error, 1)
	select {
	case k.jobs <- func() { done <- job() }:
		return <-done
	case <-ctx.Done():
		return ctx.Err()
	}
}

// recheck has the keeper compare the TPM with the journal again.
func (k *keeper) recheck(ctx context.Context) {
	_ = k.do(ctx, func() error { k.checked = false; return nil }) // It fails only at the end.
}

// advance brings the registers up to date and publishes them. It sends no
// command when there is nothing to do. After an error it can be called again.
func (k *keeper) advance(ctx context.Context, how cutMode) error {
	err := k.catchUp(ctx, how)
	trouble := err
	if err == nil {
		// A failure to publish does not stop a quote. Evidence needs no checkpoint
		// file, and is how a validator learns that the folder is full.
		trouble = k.journal.publish()
	}
	if trouble != nil && k.trouble == nil && ctx.Err() == nil {
		k.config.Logger.Warn("checkpoints are held up; measuring goes on", "error", trouble)
	} else if trouble == nil && k.trouble != nil {
		k.config.Logger.Info("checkpoints are made again")
	}
	k.trouble = trouble
	k.updateView()
	return err
}

// catchUp finishes the last step, commits the checkpoints that are due, and anchors
// the seal. It compares the registers with the journal before and after, and starts
// again if that began an epoch.
func (k *keeper) catchUp(ctx context.Context, how cutMode) error {
	if err := k.finish(); err != nil {
		return err
	}
	// An epoch may end before this call, and again during it.
	for range 3 {
		if err := k.check(); err != nil {
			return err
		} else if !k.checked && k.inTree() {
			// If the machine slept as the epoch began, another must begin, and
			// can do so only while the TPM's own forest is empty.
			continue
		}
		epoch := k.journal.forest.Epoch
		if k.journal.forest.Leaves == 0 && len(k.queue) == 0 {
			how = cutAlways // Empty registers would look the same after a reset.
		}
		due, err := k.store.take(how)
		if err != nil {
			return err
		}
		k.queue = append(k.queue, due...)
		if err := k.emptyQueue(ctx); err != nil {
			return err
		}
		if err := k.check(); err != nil {
			return err
		}
		if k.journal.forest.Epoch == epoch {
			return k.anchorSeal()
		}
	}
	return fmt.Errorf("another program keeps changing PCRs %v; leave its PCR out of the setting pcrs", k.journal.forest.Begin.PCRs)
}

// emptyQueue commits the checkpoints, and seals as soon as that is due.
func (k *keeper) emptyQueue(ctx context.Context) error {
	for first := true; ; first = false {
		if err := k.sealIfDue(); err != nil || len(k.queue) == 0 {
			return err
		}
		if !first && ctx.Err() != nil {
			return ctx.Err()
		}
		if err := k.journal.reserve(); errors.Is(err, unix.ENOSPC) || errors.Is(err, unix.EDQUOT) {
			k.store.markFull("the run folder's file system is full")
			due, err := k.store.take(cutAlways)
			if err != nil {
				return err
			}
			k.queue = due[len(due)-1:]
		} else if err != nil {
			return err
		}
		checkpoint := k.queue[0]
		k.queue, k.checkpointed = k.queue[1:], time.Now()
		if err := k.commit(sml.Step{Checkpoint: &checkpoint}); err != nil {
			return err
		}
	}
}

// commit journals a step and carries it out. The step before must be finished.
func (k *keeper) commit(step sml.Step) error {
	if err := k.journal.append(step); err != nil {
		return err
	}
	checked := k.checked
	k.checked = false
	k.store.journalSize.Store(k.journal.file.Size())
	err := k.finish()
	if err == nil {
		k.checked = checked && k.journal.plan.confirmed
		k.updateView()
	}
	return err
}

// finish sends the commands of the last step that have not run.
func (k *keeper) finish() error {
	if err := k.journal.flush(); err != nil {
		return err
	} else if k.inTree() {
		return k.finishInTree()
	}
	p := &k.journal.plan
	if p.inDoubt && p.done < len(p.operations) {
		values, err := k.registers()
		if err != nil {
			return err
		}
		p.resume(values)
	}
	for ; p.done < len(p.operations); p.done++ {
		op := p.operations[p.done]
		pcr := k.journal.forest.Begin.PCRs[op.register]
		var err error
		if op.reset {
			err = k.tpm.Reset(pcr)
		} else {
			err = k.tpm.Extend(pcr, op.with)
		}
		if err != nil {
			p.inDoubt = true
			return err
		}
	}
	return nil
}

func (k *keeper) registers() ([]sml.Hash, error) { return k.readSHA256(k.journal.forest.Begin.PCRs...) }

func (k *keeper) readSHA256(pcrs ...int) ([]sml.Hash, error) {
	raw, err := k.tpm.Read(tpm.Selection{Bank: crypto.SHA256, PCRs: pcrs})
	values := make([]sml.Hash, len(raw))
	for i, value := range raw {
		copy(values[i][:], value)
	}
	return values, err
}

// check compares the TPM with the journal, and begins an epoch if they differ.
func (k *keeper) check() error {
	if k.checked {
		return nil
	}
	forest := k.journal.forest
	var values []sml.Hash
	if forest.Epoch > 0 {
		var err error
		if values, err = k.registers(); err != nil {
			return err
		}
	}
	// The counts are read second, so that a sleep in between is seen as one.
	counts, err := k.tpm.Counts()
	if err != nil {
		return err
	}
	if forest.Epoch > 0 {
		if forest.Closed && !forest.Sealed {
			// A secret may have entered the last register, and nobody knows it.
			values[len(values)-1] = forest.Values[len(values)-1]
		}
		notice, broken := whyEpochEnded(forest, values, counts)
		if !broken {
			err := k.compareHistory()
			k.checked = err == nil
			return err
		}
		k.config.Logger.Warn(string(notice.Text), "notice", notice.Code)
		k.store.notice(notice)
		// The notice must be in its file before the evidence for it is reset.
		if err := k.store.sync(); err != nil {
			return err
		}
	}
	pcrs, err := k.chooseRegisters()
	if err != nil {
		return err
	}
	k.opened = time.Now()
	return k.commit(sml.Step{Begin: &sml.Begin{PCRs: pcrs, Resets: counts.Reset, Restarts: counts.Restart}})
}

// whyEpochEnded says what ended the epoch, if anything did.
func whyEpochEnded(forest sml.Forest, values []sml.Hash, counts tpm.Counts) (n sml.Notice, broken bool) {
	var cause string
	switch {
	case counts.Reset != forest.Begin.Resets:
		n.Code, cause = sml.NoticeForeign, "the TPM was reset while the machine kept running"
	case counts.Restart != forest.Begin.Restarts:
		n.Code, cause = sml.NoticeResumed, "the machine slept, which clears the registers"
	case !slices.Equal(values, forest.Values):
		var changed []int
		for i, pcr := range forest.Begin.PCRs {
			if values[i] != forest.Values[i] {
				changed = append(changed, pcr)
			}
		}
		n.Code, cause = sml.NoticeForeign, fmt.Sprintf("another program reset or extended PCR %v", changed)
	default:
		return n, false
	}
	n.Text = sml.Text(fmt.Sprintf("epoch %d ended: %s", forest.Epoch, cause))
	return n, true
}
