package bulk

import (
	"io"
	"testing"

	"example.com/dendro/internal/testkit/evidencetest"
	"example.com/dendro/sml"
)

func BenchmarkWriteCompact(b *testing.B) {
	var log []sml.Measurement
	for _, record := range evidencetest.Files(0, 100_000) {
		log = append(log, sml.AppendIMA(nil, record))
	}
	for b.Loop() {
		must(0, WriteCompact(io.Discard, &sml.Evidence{}, each([]sml.Step{}), each(log)))
	}
}
