package agent

import (
	"encoding/json"
	"errors"
	"os"
	"path/filepath"
	"slices"

	"example.com/dendro/internal/format/document"
	"example.com/dendro/internal/format/frames"
	"example.com/dendro/internal/format/rundir"
	"example.com/dendro/internal/format/treetpm"
	"example.com/dendro/sml"
	"example.com/dendro/treebuilder"
)

// operation is one TPM command of a step.
type operation struct {
	register int
	reset    bool
	with     sml.Hash
}

// plan is the commands of the journal's last step. As a treebuilder.Bank it
// only writes them down.
type plan struct {
	// before holds the registers before the step. It is nil at the start of
	// an epoch, when they may hold anything.
	before     []sml.Hash
	operations []operation
	// done counts the operations that are known to have run. If inDoubt, more
	// may have.
	done    int
	inDoubt bool
	// written is what the step adds to the trees. confirmed says that a TPM which
	// forms them has returned the same, so that nothing needs to be read back.
	written   []sml.Hash
	confirmed bool
}

func (p *plan) Reset(k int) error {
	p.operations = append(p.operations, operation{register: k, reset: true})
	return nil
}

func (p *plan) Extend(k int, x sml.Hash) error {
	p.operations = append(p.operations, operation{register: k, with: x})
	return nil
}

// resume works out from the registers' values how many operations have run.
// Values that no prefix of the plan explains are somebody else's work: the
// plan is given up, and the keeper's next check ends the epoch.
func (p *plan) resume(values []sml.Hash) {
	p.inDoubt = false
	if p.before == nil {
		return // Resets can be repeated.
	}
	state := slices.Clone(p.before)
	p.done = len(p.operations)
	for i, op := range p.operations {
		if slices.Equal(state, values) {
			p.done = i
		}
		if op.reset {
			state[op.register] = sml.Hash{}
		} else {
			state[op.register] = treebuilder.Extended(state[op.register], op.with)
		}
	}
	if slices.Equal(state, values) {
		p.done = len(p.operations)
	}
}

// journal is the forest's file: every step, written before the TPM sees it.
type journal struct {
	dir    string
	inject func(string) error
	file   *frames.File
	// forest is the state after the last step, and plan is that step's commands.
	forest  sml.Forest
	plan    plan
	extends uint64
	// base is the state before the last checkpoint.
	base sml.Forest
	// history is the chain of all checkpoints.
	history treetpm.History
	// published is the number of steps that the checkpoint file vouches for.
	published uint64
}

type checkpointFile struct {
	document.Label
	sml.Forest
}

// openJournal replays the stored steps, which gives the forest and the plan of the last step.
func openJournal(c Config) (*journal, error) {
	j := &journal{dir: c.RunDir, inject: c.inject}
	var err error
	j.file, err = frames.Open(filepath.Join(j.dir, rundir.Forest), rundir.Format(rundir.Forest), func(frame []byte) error {
		step, err := decodeStep(frame)
		if err != nil {
			return err
		}
		written, err := j.apply(step)
		if err == nil && !slices.Equal(written, step.Written) {
			err = errors.New("the step's values do not follow from those before it")
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	// The checkpoint file is published after the TPM's work is confirmed.
	// Without it the last step is merely in doubt.
	var last checkpointFile
	if data, err := os.ReadFile(filepath.Join(j.dir, rundir.Checkpoint)); err == nil && document.Parse(data, rundir.CheckpointFormat(), &last) == nil {
		j.published = last.Steps
	}
	if j.plan.inDoubt = j.published != j.forest.Steps; !j.plan.inDoubt {
		j.plan.done = len(j.plan.operations)
	}
	return j, nil
}

// apply moves the forest on by a step, and plans that step's commands. It returns
// the values that the step adds to the forest's trees.
func (j *journal) apply(step sml.Step) ([]sml.Hash, error) {
	var p plan
	if step.Begin == nil {
		p.before = slices.Clone(j.forest.Values)
	}
	if step.Seal != nil && len(p.before) > 0 {
		p.before[len(p.before)-1] = *step.Seal
	}
	next, written, err := j.forest.Next(step, &p)
	if err != nil {
		return nil, err
	}
	for _, op := range p.operations {
		if !op.reset {
			j.extends++
		}
	}
	if step.Seal != nil {
		j.extends++ // The secret.
	}
	if step.Checkpoint != nil {
		j.base, j.history = j.forest, j.history.Add(step.Checkpoint.Leaf())
	}
	p.written = written
	j.forest, j.plan = next, p
	return written, nil
}

// append makes step the last one. It is not in the file until flush.
func (j *journal) append(step sml.Step) (err error) {
	if step.Written, err = j.apply(step); err != nil {
		return err
	}
	frame, err := step.AppendBinary(nil)
	if err == nil {
		j.file.Append(frame)
	}
	return err
}

// reserve makes room for the next step, and for the few that a full log needs.
func (j *journal) reserve() error {
	return writeInOrder(j.inject, "reserve", func() error { return j.file.Reserve(spareRoom) })
}

func (j *journal) flush() error {
	if j.file.Buffered() == 0 {
		return nil
	}
	return writeInOrder(j.inject, "journal", j.file.Flush)
}

// publish replaces the checkpoint file, which lets readers see the new steps.
func (j *journal) publish() error {
	if j.published == j.forest.Steps {
		return nil
	}
	data, err := json.Marshal(checkpointFile{rundir.CheckpointFormat().Label(), j.forest})
	if err != nil {
		return err
	}
	path := filepath.Join(j.dir, rundir.Checkpoint)
	err = writeInOrder(j.inject, "publish",
		func() error { return os.WriteFile(path+".new", append(data, '\n'), 0o640) },
		func() error { return os.Rename(path+".new", path) })
	if err == nil {
		j.published = j.forest.Steps
	}
	return err
}
