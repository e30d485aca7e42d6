package document

import (
	"bytes"
	"encoding/json"
	"strings"
	"testing"
	"unicode"
)

// depthOf is how deeply valid JSON nests, by the decoder's reading.
func depthOf(data []byte) (deepest int) {
	d, depth := json.NewDecoder(bytes.NewReader(data)), 0
	d.UseNumber()
	for token, err := d.Token(); err == nil; token, err = d.Token() {
		switch token {
		case json.Delim('{'), json.Delim('['):
			depth++
		case json.Delim('}'), json.Delim(']'):
			depth--
		}
		deepest = max(deepest, depth)
	}
	return deepest
}

// The shape is the one that the decoder sees, only the wanted label passes, and a refusal is safe to print.
func FuzzParse(f *testing.F) {
	f.Add([]byte(`{"format": "a", "version": 1, "list": ["AA=="], "x": "\\\"[{"}`))
	f.Add([]byte("$ cat a\n" + `{"format": "a", "version": 2, "list": ["!", 1], "map": {"1": 1}}$`))
	f.Add([]byte(strings.Repeat("[", maxDepth) + `"]"` + strings.Repeat("]", maxDepth)))
	f.Fuzz(func(t *testing.T, data []byte) {
		if small := len(data) < MostElements(0); small && json.Valid(data) && (checkShape(data) == nil) != (depthOf(data) <= maxDepth) {
			t.Errorf("%d levels give %v", depthOf(data), checkShape(data))
		}
		var doc struct {
			Label
			List [][]byte    `json:"list"`
			Map  map[int]int `json:"map"`
		}
		want := Format{Name: "a", Version: 1}
		if err := Parse(data, want, &doc); err == nil && doc.Label != want.Label() {
			t.Errorf("%+v passes", doc.Label)
		} else if err != nil && strings.ContainsFunc(err.Error(), func(c rune) bool { return !unicode.IsPrint(c) }) {
			t.Errorf("%q is not safe to print", err)
		}
	})
}
