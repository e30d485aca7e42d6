package packed

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"testing"
)

// draw returns one of n strings. Some are empty, and some longer than a group.
func draw(r *rand.Rand, n int) []byte {
	switch k := r.IntN(n); k % 97 {
	case 0:
		return []byte{}
	case 1:
		return bytes.Repeat(fmt.Append(nil, k), groupSize)
	default:
		return fmt.Appendf(nil, "/usr/lib/package-%d/file-%d", k/50, k)
	}
}

func TestAListGivesBackWhatItGotAtAnyTime(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 2))
	var list List
	var model, copies [][]byte
	for range 5000 {
		s := draw(r, 10_000)
		list.Append(s)
		model = append(model, s)
		for _, i := range []int{len(model) - 1, r.IntN(len(model))} {
			if got := list.At(i); !bytes.Equal(got, model[i]) {
				t.Fatalf("string %d of %d is %.40q, want %.40q", i, len(model), got, model[i])
			}
		}
		copies = append(copies, list.At(len(model)-1))
	}
	seen := 0
	for i, s := range list.All() {
		if seen++; !bytes.Equal(s, model[i]) || !bytes.Equal(copies[i], model[i]) {
			t.Fatalf("string %d is %.40q and its copy %.40q, want %.40q", i, s, copies[i], model[i])
		}
	}
	if seen != len(model) || list.Len() != len(model) {
		t.Errorf("saw %d strings of %d, want %d", seen, list.Len(), len(model))
	}
}

func TestASetKeepsTheFirstOfEach(t *testing.T) {
	r := rand.New(rand.NewPCG(3, 4))
	var set Set
	var model []string
	has := map[string]bool{}
	for range 20_000 {
		s := draw(r, 8000)
		if added := set.Add(s); added == has[string(s)] {
			t.Fatalf("Add(%.40q) gives %v", s, added)
		} else if added {
			model, has[string(s)] = append(model, string(s)), true
		}
	}
	list := set.Take()
	for i, want := range model {
		if got := list.At(i); string(got) != want {
			t.Fatalf("string %d is %.40q, want %.40q", i, got, want)
		}
	}
	if list.Len() != len(model) || !set.Add([]byte(model[0])) {
		t.Errorf("the list has %d strings, want %d, and the set must be empty", list.Len(), len(model))
	}
}

func TestStringsWithOneHashStayApart(t *testing.T) {
	var set Set
	set.Add([]byte("a"))
	// The slot of "a" now leads to another string, as after a collision.
	set.list = List{}
	set.list.Append([]byte("b"))
	if !set.Add([]byte("a")) || set.Add([]byte("a")) {
		t.Error("a string counts as present because another has its hash")
	}
}
