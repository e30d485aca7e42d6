package validator_test

import (
	"bytes"
	"crypto"
	"fmt"
	"reflect"
	"runtime"
	"slices"
	"strings"
	"testing"

	"example.com/dendro/internal/testkit/evidencetest"
	"example.com/dendro/sml"
	"example.com/dendro/sml/imalog"
	"example.com/dendro/treebuilder"
	"example.com/dendro/validator"
)

// longLog has n records, some repeated, some violations and some damaged.
func longLog(n int) (log []byte, damaged []uint64) {
	for i := range n {
		r := evidencetest.File(fmt.Sprint("/", i%9000), fmt.Sprint(i%4500))
		r.Violation = i%1000 == 7
		if log = must(r.AppendBinary(log)); i%1500 == 1023 {
			log[len(log)-2] ^= 1
			damaged = append(damaged, uint64(i))
		}
	}
	return log, damaged
}

func TestReplayMatchesOneRecordAtATime(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(0))
	for i, n := range []int{1, 1023, 1024, 1025, 4096, 9217, 20_000, 30_720} {
		runtime.GOMAXPROCS(1 + i%4)
		log, damaged := longLog(n)
		entries, m := must(imalog.Parse(log)), machine()
		m.PCRs[10], m.Padding = sml.Hash{}, imalog.Padding(i%3)
		var tree treebuilder.LogTree
		var inventory treebuilder.Inventory
		for _, e := range entries {
			tree.Add(nil, m.Extend(e.Record).Leaf())
			inventory.Insert(sml.RecordItem(e.Record).Key())
		}
		expected := []validator.Expect{{Bank: crypto.SHA256, PCR: 10, Value: m.PCRs[10][:]}}

		got := must(validator.Replay(entries, validator.ReplayOptions{Expect: expected}))
		var found []uint64
		for _, x := range got.Tamper {
			if x.Check != validator.CheckTemplateHash {
				t.Fatalf("%d records: %v", n, x)
			}
			found = append(found, x.Range.Start)
		}
		if got.LogRoot != tree.Root() || got.InventoryRoot != inventory.Root() || got.Entries != n || *got.Matched != n ||
			got.Violations != (n+992)/1000 || !slices.Equal(found, damaged) {
			t.Errorf("%d records: got %+v, want roots %s and %s, and damage at %v", n, got, tree.Root(), inventory.Root(), damaged)
		}
		for _, size := range []int{len(log), len(log) / 4, 2 * len(log)} { // A file may grow or shrink.
			if streamed := must(validator.ReplayBinary(bytes.NewReader(log), int64(size), expected)); !reflect.DeepEqual(streamed, got) {
				t.Errorf("%d records, streamed as %d bytes: got %+v, want %+v", n, size, streamed, got)
			}
		}
	}
}

func TestReplayBinaryRefusesALogThatIsCutShort(t *testing.T) {
	log, _ := longLog(5000)
	_, err := validator.ReplayBinary(bytes.NewReader(log[:len(log)-1]), int64(len(log)), nil)
	if err == nil || !strings.Contains(err.Error(), "record 5000 at byte offset") {
		t.Errorf("got %v, want an error that names the last record", err)
	}
}
