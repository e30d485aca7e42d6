package validator

import (
	"bytes"
	"crypto"
	"crypto/sha256"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"example.com/dendro/internal/format/document"
	"example.com/dendro/internal/format/input"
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
	// Options is the fingerprint of the options under which the rest was found.
	Options    sml.Hash    `json:"terms"`
	Frontier   []sml.Hash  `json:"frontier"`
	IMA        imaState    `json:"ima"`
	Breaks     int         `json:"breaks,omitempty"`
	Violations uint64      `json:"violations,omitempty"`
	Executions Executions  `json:"executions"`
	Notices    []Notice    `json:"notices,omitempty"`
	Faults     []keptFault `json:"faults,omitempty"`
	Excused    []keptFault `json:"excused,omitempty"`
	// Judgeable says that the log holds something to judge, and PassedAsData that
	// something in it passed by its name.
	Judgeable    bool `json:"sighted,omitempty"`
	PassedAsData bool `json:"passed_as_data,omitempty"`
	// Level is the highest assurance that the machine has shown, in any boot.
	// The first release did not write it.
	Level sml.Assurance `json:"level,omitempty"`
	Boot  *keptBoot     `json:"boot,omitempty"`
	// Catalog is set if the rules had one.
	Catalog *keptCatalog `json:"catalog,omitempty"`
	TreeTPM treeHistory  `json:"tree_tpm,omitzero"`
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
	} else if slices.ContainsFunc(slices.Concat(f.Faults, f.Excused), func(k keptFault) bool { return len(k.Key) != len(treebuilder.Key{}) }) {
		err = errors.New("a fault has no key")
	} else if f.Level != "" && !f.Level.Meets(sml.Open) {
		err = errors.New("its level is unknown")
	} else if f.Boot != nil && len(f.Boot.PCRs) < bootPCRs {
		err = errors.New("its boot rests on too few PCRs")
	} else if err == nil && f.Catalog != nil {
		_, err = decodeFiles(f.Catalog.Files)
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

// fingerprint covers every option that bears on what a state holds. Without it, a
// file that had passed under lax rules would stay passed under strict ones.
func (o Options) fingerprint() sml.Hash {
	rules := o.Rules.orNone()
	text := fmt.Appendf(rules.fingerprint[:], "%v %v", o.IgnorePCRs, slices.Contains(o.AllowNotices, sml.NoticeUnhashed))
	if !rules.integrityOnly() {
		text = append(text, " executed"...) // The faults of the first release do not say what ran.
	}
	if boot := rules.wanted.Boot; boot != nil {
		text = fmt.Appendf(text, " boot %s %d", boot.policy.Fingerprint(), o.AnchorPCR)
	}
	if o.TreeTPM {
		text = append(text, " tree TPM"...)
	}
	return sha256.Sum256(text)
}

// Cursor returns where an audit can go on from, for a sml.QuoteRequest, or nil
// if it needs the whole log.
func (o Options) Cursor() *sml.Cursor {
	if o.State == nil || o.State.file.Options != o.fingerprint() {
		return nil
	}
	f := &o.State.file
	if f.Level == "" && len(f.IMA.Replay.Values) > 1 {
		return nil // The first release counted an anchor in any of IMA's PCRs.
	}
	if !o.Rules.continues(f.Catalog) {
		return nil
	}
	return &sml.Cursor{Resets: f.Forest.Begin.Resets, Steps: f.Forest.Steps, Measurements: f.Forest.Checkpoint.Size}
}

// SameBoot reports whether both states are from the same boot, if they are of one machine.
func (s *State) SameBoot(other *State) bool {
	return s.file.Forest.Begin.Resets == other.file.Forest.Begin.Resets
}

// resume returns where the checks stood, and hands the judge what did not pass by its content.
func (s *State) resume(j *judge) (progress, error) {
	f := &s.file
	for _, kept := range slices.Concat(f.Faults, f.Excused) {
		j.suspects[treebuilder.Key(kept.Key)] = &suspect{Fault: kept.Fault}
	}
	j.passedAsData = f.PassedAsData
	tree, _ := treebuilder.ResumeLogTree(f.Forest.Checkpoint.Size, f.Frontier) // ParseState has tried it.
	p := progress{
		forest: f.Forest, breaks: f.Breaks, tree: tree, ima: f.IMA, boot: s.keptBoot(j.rules), treeTPM: f.TreeTPM,
		tally: tally{violations: f.Violations, executions: f.Executions, notices: slices.Clone(f.Notices), judgeable: f.Judgeable},
	}
	return p, j.reopen(f.Catalog)
}

// newState keeps an audit that found no tamper.
func newState(o Options, p progress, out judgement, best sml.Assurance) *State {
	return &State{stateFile{
		Label: stateFormat().Label(), Key: keyID(o.Key), Forest: p.forest, Options: o.fingerprint(), Frontier: p.tree.Frontier(),
		IMA: p.ima, Breaks: p.breaks, Violations: p.tally.violations, Executions: p.tally.executions, Notices: checkNotices(p.tally.notices, o),
		Faults: keep(out.faults), Excused: keep(out.excused), Judgeable: p.tally.judgeable, PassedAsData: out.passedAsData,
		Level: best, Boot: p.boot, TreeTPM: p.treeTPM,
	}}
}

func keep(faults map[treebuilder.Key]Fault) (kept []keptFault) {
	for key, fault := range faults {
		kept = append(kept, keptFault{key[:], fault})
	}
	slices.SortFunc(kept, func(a, b keptFault) int { return bytes.Compare(a.Key, b.Key) })
	return kept
}

// bestLevel returns the highest assurance that the machine has shown.
func (s *State) bestLevel() sml.Assurance {
	if s == nil {
		return sml.Open
	}
	f := &s.file
	if f.Level != "" {
		return f.Level
	}
	anchor := anchoring{held: f.Forest.Sealed && f.IMA.Anchored == f.Forest.Anchors[len(f.Forest.Anchors)-1], kexec: f.IMA.Kexec > 0}
	l, _ := levelsOf(f.Forest, anchor, f.Notices)
	return l.whole
}
