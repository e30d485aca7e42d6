package history

import (
	"bytes"
	"os"
	"slices"
	"strings"
	"testing"

	"example.com/dendro/internal/format/bulk"
	et "example.com/dendro/internal/testkit/evidencetest"
	"example.com/dendro/sml/imalog"
	"example.com/dendro/validator"
)

// The log fills more than one frame, and the verdict's tamper is of a kind that the evidence alone does not show.
func TestALeanPieceWithTamperJoinsToWholeEvidence(t *testing.T) {
	const file, repeats = "testdata/version1-lean", 1200
	m, nonce := et.New(1), []byte("a nonce")
	m.Measure(slices.Repeat([]imalog.Record{et.File("/"+strings.Repeat("n", 1000), "")}, repeats)...)
	m.Checkpoint()
	e := m.Evidence(nonce)
	head := *e
	head.Steps, head.Measurements, head.Tree = nil, nil, nil
	var reply bytes.Buffer
	must(0, bulk.WriteCompact(&reply, &head, each(e.Steps), each(e.Measurements)))
	fresh := must(Piece(must(bulk.Keep(&reply, MaxJoined)), &validator.Verdict{Tamper: []validator.Tamper{{Check: validator.CheckHistory}}}))
	if *update {
		must(0, os.WriteFile(file, fresh, 0o600))
	}
	for _, piece := range [][]byte{fresh, must(os.ReadFile(file))} {
		v := must(validator.Audit(must(Join([][]byte{piece})), validator.Options{Key: m.Key.Public(), Nonce: nonce}))
		if !v.OK || v.Measurements != repeats+1 || must(readSizes(piece)).size <= window {
			t.Error(essence(v))
		}
	}
}
