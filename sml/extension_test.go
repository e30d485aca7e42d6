package sml_test

import (
	"math/rand/v2"
	"reflect"
	"strings"
	"testing"

	"example.com/dendro/sml"
	"example.com/dendro/sml/imalog"
)

func TestExtendingInBatchesIsExtending(t *testing.T) {
	for seed := range uint64(30) {
		r := rand.New(rand.NewPCG(seed, 1))
		var plain, tuned sml.Replay
		var x sml.Extender
		for range 6 {
			records := make([]imalog.Record, r.IntN(50))
			extensions := make([]sml.Extension, len(records))
			for i := range records {
				record := imalog.NewRecord("sha1", make([]byte, 20), strings.Repeat("n", 1+r.IntN(200)))
				if r.IntN(10) == 0 {
					record.Template, record.Data = "ima", append(make([]byte, 20), 1, 0, 0, 0, byte(1+r.IntN(200)))
				}
				record.PCR, record.Violation = []uint32{10, 10, 10, 11, sml.NumPCRs}[r.IntN(5)], r.IntN(60) == 0
				records[i] = record
				x.Add(&extensions[i], &record, &tuned)
			}
			x.Flush()
			for i := range records {
				plain.Extend(records[i])
				if tuned.ExtendBy(&extensions[i]); !reflect.DeepEqual(plain, tuned) {
					t.Fatalf("seed %d: got %v, want %v", seed, tuned, plain)
				}
				if r.IntN(200) == 0 {
					plain.Native, tuned.Native = true, true
				}
			}
		}
	}
}
