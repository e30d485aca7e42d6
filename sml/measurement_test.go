package sml_test

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"reflect"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"example.com/dendro/sml"
	"example.com/dendro/sml/imalog"
	"example.com/dendro/treebuilder"
)

// seeds is how many examples a property is tried on.
const seeds = 300

func someBytes(seed int) []byte { return rapid.SliceOf(rapid.Byte()).Example(seed) }

func TestMeasurementsRoundTrip(t *testing.T) {
	for seed := range seeds {
		record := imalog.Record{
			PCR: rapid.Uint32().Example(seed), Violation: seed%2 == 0,
			Template: string(someBytes(seed)), Data: append([]byte{}, someBytes(seeds+seed)...),
		}
		m := sml.AppendIMA(nil, record)
		if got, err := m.IMA(); err != nil || !reflect.DeepEqual(got, record) {
			t.Fatalf("got %+v, %v; want %+v", got, err, record)
		}
		if _, err := m.Item(); err != nil {
			t.Fatalf("%+v has no item: %v", record, err)
		}
		notice := sml.Notice{Code: sml.NoticeForeign, Text: sml.Text(someBytes(seed))}
		if got, err := notice.Measurement().Notice(); err != nil || got != notice {
			t.Fatalf("got %+v, %v; want %+v", got, err, notice)
		}
	}
}

func TestMalformedMeasurementsHaveNoItem(t *testing.T) {
	for name, m := range map[string]string{
		"empty":                 "",
		"unknown kind":          "\x7fabc",
		"short IMA head":        "\x01\x00\x00\x00\x0a\x00\x00",
		"violation flag of 2":   "\x01\x00\x00\x00\x0a\x02\x00\x01x",
		"template past the end": "\x01\x00\x00\x00\x0a\x00\x00\x02x",
		"notice without code":   "\x03",
		"code past the end":     "\x03\x02x",
	} {
		if item, err := sml.Measurement(m).Item(); err == nil {
			t.Errorf("%s: got %+v", name, item)
		}
	}
}

func TestItemClasses(t *testing.T) {
	digest := sha256.Sum256([]byte("content"))
	file := imalog.NewRecord("sha256", digest[:], "name")
	buffer := func(content string) imalog.Record {
		data := binary.LittleEndian.AppendUint32(slices.Clone(file.Data), uint32(len(content)))
		return imalog.Record{Template: "ima-buf", Data: append(data, content...)}
	}
	for name, c := range map[string]struct {
		record imalog.Record
		want   sml.Class
	}{
		"file":                   {file, sml.ClassFile},
		"buffer":                 {buffer("content"), sml.ClassBuffer},
		"relabelled signed file": {buffer("a signature"), sml.ClassFile},
		"violation":              {imalog.Record{Template: "ima-ng", Data: file.Data, Violation: true}, sml.ClassViolation},
		"unknown template":       {imalog.Record{Template: "ima-new", Data: file.Data}, sml.ClassOpaque},
		"broken fields":          {imalog.Record{Template: "ima-ng", Data: file.Data[1:]}, sml.ClassOpaque},
	} {
		if got := sml.RecordItem(c.record).Class; got != c.want {
			t.Errorf("%s: got %v, want %v", name, got, c.want)
		}
	}
}

func TestKeysDifferInEveryFieldAndGroupByDigest(t *testing.T) {
	prefix := sml.DigestPrefix("sha256", []byte("ab"))
	seen := map[treebuilder.Key]bool{}
	for _, it := range []sml.Item{
		{Class: sml.ClassFile, Algorithm: "sha256", Digest: []byte("ab"), Name: []byte("c")},
		{Class: sml.ClassFile, Algorithm: "sha256", Digest: []byte("ab"), Name: []byte("d")},
		{Class: sml.ClassBuffer, Algorithm: "sha256", Digest: []byte("ab"), Name: []byte("c")},
		{Class: sml.ClassFile, Algorithm: "sha256", Digest: []byte("a"), Name: []byte("bc")},
		{Class: sml.ClassFile, Algorithm: "sha256a", Digest: []byte("b"), Name: []byte("c")},
		{Class: sml.ClassFile, Algorithm: "sm3", Digest: []byte("ab"), Name: []byte("c")},
	} {
		key := it.Key()
		if seen[key] {
			t.Errorf("%+v has the key of another item", it)
		}
		seen[key] = true
		if under := bytes.Equal(key[:32], prefix.Key[:32]); under != (it.DigestText() == "sha256:6162") {
			t.Errorf("%+v: under the digest's prefix: %v", it, under)
		}
	}
}
