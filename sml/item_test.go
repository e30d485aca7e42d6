package sml_test

import (
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"reflect"
	"testing"

	"example.com/dendro/sml"
	"example.com/dendro/sml/imalog"
)

func recordWith(template string, fields ...string) imalog.Record {
	r := imalog.Record{PCR: 10, Template: template}
	for _, field := range fields {
		r.Data = append(binary.LittleEndian.AppendUint32(r.Data, uint32(len(field))), field...)
	}
	return r
}

func TestSubjectsLeaveTheInventoryAlone(t *testing.T) {
	// SM3 of "abc", from the standard.
	digest, _ := hex.DecodeString("66c7f0f462eeedd9d1f2d46bdc10e4e24167c4875cf2f7a2297da02b8f4ba8e0")
	sm3, name := "sm3:\x00"+string(digest), "/a\x00"
	named := func(class sml.Class, algorithm string) sml.Item {
		return sml.Item{Class: class, Algorithm: algorithm, Digest: digest, Name: []byte("/a")}
	}
	opaque := func(r imalog.Record) sml.Item {
		sum := sha256.Sum256(r.Data)
		return sml.Item{Class: sml.ClassOpaque, Algorithm: "sha256", Digest: sum[:], Name: []byte(r.Template)}
	}
	file := named(sml.ClassFile, "sm3")
	cgpath := recordWith("ima-cgpath", "/usr/bin/dash:swapper/0\x00", "/a/longer/name.scope\x00", sm3, name)
	custom := recordWith("d-ng|n-ng|cgn", sm3, name, "\x00")
	unended := recordWith("ima-cgpath", "swapper/0", "/\x00", sm3, name)
	empty := recordWith("ima-cgpath", "", "", sm3, name)
	violation := cgpath
	violation.Violation = true
	for what, c := range map[string]struct {
		record        imalog.Record
		item, subject sml.Item
	}{
		"ima-cgpath":           {cgpath, opaque(cgpath), file},
		"a format with cgn":    {custom, opaque(custom), file},
		"text without its NUL": {unended, opaque(unended), opaque(unended)},
		"no text":              {empty, opaque(empty), opaque(empty)},
		"a violation":          {violation, sml.Item{Class: sml.ClassViolation}, named(sml.ClassViolation, "sm3")},
		"a buffer under SM3":   {recordWith("ima-buf", sm3, name, "abc"), file, named(sml.ClassBuffer, "sm3")},
		"a relabelled file":    {recordWith("ima-buf", sm3, name, "signature"), file, file},
		"an unknown hash": {
			recordWith("ima-buf", "streebog256:\x00"+string(digest), name, "abc"),
			named(sml.ClassFile, "streebog256"), named(sml.ClassFile, "streebog256"),
		},
	} {
		if got := sml.RecordItem(c.record); !reflect.DeepEqual(got, c.item) {
			t.Errorf("%s has the item %+v, want %+v", what, got, c.item)
		}
		if got := sml.RecordSubject(c.record); !reflect.DeepEqual(got, c.subject) {
			t.Errorf("%s has the subject %+v, want %+v", what, got, c.subject)
		}
	}
}

func TestAnchorUnderSM3(t *testing.T) {
	// From openssl, for a sealed value of zeros.
	digest, _ := hex.DecodeString("ccfd19e8dbcf13bade611410dee89723bb400e67aa604f127f6361615695c2c3")
	for algorithm, want := range map[string]bool{"sm3": true, "sm3-256": true, "sha256": false, "streebog256": false} {
		it := sml.Item{Class: sml.ClassFile, Algorithm: algorithm, Digest: digest, Name: []byte("/run/" + sml.AnchorFile)}
		if it.IsAnchor(sml.Hash{}) != want || it.IsAnchor(sml.Hash{1}) {
			t.Errorf("%s: want %v for its own value, and false for another", algorithm, want)
		}
		if it.Digest = nil; it.IsAnchor(sml.Hash{}) {
			t.Errorf("%s: an item without a digest is an anchor", algorithm)
		}
	}
}
