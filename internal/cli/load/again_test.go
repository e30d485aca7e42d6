package load

import (
	"testing"

	"example.com/dendro/internal/format/bulk"
	"example.com/dendro/internal/format/packed"
	et "example.com/dendro/internal/testkit/evidencetest"
)

func TestASecondReadingMustGiveTheSameLog(t *testing.T) {
	m := et.New(1)
	m.Measure(et.Files(0, bulk.BlockSize+9)...)
	m.Checkpoint()
	e := m.Evidence([]byte{1})
	var list packed.List
	if err := readAgain(bulk.Of(e), m.Forest.Checkpoint, &list); err != nil || list.Len() != len(m.Log) {
		t.Errorf("got %d of %d measurements, %v", list.Len(), len(m.Log), err)
	}
	e.Measurements[7] = e.Measurements[8]
	if readAgain(bulk.Of(e), m.Forest.Checkpoint, new(packed.List)) == nil {
		t.Error("a changed log was taken")
	}
}
