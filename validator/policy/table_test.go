package policy

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

// listed returns the sorted digests of each name in a table, also of one that has none.
func listed(t *table) map[string][]string {
	all := map[string][]string{}
	for _, s := range t.slots {
		if s.first != 0 {
			all[string(slices.Concat(t.entries.name(s.first)))] = nil
		}
	}
	for name, digest := range t.all {
		all[string(name)] = append(all[string(name)], string(digest))
	}
	for _, digests := range all {
		slices.Sort(digests)
	}
	return all
}

// checkTable takes two bytes for each step, and does the same to a table and to a map.
func checkTable(t *testing.T, steps []byte) {
	var got table
	model := map[string][]string{}
	names, digests := []string{""}, []string{"", "a", "ab", "b", "/1"}
	folders := []string{"", "/", "/a/", "/a/1", "/a/1/", "/b/", strings.Repeat("/long", 50) + "/", strings.Repeat("/long", 51) + "/"}
	for i := range 255 {
		names = append(names, folders[i%len(folders)]+strings.TrimPrefix(fmt.Sprint(i/len(folders)), "0"))
	}
	for ; len(steps) >= 2; steps = steps[2:] {
		if name, digest := names[steps[0]], digests[int(steps[1])%len(digests)]; digest == "" {
			got.set([]byte(name))
			model[name] = nil
		} else {
			got.add([]byte(name), []byte(digest))
			model[name] = append(model[name], digest)
			slices.Sort(model[name])
		}
	}
	if all := listed(&got); got.names != len(model) || !maps.EqualFunc(all, model, slices.Equal) {
		t.Fatalf("got %d names: %q, want %q", got.names, all, model)
	}
	for _, name := range names {
		got.touch([][]byte{[]byte(name)})
		for _, digest := range digests {
			want := New
			if all, ok := model[name]; slices.Contains(all, digest) {
				want = Listed
			} else if ok {
				want = Changed
			}
			if outcome := got.lookUp([]byte(name), []byte(digest)); outcome != want {
				t.Fatalf("%q with %q: got %v, want %v", name, digest, outcome, want)
			}
		}
	}
}

func TestTableAgainstAMap(t *testing.T) {
	source := rand.NewChaCha8([32]byte{})
	for n := range 100 {
		steps := make([]byte, 12*n)
		_, _ = source.Read(steps)
		checkTable(t, steps)
	}
}

func FuzzTable(f *testing.F) {
	f.Add([]byte{1, 0, 1, 1, 1, 2, 0, 0, 1, 3, 0, 4, 1, 0})
	f.Fuzz(checkTable)
}

// A hash has 32 bits, so among a million names some share one.
func TestNamesWithOneHash(t *testing.T) {
	files, seen := tableFor(0), map[uint32][]byte{}
	for i := 0; ; i++ {
		name := fmt.Append(nil, "/", i)
		other, found := seen[files.hash(name)]
		if seen[files.hash(name)] = name; !found {
			continue
		}
		files.add(other, []byte("a"))
		if got := files.lookUp(name, []byte("a")); got != New {
			t.Errorf("%s is %v, with only %s listed", name, got, other)
		}
		files.add(name, []byte("b"))
		if files.lookUp(name, []byte("a")) != Changed || files.lookUp(name, []byte("b")) != Listed || files.lookUp(other, []byte("a")) != Listed {
			t.Errorf("%s and %s are mixed up: %q", name, other, listed(&files))
		}
		return
	}
}
