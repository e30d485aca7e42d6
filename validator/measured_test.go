package validator_test

import (
	"crypto/sha1"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"testing"

	"example.com/dendro/sml"
	"example.com/dendro/sml/imalog"
	"example.com/dendro/treebuilder"
	"example.com/dendro/validator"
	"example.com/dendro/validator/policy"
)

func entryWith(template string, fields ...string) imalog.Entry {
	e := imalog.Entry{Record: imalog.Record{PCR: 10, Template: template}}
	for _, field := range fields {
		e.Data = append(binary.LittleEndian.AppendUint32(e.Data, uint32(len(field))), field...)
	}
	sum := sha1.Sum(e.Data)
	e.TemplateHash = sum[:]
	return e
}

func TestRecordsAreJudgedAsTheirSubjects(t *testing.T) {
	digest, sm3 := sha256.Sum256([]byte("env")), imalog.Sum("sm3", []byte("6.12"))
	entries := []imalog.Entry{
		entryWith("ima-cgpath", "/usr/bin/dash:swapper/0\x00", "/system.slice\x00", "sha256:\x00"+string(digest[:]), "/usr/bin/env\x00"),
		entryWith("ima-buf", "sm3:\x00"+string(sm3), "kernel_version\x00", "6.12"),
	}
	root := treebuilder.InventoryRoot([]treebuilder.Key{sml.RecordItem(entries[0].Record).Key(), sml.RecordItem(entries[1].Record).Key()})
	buffers := fmt.Sprintf(`"ima-buf": {"kernel_version": ["%x"]}`, sm3)
	for text, want := range map[string]string{
		fmt.Sprintf(`{"digests": {"/usr/bin/env": ["%x"]}, %s}`, digest, buffers):                           "",
		fmt.Sprintf(`{"digests": {"/usr/bin/env": ["%x"]}}`, digest):                                        "kernel_version new;",
		fmt.Sprintf(`{"digests": {"/usr/bin/env": ["%x"]}, %s}`, sm3, buffers):                              "/usr/bin/env changed;",
		fmt.Sprintf(`{"digests": {}, "excludes": ["/system", "/usr/bin/dash", "ima-cgpath"], %s}`, buffers): "/usr/bin/env new;",
	} {
		p, err := policy.Parse([]byte(text), nil)
		if err != nil {
			t.Fatal(err)
		}
		rules, err := validator.NewRules(validator.Wanted{Policy: p})
		if err != nil {
			t.Fatal(err)
		}
		v, err := validator.Replay(entries, validator.ReplayOptions{Rules: rules})
		if err != nil {
			t.Fatal(err)
		}
		got := ""
		for _, fault := range v.Faults {
			got += fmt.Sprintf("%s %s;", fault.Name, fault.Reason)
		}
		if got != want || v.OK != (want == "") || v.InventoryRoot != root {
			t.Errorf("%s: got %v, %q and the root %v; want %q and %v", text, v.OK, got, v.InventoryRoot, want, root)
		}
	}
}
