package sml

import (
	"bytes"
	"reflect"
	"slices"
	"testing"

	"example.com/dendro/sml/imalog"
)

func TestUsualItemsMatchAnyItems(t *testing.T) {
	usual := imalog.NewRecord("sha256", bytes.Repeat([]byte{7}, 32), "/bin/sh").Data
	all := [][]byte{usual}
	for i := range usual {
		all = append(all, usual[:i], slices.Concat(usual[:i], []byte{0}, usual[i+1:]), slices.Concat(usual[:i], []byte{usual[i] + 1}, usual[i+1:]))
	}
	for _, data := range all {
		for _, template := range []string{"ima-ng", "ima-sig", "ima-buf", "ima"} {
			for _, violation := range []bool{false, true} {
				r := imalog.Record{Template: template, Data: data, Violation: violation}
				if got, want := RecordItem(r), anyRecordItem(r); !reflect.DeepEqual(got, want) {
					t.Errorf("%+v: got %+v, want %+v", r, got, want)
				}
			}
		}
	}
}
