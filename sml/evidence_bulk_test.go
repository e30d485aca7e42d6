package sml_test

import (
	"bytes"
	"encoding/json"
	"os"
	"testing"

	"example.com/dendro/sml"
)

// Whatever ParseEvidence accepts, encoding/json alone must read the same.
func FuzzParseEvidence(f *testing.F) {
	file, err := os.ReadFile(goldenDir + "/evidence.json")
	if err != nil {
		f.Fatal(err)
	}
	f.Add(file)
	for _, change := range [][2]string{{"\",\n\"", "\"\n\""}, {"\",\n\"A", "\",\n\"\nA"}, {"\"],\n\"tree", "\",],\n\"tree"}, {"\"tree\":\"", "\"tree\":\"!"}, {"\",\n\"A", "\",\n\"\\u0041"}} {
		f.Add(bytes.Replace(file, []byte(change[0]), []byte(change[1]), 1))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		got, err := sml.ParseEvidence(data)
		if err != nil {
			return
		}
		var want sml.Evidence
		check(t, json.Unmarshal(data, &want))
		var a, b bytes.Buffer
		check(t, got.Encode(&a))
		if check(t, want.Encode(&b)); a.String() != b.String() {
			t.Errorf("got %s\nwant %s", &a, &b)
		}
	})
}
