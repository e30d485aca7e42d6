package validator

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math/bits"
	"slices"

	"example.com/dendro/internal/format/bulk"
	"example.com/dendro/internal/format/document"
	"example.com/dendro/internal/format/input"
	"example.com/dendro/sml"
	"example.com/dendro/treebuilder"
)

func proofFormat() document.Format { return document.Format{Name: "dendro-proof", Version: 1} }

// Proof shows one statement about a quoted log, and holds no file's name.
// Nothing in it is to be believed before CheckProof has passed it.
type Proof struct {
	Statement Statement `json:"statement"`
	// Branch leads from the inventory's root to a digest or a node. It is an
	// encoded treebuilder.Branch.
	Branch []byte `json:"branch,omitempty"`
	// Siblings lead from a range to the log tree's root, lowest first.
	Siblings []sml.Hash `json:"siblings,omitempty"`
	// Gaps is what the prover admits about a digest that is absent.
	Gaps Gaps `json:"gaps,omitzero"`
	sml.Summary
}

type proofFile struct {
	document.Label
	Proof
}

// ParseProof decodes a proof file. It checks the form, not the content.
func ParseProof(data []byte) (*Proof, error) {
	return input.Parse(data, input.Proof, parseProof)
}

func parseProof(data []byte) (*Proof, error) {
	var file proofFile
	if err := document.Parse(data, proofFormat(), &file); err != nil {
		return nil, err
	}
	return &file.Proof, nil
}

// Encode writes the proof as a file.
func (p *Proof) Encode(w io.Writer) error {
	return json.NewEncoder(w).Encode(proofFile{proofFormat().Label(), *p})
}

// Prove returns a proof of whatever is true of a subject in complete evidence.
// It does not check the evidence's quote. It refuses to prove a digest absent
// unless all that the log has hashed was hashed in the same way.
func Prove(e *sml.Evidence, subject Subject) (*Proof, error) { return ProveStream(bulk.Of(e), subject) }

// ProveStream is [Prove] for a stream, which it reads once.
//
// Deprecated: Only dendro itself needs this.
func ProveStream(s *bulk.Stream, subject Subject) (*Proof, error) {
	prefix, err := subject.prefix()
	if err != nil {
		return nil, err
	}
	summary, err := summarize(s)
	if err != nil {
		return nil, err
	}
	p := &Proof{Statement: Statement{Subject: subject}, Summary: *summary}
	last := *summary.Steps[0].Checkpoint
	if subject.Range != nil {
		err = p.proveRange(s, last)
	} else {
		err = p.provePrefix(s, last, prefix)
	}
	if err != nil {
		return nil, err
	}
	return p, nil
}

// summarize gives the steps of a lean stream their values, which a proof has.
func summarize(s *bulk.Stream) (*sml.Summary, error) {
	summary, err := s.Head.Summary()
	if err != nil || !s.Lean {
		return summary, err
	}
	summary.Steps = slices.Clone(summary.Steps)
	forest := summary.Base
	for i, step := range summary.Steps {
		forest, summary.Steps[i].Written, _ = forest.Next(step, nil) // Summary has taken these steps.
	}
	return summary, nil
}

var errUnprovable = errors.New("the measurements do not match the evidence's last checkpoint; `dendro verify` says where")

func (p *Proof) proveRange(s *bulk.Stream, last sml.Checkpoint) error {
	siblings, err := siblingsOf(*p.Statement.Range, last.Size)
	if err != nil {
		return err
	}
	// These nodes cover the log, and each is the root of a tree over its own measurements.
	nodes := append([]Range{*p.Statement.Range}, siblings...)
	parts, whole := make([]treebuilder.LogTree, len(nodes)), treebuilder.LogTree{}
	var hasher bulk.LeafHasher
	err = s.Feed(func(b *bulk.Block) {
		leaves, start := hasher.Of(b), whole.Size()
		whole.AddAll(leaves)
		for i, node := range nodes {
			if from, to := max(node.Start, start), min(node.End, whole.Size()); from < to {
				parts[i].AddAll(leaves[from-start : to-start])
			}
		}
	})
	if err != nil {
		return err
	} else if whole.Size() != last.Size || whole.Root() != last.LogRoot {
		return errUnprovable
	}
	hashes := make([]sml.Hash, len(parts))
	for i := range parts {
		hashes[i] = parts[i].Root()
	}
	p.Statement.Value, p.Siblings = &hashes[0], hashes[1:]
	return nil
}

// siblingsOf returns the nodes beside the path from r to the root of a log
// tree, lowest first.
func siblingsOf(r Range, size uint64) ([]Range, error) {
	if r.Start >= r.End || r.End > size {
		return nil, fmt.Errorf("the range %d:%d is not in a log of %d measurements", r.Start, r.End, size)
	}
	var siblings []Range
	for at := (Range{Start: 0, End: size}); at != r; {
		switch mid := at.Start + 1<<(bits.Len64(at.End-at.Start-1)-1); {
		case r.End <= mid:
			siblings, at.End = append(siblings, Range{Start: mid, End: at.End}), mid
		case r.Start >= mid:
			siblings, at.Start = append(siblings, Range{Start: at.Start, End: mid}), mid
		default:
			return nil, fmt.Errorf("the range %d:%d is no subtree of the log tree; the smallest that holds it is %d:%d", r.Start, r.End, at.Start, at.End)
		}
	}
	slices.Reverse(siblings)
	return siblings, nil
}

func (p *Proof) provePrefix(s *bulk.Stream, last sml.Checkpoint, prefix treebuilder.Prefix) error {
	reading, census := newLogReading(s.Head, last, tally{}), newCensus(p.Statement.Digest)
	if err := s.Feed(reading.read, census.read); err != nil {
		return err
	}
	log := reading.finish()
	if found := reading.found; found.failed() {
		return fmt.Errorf("measurement %d: %s", found.tamper[0].Range.Start, found.tamper[0].Detail)
	} else if log.root() != last.InventoryRoot {
		return errUnprovable
	}
	branch, err := treebuilder.ProvePrefix(log.inventory, prefix)
	if err != nil {
		return err
	}
	if p.Statement, err = p.Statement.shownBy(branch, prefix); err != nil {
		return err
	}
	if digest := p.Statement.Digest; digest != "" && p.Statement.Absent {
		p.Gaps, err = census.countGaps(s.Head.Tail)
	} else if digest != "" {
		err = census.refuseStandIn()
	}
	if err != nil {
		return err
	}
	p.Branch, err = branch.AppendBinary(nil)
	return err
}
