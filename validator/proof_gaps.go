package validator

import (
	"bytes"
	"fmt"
	"slices"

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

// countGaps also keeps an honest prover from a proof that would mislead. The lack
// of a digest shows the lack of a content only among files that were hashed in
// the same way, so it refuses a log that has any other.
func countGaps(e *sml.Evidence, digest string) (gaps Gaps, err error) {
	algorithm, sum, _ := splitDigest(digest) // Prove has checked it.
	if slices.ContainsFunc(e.Tail, func(m sml.Measurement) bool { return bytes.Contains(m, sum) }) {
		return gaps, fmt.Errorf("%s was measured just after the evidence's last checkpoint; take a new quote", digest)
	}
	var comparable, others int
	var other sml.Item
	for _, m := range e.Measurements {
		switch item, _ := m.Item(); { // Prove has decoded it.
		case item.Class == sml.ClassNotice:
			gaps.countNotice(m)
		case item.Class == sml.ClassViolation:
			gaps.Violations++
		case item.Class == sml.ClassOpaque:
			return gaps, fmt.Errorf("the inventory lacks the digests of records with the template %.64v, so a digest's absence from it would mean nothing", sml.Text(item.Name))
		case len(item.Digest) == 0:
			gaps.Unhashed++
		case m.Kind() == sml.KindIMA && isBootAggregate(item):
			// It is of a PCR bank, and says nothing of how files are hashed.
		case item.Algorithm == algorithm:
			comparable++
		default:
			others, other = others+1, item
		}
	}
	switch {
	case comparable == 0 && others > 0:
		err = fmt.Errorf("nothing in this log was measured with %s, so the digest's absence would mean nothing; its files were measured with %.32v", algorithm, sml.Text(other.Algorithm))
	case comparable == 0:
		err = fmt.Errorf("nothing in this log was measured with %s, so the digest's absence would mean nothing; it has no file's digest", algorithm)
	case others > 0:
		err = fmt.Errorf("not all of this log was measured with %s: any of %d other measurements may be the same content, such as that of %.200v with %.32v",
			algorithm, others, sml.Text(other.Name), sml.Text(other.Algorithm))
	}
	return gaps, err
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
func refuseStandIn(e *sml.Evidence, digest string) error {
	algorithm, sum, _ := splitDigest(digest) // Prove has checked it.
	if slices.ContainsFunc(e.Measurements, func(m sml.Measurement) bool {
		item, _ := m.Item()
		return item.Algorithm == algorithm && bytes.Equal(item.Digest, sum) && (item.Class == sml.ClassFile || item.Class == sml.ClassBuffer)
	}) {
		return nil
	}
	return fmt.Errorf("%s is no content's digest in this log: it stands for a violation or for a record of an unknown template", digest)
}
