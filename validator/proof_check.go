package validator

import (
	"crypto"
	"errors"
	"fmt"

	"example.com/dendro/sml"
	"example.com/dendro/treebuilder"
)

// ProofVerdict is the judgement of a proof.
type ProofVerdict struct {
	OK        bool          `json:"ok"`
	Assurance sml.Assurance `json:"assurance"`
	// Proved is true of the log at Checkpoint. Both are nil after tamper.
	Proved     *Statement      `json:"proved,omitempty"`
	Checkpoint *sml.Checkpoint `json:"checkpoint,omitempty"`
	// Unmet is what was wanted, if the proof is sound but shows something else.
	Unmet *Statement `json:"unmet,omitempty"`
	// Gaps is the prover's word, and may be too low.
	Gaps   Gaps     `json:"gaps,omitzero"`
	Tamper []Tamper `json:"tamper"`
	// Limits says in words what the proof does not establish.
	Limits []string `json:"limits"`
}

// CheckProof judges a proof against the machine's attestation key and the
// nonce of its quote. If want is nil, a sound proof of any statement is OK.
func CheckProof(p *Proof, key crypto.PublicKey, nonce []byte, want *Statement) (*ProofVerdict, error) {
	if key == nil || len(nonce) == 0 {
		return nil, errors.New("a proof is checked with a key and a nonce")
	}
	prefix, err := p.Statement.prefix()
	if err != nil {
		return nil, fmt.Errorf("the proof's statement: %w", err)
	}
	forest, found := checkSummary(&p.Summary, key, nonce)
	if !found.failed() && p.Statement.Range != nil {
		found = p.checkRange(forest.Checkpoint)
	} else if !found.failed() {
		found = p.checkBranch(forest.Checkpoint, prefix)
	}
	verdict := &ProofVerdict{Assurance: sml.Open, Tamper: append([]Tamper{}, found.tamper...), Limits: []string{}}
	if found.failed() {
		return verdict, nil
	}
	verdict.Proved, verdict.Checkpoint, verdict.Limits = new(p.Statement), &forest.Checkpoint, p.limits()
	verdict.Gaps = p.Gaps
	if verdict.OK = want == nil || p.Statement.Meets(*want); !verdict.OK {
		verdict.Unmet = want
	}
	return verdict, nil
}

// checkRange hashes the range's value up to the quoted log root. The path follows
// from the range and the quoted size, so a prover cannot move a value elsewhere.
func (p *Proof) checkRange(c sml.Checkpoint) findings {
	s := p.Statement
	if s.Absent || s.Value == nil {
		return failure(CheckLogTree, "a range must have a value")
	}
	siblings, err := siblingsOf(*s.Range, c.Size)
	if err != nil {
		return failure(CheckLogTree, "%v", err)
	}
	if len(p.Siblings) != len(siblings) {
		return failure(CheckLogTree, "the proof has %d siblings, want %d", len(p.Siblings), len(siblings))
	}
	root := *s.Value
	for i, sibling := range siblings {
		if sibling.Start > s.Range.Start {
			root = treebuilder.NodeHash(root, p.Siblings[i])
		} else {
			root = treebuilder.NodeHash(p.Siblings[i], root)
		}
	}
	if root != c.LogRoot {
		return failure(CheckLogTree, "the proof leads to the root %v, but the TPM quoted %v", root, c.LogRoot)
	}
	return findings{}
}

// checkBranch wants the branch to hash to the quoted inventory root, and reads the
// statement from it anew. A prover could otherwise attach any claim to a true branch.
func (p *Proof) checkBranch(c sml.Checkpoint, prefix treebuilder.Prefix) findings {
	branch, err := treebuilder.ParseBranch(p.Branch)
	if err != nil {
		return failure(CheckInventory, "%v", err)
	}
	if branch.Hash != c.InventoryRoot {
		return failure(CheckInventory, "the proof leads to the root %v, but the TPM quoted %v", branch.Hash, c.InventoryRoot)
	}
	shown, err := p.Statement.shownBy(branch, prefix)
	if err != nil {
		return failure(CheckInventory, "%v", err)
	}
	if shown.Absent != p.Statement.Absent || !samePointee(shown.Value, p.Statement.Value) {
		return failure(CheckInventory, "the proof claims what its branch does not show, which is that %v", shown)
	}
	return findings{}
}

func (p *Proof) limits() []string {
	s := p.Statement
	limits := []string{"A proof leaves out the log: the IMA log, the boot, the seal and the agent's notices were not checked."}
	if s.Range == nil {
		limits = append(limits, "The agent is trusted to have built the inventory fully and from the log alone.")
	}
	if s.Absent {
		limits = append(limits, "Absence says nothing of events that were lost or never measured, or of records after the checkpoint.")
	}
	if algorithm, _, err := splitDigest(s.Digest); err == nil && s.Absent {
		limits = append(limits, "Absence holds for "+algorithm+" only, and a proof cannot show that the machine hashes its files so. "+
			"The same content may be in the log under another algorithm, as an fs-verity digest, as a violation or in a record of an unknown template.")
	} else if err == nil {
		limits = append(limits, "Presence does not say under which name the content was measured, or whether it ran.")
	}
	if p.Gaps != (Gaps{}) {
		limits = append(limits, fmt.Sprintf("The prover says that the log has gaps, any of which may be this content (%v).", p.Gaps))
	}
	return limits
}
