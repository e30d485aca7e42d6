package sml_test

import (
	"encoding/json"
	"slices"
	"strings"
	"testing"
	"time"

	"example.com/dendro/sml"
	"example.com/dendro/treebuilder"
)

var goldenContexts = []sml.Context{
	{Time: time.UnixMilli(1700000000123).UTC(), UID: 1000, PID: 42, ParentPID: 7, Parent: "a\x1b, unit \"b", Unit: "crio-c.scope", Container: "c", Runtime: "cri-o", Pod: "p"},
	{Time: time.UnixMilli(1600000000000).UTC(), PID: 1, Running: true},
}

func TestGoldenContext(t *testing.T) {
	var got []sml.Context
	for r := range sml.ReadContexts("testdata/context-v1").Records() {
		i := len(got)
		got = append(got, *r.Context())
		if !slices.Equal(r, sml.NewContextRecord(uint64(3+i), treebuilder.Key{63: byte(i)}, goldenContexts[i])) {
			t.Errorf("record %d is encoded differently", i)
		}
	}
	if !slices.Equal(got, goldenContexts) {
		t.Fatalf("got %v", got)
	}
	const want = `2023-11-14T22:13:20Z, uid 1000, pid 42, parent "a\x1b, unit \x22b", unit crio-c.scope, container c, runtime cri-o, pod p`
	if got[0].String() != want {
		t.Errorf("got %s", got[0])
	}
}

func TestEvidenceWithMalformedContextIsRead(t *testing.T) {
	for _, value := range []string{`null`, `7`, `"?"`, `[1, 2]`, `{"a": []}`, `"` + strings.Repeat("AAAA", sml.MaxContexts) + `"`} {
		e, err := sml.ParseEvidence([]byte(`{"format": "dendro-evidence", "version": 1, "context": ` + value + `}`))
		if err != nil || len(e.Context) > 0 {
			t.Errorf("%.20s: got %v", value, err)
		}
	}
}

// Whatever is read as a context can be printed, and kept in a state.
func FuzzContexts(f *testing.F) {
	f.Add([]byte(sml.ReadContexts("testdata/context-v1")))
	f.Add([]byte(sml.NewContextRecord(0, treebuilder.Key{}, sml.Context{Time: time.Unix(1<<40, 0)})))
	f.Fuzz(func(t *testing.T, data []byte) {
		for r := range sml.Contexts(data).Records() {
			_, _ = r.Index(), r.Tag()
			if c := r.Context(); c != nil {
				var back sml.Context
				text, err := json.Marshal(c)
				if err != nil || json.Unmarshal(text, &back) != nil || back != *c || strings.ContainsAny(c.String(), "\n\x1b") {
					t.Errorf("got %v from %s: %v", back, text, err)
				}
			}
		}
	})
}
