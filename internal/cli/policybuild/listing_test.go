package policybuild

import (
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
)

func TestListingIsASortedMapOfSets(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	word := func(most int) string {
		w := make([]byte, random.IntN(most+1))
		for i := range w {
			w[i] = "\x00 _a\xff"[random.IntN(5)]
		}
		return string(w)
	}
	var l listing
	model := map[string][]string{}
	for range 30 {
		for range 40 {
			name, digest := word(4), word(2)
			if got, want := l.has(kernelName(name)), model[kernelName(name)] != nil; got != want {
				t.Fatalf("has %q: got %v, want %v", name, got, want)
			}
			l.add(name, []byte(digest))
			model[kernelName(name)] = append(model[kernelName(name)], digest)
		}
		var got, want [][]string
		for name, pairs := range l.byName() {
			line := []string{string(name)}
			for _, p := range pairs {
				line = append(line, string(l.digest(p)))
			}
			got = append(got, line)
		}
		for _, name := range slices.Sorted(maps.Keys(model)) {
			want = append(want, append([]string{name}, slices.Compact(slices.Sorted(slices.Values(model[name])))...))
		}
		if !slices.EqualFunc(got, want, slices.Equal) || l.names() != len(want) {
			t.Fatalf("got %d names in %q, want %q", l.names(), got, want)
		}
	}
}

func (l *listing) names() (n int) {
	for range l.byName() {
		n++
	}
	return n
}
