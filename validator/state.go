package validator

import (
	"bytes"
	"crypto"
	"crypto/sha256"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"

	"example.com/dendro/internal/document"
	"example.com/dendro/internal/input"
	"example.com/dendro/sml"
	"example.com/dendro/treebuilder"
)

func stateFormat() document.Format { return document.Format{Name: "dendro-state", Version: 1} }

// State is what a validator remembers of one machine. It is never changed: each
// verdict brings a new one. Whoever can write a stored state can hide a wipe or a fault.
type State struct{ file stateFile }

// stateFile is an audit as it stood at the last checkpoint.
type stateFile struct {
	document.Label
	Key    sml.Hash   `json:"key"`
	Forest sml.Forest `json:"forest"`
	// Terms stands for the options under which the rest was found.
	Terms      sml.Hash    `json:"terms"`
	Frontier   []sml.Hash  `json:"frontier"`
	IMA        imaState    `json:"ima"`
	Breaks     int         `json:"breaks,omitempty"`
	Violations uint64      `json:"violations,omitempty"`
	Executions Executions  `json:"executions"`
	Notices    []Notice    `json:"notices,omitempty"`
	Faults     []keptFault `json:"faults,omitempty"`
}

type keptFault struct {
	Key []byte `json:"key"`
	Fault
}

// ParseState reads what MarshalJSON wrote.
func ParseState(data []byte) (*State, error) {
	return input.Parse(data, input.State, parseState)
}

func parseState(data []byte) (*State, error) {
	s := &State{}
	if err := document.Parse(data, stateFormat(), &s.file); err != nil {
		return nil, err
	}
	f := &s.file
	_, err := treebuilder.ResumeLogTree(f.Forest.Checkpoint.Size, f.Frontier)
	if err == nil && (!canBeRegisters(f.Forest) || f.Forest.Sealed && len(f.Forest.Anchors) == 0) {
		err = errors.New("its forest is impossible")
	} else if slices.ContainsFunc(f.Faults, func(k keptFault) bool { return len(k.Key) != len(treebuilder.Key{}) }) {
		err = errors.New("a fault has no key")
	}
	if err != nil {
		return nil, fmt.Errorf("the state is damaged: %w", err)
	}
	return s, nil
}

// MarshalJSON returns the state as a file.
func (s *State) MarshalJSON() ([]byte, error) { return json.Marshal(s.file) }

func keyID(key crypto.PublicKey) sml.Hash {
	der, _ := x509.MarshalPKIXPublicKey(key) // A key that fails here verifies no quote.
	return sha256.Sum256(der)
}

// terms covers every option that bears on what a state holds.
func (o Options) terms() sml.Hash {
	rules := o.Rules.orNone().fingerprint
	return sha256.Sum256(fmt.Appendf(rules[:], "%v %v", o.IgnorePCRs, slices.Contains(o.AllowNotices, sml.NoticeUnhashed)))
}

// Cursor returns where an audit can go on from, for a sml.QuoteRequest, or nil
// if it needs the whole log.
func (o Options) Cursor() *sml.Cursor {
	if o.State == nil || o.State.file.Terms != o.terms() {
		return nil
	}
	f := o.State.file.Forest
	return &sml.Cursor{Resets: f.Begin.Resets, Steps: f.Steps, Measurements: f.Checkpoint.Size}
}

// resume takes up the audit where the state left it.
func (a *audit) resume() error {
	if at := a.options.Cursor(); at == nil || *at != *a.evidence.From {
		return errors.New("the evidence holds only the end of a log, and there is no state from just before that under the same rules")
	}
	f := &a.options.State.file
	a.forest, a.ima, a.breaks = f.Forest, f.IMA.clone(), f.Breaks
	a.Violations, a.Executions = f.Violations, f.Executions
	for _, n := range f.Notices {
		a.Notices = append(a.Notices, Notice{n.Code, n.Text, a.options.fails(sml.NoticeCode(n.Code))})
	}
	for _, kept := range f.Faults {
		a.judge.faults[treebuilder.Key(kept.Key)] = kept.Fault
	}
	var err error
	a.tree, err = treebuilder.ResumeLogTree(f.Forest.Checkpoint.Size, f.Frontier)
	return err
}

// remember comes before the tail is judged: the next checkpoint will hold that.
func (a *audit) remember() {
	if len(a.Tamper) > 0 {
		return
	}
	a.State = &State{stateFile{
		Label: stateFormat().Label(), Key: a.key, Forest: a.forest, Terms: a.options.terms(), Frontier: a.tree.Frontier(),
		IMA: a.checkpointed, Breaks: a.breaks, Violations: a.Violations, Executions: a.Executions, Notices: slices.Clone(a.Notices),
	}}
	for _, key := range slices.SortedFunc(maps.Keys(a.judge.faults), func(a, b treebuilder.Key) int { return bytes.Compare(a[:], b[:]) }) {
		a.State.file.Faults = append(a.State.file.Faults, keptFault{key[:], a.judge.faults[key]})
	}
}

// passedBy reports whether a history has arrived at exactly this state.
func (s *State) passedBy(forest sml.Forest) bool {
	return forest.Steps == s.file.Forest.Steps && reflect.DeepEqual(forest, s.file.Forest)
}

// checkBoot tells a reboot from a wipe. Only a reboot raises the TPM's reset count.
func (a *audit) checkBoot() {
	state := a.options.State
	if state == nil {
		return
	}
	switch seen := state.file.Forest.Begin.Resets; {
	case a.quoted.resets == seen:
		a.earlier = state
	case a.quoted.resets < seen:
		a.tamper(CheckHistory, "the TPM's reset count went back from %d to %d: the TPM was cleared or rolled back, or the evidence is old; if you cleared it, delete the state", seen, a.quoted.resets)
	default:
		a.limit("The machine has rebooted since it was last seen. What ran in between is not in this log.")
	}
}
