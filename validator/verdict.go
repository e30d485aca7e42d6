package validator

import (
	"slices"

	"example.com/dendro/sml"
	"example.com/dendro/treebuilder"
)

// Mode says how much of a log a verdict rests on.
type Mode string

// The modes.
const (
	// ModeAudit recomputes every measurement, now or in an earlier verdict.
	ModeAudit Mode = "audit"
	// ModeFast reads only those parts of the inventory that are not known.
	ModeFast Mode = "fast"
)

// Verdict is the judgement of one piece of evidence.
type Verdict struct {
	OK   bool `json:"ok"`
	Mode Mode `json:"mode"`
	// Assurance is that of the log's weakest part. EpochAssurance holds from
	// the current epoch's seal on, which came after SealedAt measurements.
	Assurance      sml.Assurance `json:"assurance"`
	EpochAssurance sml.Assurance `json:"epoch_assurance"`
	SealedAt       uint64        `json:"sealed_at,omitempty"`
	// Required is set if Assurance is less than this level, which was asked for.
	Required sml.Assurance `json:"required,omitempty"`
	// FellFrom is set if Assurance is less than this level, which the State remembers.
	FellFrom sml.Assurance `json:"fell_from,omitempty"`
	// IntegrityOnly says that nothing was given to judge the files against.
	IntegrityOnly bool `json:"integrity_only"`
	// BootJudged says that a boot policy was applied.
	BootJudged bool `json:"boot_judged,omitempty"`
	// Blind says that there were rules, but the log holds nothing to judge by
	// them. That fails the verdict.
	Blind bool `json:"blind,omitempty"`
	// Measurements counts the log as far as the quote covers it.
	Measurements uint64 `json:"measurements"`
	Violations   uint64 `json:"violations"`
	// Executions counts the exec measurements. Fast mode does not.
	Executions  Executions `json:"executions"`
	Checkpoints uint64     `json:"checkpoints"`
	Epoch       int        `json:"epoch"`
	LogRoot     sml.Hash   `json:"log_root"`
	Faults      []Fault    `json:"faults"`
	Tamper      []Tamper   `json:"tamper"`
	Notices     []Notice   `json:"notices"`
	// Excused lists the files that were executed, and passed only because an
	// exclude matches their name.
	Excused []File `json:"excused"`
	// Approved lists the files that passed only because Options approves their digest.
	Approved []File `json:"approved,omitempty"`
	// Outdated lists the files that the catalog has only in versions which were
	// replaced since. They are no faults. It is nil without a catalog.
	Outdated []Outdated `json:"outdated,omitzero"`
	// Missing lists up to 1000 of the reference's files that were not measured,
	// and Unseen counts them all. They are no faults. Only an audit of the
	// whole log sets the two.
	Missing []File `json:"missing,omitempty"`
	Unseen  int    `json:"unseen,omitempty"`
	// Hashes counts the inner nodes of the inventory that could not be pruned.
	Hashes int `json:"hashes,omitempty"`
	// Limits says in words what the verdict does not establish.
	Limits []string `json:"limits"`
	// State is what to remember of the machine. It is nil after tamper, when
	// the earlier state stays in force.
	State *State `json:"-"`
	// Outline is set if Options asked for it and an inventory was judged.
	Outline *Outline `json:"-"`

	unplaced bool
	// needsWholeLog says that the verdict is on the end of a log, and that the rest
	// may hold a ground for what it lists.
	needsWholeLog bool
}

// Unplaced reports whether the verdict is on an altered log that came without its
// tree, which would have shown where.
//
// Deprecated: Only dendro itself needs this.
func (v *Verdict) Unplaced() bool { return v.unplaced }

// Executions counts exec measurements by their sml.Method.
type Executions struct {
	Kernel    uint64 `json:"kernel"`
	Userspace uint64 `json:"userspace"`
	Late      uint64 `json:"late"`
}

func (e *Executions) count(m sml.Measurement) {
	switch exec, _ := m.Exec(); exec.Method {
	case sml.MethodKernel:
		e.Kernel++
	case sml.MethodUserspace:
		e.Userspace++
	case sml.MethodLate:
		e.Late++
	}
}

// Fault is an authentic measurement that is not wanted, or a part of the boot.
// The name of such a part starts with "boot:", and it comes before any file.
type Fault struct {
	Name   sml.Text `json:"name"`
	Digest string   `json:"digest"`
	Reason Reason   `json:"reason"`
	// Executed says that the agent saw the file run. Such faults come first.
	Executed bool `json:"executed"`
	// Context is the agent's word on the first execution, if it gave one.
	Context *sml.Context `json:"context,omitempty"`
	// Detail says in words what is wrong with a part of the boot.
	Detail sml.Text `json:"detail,omitempty"`
	// Package is the catalog's package that has this name, or the one that was revoked.
	Package sml.Text `json:"package,omitempty"`
}

// Outdated is a measured file of a package's version that a newer one has replaced.
type Outdated struct {
	Name    sml.Text `json:"name"`
	Digest  string   `json:"digest"`
	Package sml.Text `json:"package"`
	Version sml.Text `json:"version"`
	Newer   sml.Text `json:"newer"`
}

// File names a measured file.
type File struct {
	Name   sml.Text `json:"name"`
	Digest string   `json:"digest"`
	// Context is as in a Fault. Only an excused or approved file can have one.
	Context *sml.Context `json:"context,omitempty"`
}

// Reason says why a measurement is a fault.
type Reason string

// The reasons.
const (
	// ReasonNew: neither the digest nor the name is wanted.
	ReasonNew Reason = "new"
	// ReasonChanged: the name is wanted, with another digest.
	ReasonChanged Reason = "changed"
	// ReasonBadSignature: its signature is broken, or is of other content.
	ReasonBadSignature Reason = "bad_signature"
	// ReasonUnknownSigner: it was signed with a key that is not trusted.
	ReasonUnknownSigner Reason = "unknown_signer"
	// ReasonViolation: the file was open for writing when IMA measured it.
	ReasonViolation Reason = "violation"
	// ReasonUnhashed: the file ran, and the agent could not hash it.
	ReasonUnhashed Reason = "unhashed"
	// ReasonUnknownTemplate: the record's fields cannot be read.
	ReasonUnknownTemplate Reason = "unknown_template"
	// ReasonRevoked: the catalog has revoked the digest, or the package that has it.
	ReasonRevoked Reason = "revoked"
	// ReasonMissing: the boot lacks a part that is wanted.
	ReasonMissing Reason = "missing"
)

// Check names one thing that the validator checks.
type Check string

// The checks.
const (
	CheckQuote         Check = "quote"
	CheckSignature     Check = "signature"
	CheckNonce         Check = "nonce"
	CheckPCRs          Check = "pcrs"
	CheckForest        Check = "forest"
	CheckCheckpoint    Check = "checkpoint"
	CheckLogTree       Check = "log_tree"
	CheckInventory     Check = "inventory"
	CheckIMA           Check = "ima"
	CheckBootAggregate Check = "boot_aggregate"
	CheckBootLog       Check = "boot_log"
	CheckAnchor        Check = "anchor"
	CheckHistory       Check = "history"
	CheckTemplateHash  Check = "template_hash"
	CheckTemplateName  Check = "template_name"
)

// Tamper is data that does not match what vouches for it.
type Tamper struct {
	Check Check `json:"check"`
	// Detail is safe to print.
	Detail string `json:"detail"`
	// Range in the log, or Prefix in the inventory, is the smallest subtree
	// that the damage could be narrowed down to.
	Range  *Range              `json:"range,omitempty"`
	Prefix *treebuilder.Prefix `json:"prefix,omitempty"`
}

// Range is the measurements from Start up to End, counted from 0.
type Range = treebuilder.Range

// Notice is a notice of the agent, and what it means for the verdict.
type Notice struct {
	Code  sml.Text `json:"code"`
	Text  sml.Text `json:"text"`
	Fails bool     `json:"fails"`
}

// newVerdict returns a verdict whose lists are empty, not null, in JSON.
func newVerdict(rules *Rules) *Verdict {
	return &Verdict{
		Mode: ModeAudit, Assurance: sml.Open, EpochAssurance: sml.Open, IntegrityOnly: rules.integrityOnly(),
		Faults: []Fault{}, Excused: []File{}, Tamper: []Tamper{}, Notices: []Notice{}, Limits: []string{},
	}
}

func (v *Verdict) add(found findings) {
	v.Tamper = append(v.Tamper, found.tamper[:min(len(found.tamper), maxTamper-len(v.Tamper))]...)
	v.Limits = append(v.Limits, found.limits...)
}

// describe says which log the verdict is about.
func (v *Verdict) describe(forest sml.Forest) {
	v.Measurements, v.LogRoot = forest.Checkpoint.Size, forest.Checkpoint.LogRoot
	v.Checkpoints, v.Epoch = forest.Checkpoints, forest.Epoch
}

// report lists what the search for faults found in a log with this tally.
//
// With rules, a log that holds nothing to judge fails as Blind. An attacker could
// otherwise pass by switching all measuring off.
func (v *Verdict) report(d *descent, out judgement, t tally, o Options) {
	faults, approved := out.approve(o.Approved)
	v.Hashes, v.Faults = d.hashes, append(v.Faults, sorted(faults)...)
	for _, f := range sorted(approved) {
		v.Approved = append(v.Approved, File{f.Name, f.Digest, f.Context})
	}
	for _, f := range sorted(out.excused) {
		v.Excused = append(v.Excused, File{f.Name, f.Digest, f.Context})
	}
	v.Violations, v.Executions, v.Notices = t.violations, t.executions, checkNotices(t.notices, o)
	v.Outdated = out.outdated
	v.add(d.found)
	v.add(out.limits)
	if v.Blind = !t.judgeable && !v.IntegrityOnly && len(v.Tamper) == 0; v.Blind {
		v.add(caveat("The log holds no measurement of a file, so the rules had nothing to judge. Turn on the agent's exec collector or an IMA policy."))
	}
	if out.passedAsData {
		v.add(caveat("Some files passed by their name, as data. Only the agent's exec measurements show that a file ran, so dendro cannot tell for a time when the agent was not watching, or from an IMA log alone."))
	}
	v.add(d.rules.limits())
}

// conclude is the only place where a verdict becomes OK.
func (v *Verdict) conclude() {
	noticeFails := slices.ContainsFunc(v.Notices, func(n Notice) bool { return n.Fails })
	v.OK = len(v.Tamper) == 0 && len(v.Faults) == 0 && v.Required == "" && !v.Blind && !noticeFails
}
