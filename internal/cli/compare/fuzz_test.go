package compare

import (
	"bytes"
	"slices"
	"testing"

	"example.com/dendro/internal/testkit/evidencetest"
	"example.com/dendro/sml"
	"example.com/dendro/validator/reference"
)

// Any input that can be read equals itself, and differs from another by the same files either way.
func FuzzParse(f *testing.F) {
	files := evidencetest.Files(0, 3)
	var evidence, stored bytes.Buffer
	e := withTail(files)
	must(0, e.Encode(&evidence))
	must(must(reference.Build([]sml.Item{sml.RecordItem(files[0]), sml.RecordItem(files[2])}, nil)).WriteTo(&stored))
	for _, data := range [][]byte{logBytes(files[1:]), evidence.Bytes(), stored.Bytes()} {
		f.Add(data)
	}
	other := evidenceOf(files, nil)
	f.Fuzz(func(t *testing.T, data []byte) {
		in, err := parse(data)
		if err != nil {
			return
		}
		_, _ = Ordered(other, in, nil)
		_, _ = Ordered(in, other, nil)
		if same, err := Diff(in, in, nil); err == nil && len(same.Missing) > 0 {
			t.Errorf("it lacks its own %v", same.Missing)
		}
		there, errThere := Diff(in, other, nil)
		back, errBack := Diff(other, in, nil)
		if errThere == nil && errBack == nil && !slices.Equal(there.Added, back.Missing) {
			t.Errorf("%v are added one way, and %v missing the other", there.Added, back.Missing)
		}
	})
}
