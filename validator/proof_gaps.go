package validator

import (
	"bytes"
	"fmt"
	"slices"

	"example.com/dendro/internal/format/bulk"
	"example.com/dendro/sml"
)

// Gaps counts the places where a log shows that it lacks a file's digest. Any of
// them may be the content that a proof calls absent. The counts are the prover's
// word: the inventory is keyed by hashes, so no branch of it can show them.
type Gaps struct {
	// Violations are files that IMA could not measure reliably.
	Violations int `json:"violations,omitempty"`
	// Unhashed are files that were seen, and have no digest to compare.
	Unhashed int `json:"unhashed,omitempty"`
	// Missed counts the notices that events went unrecorded.
	Missed int `json:"missed,omitempty"`
}

// String says what the gaps are.
func (g Gaps) String() string {
	return fmt.Sprintf("violations: %d, files without a digest: %d, notices of missed events: %d", g.Violations, g.Unhashed, g.Missed)
}

// census holds a log's measurements against one digest, as they arrive.
type census struct {
	digest, algorithm string
	sum               []byte

	gaps Gaps
	// comparable counts the files that were hashed with that algorithm, and others the rest.
	comparable, others int
	// other is the last of those, and opaque the first record whose template is not understood.
	other, opaque sml.Item
	// measured says that a file or a buffer has the digest.
	measured bool
}

// newCensus takes a digest that Prove has checked, or none.
func newCensus(digest string) *census {
	algorithm, sum, _ := splitDigest(digest)
	return &census{digest: digest, algorithm: algorithm, sum: sum}
}

func (c *census) read(b *bulk.Block) {
	for _, m := range b.Measurements {
		item, _ := m.Item() // Prove refuses a log in which this fails.
		if item.Class == sml.ClassFile || item.Class == sml.ClassBuffer {
			c.measured = c.measured || item.Algorithm == c.algorithm && bytes.Equal(item.Digest, c.sum)
		}
		switch {
		case item.Class == sml.ClassNotice:
			c.gaps.countNotice(m)
		case item.Class == sml.ClassViolation:
			c.gaps.Violations++
		case item.Class == sml.ClassOpaque:
			if c.opaque.Class == 0 {
				c.opaque = item // It shares no memory with the block.
			}
		case len(item.Digest) == 0:
			c.gaps.Unhashed++
		case m.Kind() == sml.KindIMA && isBootAggregate(item):
			// It is of a PCR bank, and says nothing of how files are hashed.
		case item.Algorithm == c.algorithm:
			c.comparable++
		default:
			c.others++
			c.other.Algorithm, c.other.Name = item.Algorithm, append(c.other.Name[:0], item.Name...)
		}
	}
}

// countGaps also keeps an honest prover from a proof that would mislead. The lack
// of a digest shows the lack of a content only among files that were hashed in
// the same way, so it refuses a log that has any other.
func (c *census) countGaps(tail []sml.Measurement) (_ Gaps, err error) {
	algorithm, comparable, others, other := c.algorithm, c.comparable, c.others, c.other
	switch {
	case slices.ContainsFunc(tail, func(m sml.Measurement) bool { return bytes.Contains(m, c.sum) }):
		err = fmt.Errorf("%s was measured just after the evidence's last checkpoint; take a new quote", c.digest)
	case c.opaque.Class != 0:
		err = fmt.Errorf("the inventory lacks the digests of records with the template %.64v, so a digest's absence from it would mean nothing", sml.Text(c.opaque.Name))
	case comparable == 0 && others > 0:
		err = fmt.Errorf("nothing in this log was measured with %s, so the digest's absence would mean nothing; its files were measured with %.32v", algorithm, sml.Text(other.Algorithm))
	case comparable == 0:
		err = fmt.Errorf("nothing in this log was measured with %s, so the digest's absence would mean nothing; it has no file's digest", algorithm)
	case others > 0:
		err = fmt.Errorf("not all of this log was measured with %s: any of %d other measurements may be the same content, such as that of %.200v with %.32v",
			algorithm, others, sml.Text(other.Name), sml.Text(other.Algorithm))
	}
	return c.gaps, err
}

func (g *Gaps) countNotice(m sml.Measurement) {
	switch notice, _ := m.Notice(); notice.Code { // Prove has decoded it.
	case sml.NoticeResumed, sml.NoticeForeign: // These are about the registers.
	case sml.NoticeUnhashed:
		g.Unhashed++
	default:
		g.Missed++
	}
}

// refuseStandIn refuses a digest that the inventory holds only in the place of
// one: a violation's zeros, or the hash of a record that is not understood.
func (c *census) refuseStandIn() error {
	if c.measured {
		return nil
	}
	return fmt.Errorf("%s is no content's digest in this log: it stands for a violation or for a record of an unknown template", c.digest)
}
