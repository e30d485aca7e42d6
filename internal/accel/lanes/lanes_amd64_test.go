//go:build !purego

package lanes

import (
	"cmp"
	"fmt"
	"strings"
	"testing"
)

// processors returns this one with each subset of its instructions.
func processors() (all []processor) {
	has := present()
	for subset := range 8 {
		f := features{avx512: subset&4 != 0, avx2: subset&2 != 0, sha: subset&1 != 0}
		if f.avx512 && !has.avx512 || f.avx2 && !has.avx2 || f.sha && !has.sha {
			continue
		}
		var names []string
		for i, name := range []string{"sha", "avx2", "avx512"} {
			if subset>>i&1 != 0 {
				names = append(names, name)
			}
		}
		all = append(all, processor{cmp.Or(strings.Join(names, "+"), "standard"), f.choice()})
	}
	return all
}

type namedRoutine struct {
	name          string
	hash          routine
	short, usable bool
}

func eachRoutine() []namedRoutine {
	has := present()
	return []namedRoutine{
		{"sha256AVX512", sha256AVX512, false, has.avx512},
		{"sha256AVX2", sha256AVX2, false, has.avx2},
		{"sha256Fours", sha256Fours, false, has.sha},
		{"sha1Pairs", sha1Pairs, true, has.sha},
		{"sha1AVX512", sha1AVX512, true, has.avx512},
		{"sha1AVX2", sha1AVX2, true, has.avx2},
	}
}

// A queue gives few messages to another routine, but each must be right for any number.
func TestEachRoutineAlone(t *testing.T) {
	for _, r := range eachRoutine() {
		t.Run(r.name, func(t *testing.T) {
			if !r.usable {
				t.Skip("this processor lacks the instructions")
			}
			var only choice
			only.sha256.use(1, r.hash)
			only.sha1.use(1, r.hash)
			pretend(t, &only)
			q := &Queue{SHA1: r.short}
			for blocks := range maxBlocks {
				for n := 1; n <= width; n++ {
					check(t, q, repeated(blocks*blockSize+n, n))
				}
			}
		})
	}
}

// BenchmarkRoutines shows from which number of messages a routine pays.
func BenchmarkRoutines(b *testing.B) {
	var sums [width]*[32]byte
	for i := range sums {
		sums[i] = new([32]byte)
	}
	slots := make([]byte, width*2*blockSize)
	for _, r := range eachRoutine() {
		for _, n := range []int{2, 8, width} {
			if r.usable {
				b.Run(fmt.Sprintf("%s/%d", r.name, n), func(b *testing.B) {
					for b.Loop() {
						r.hash(&sums, n, &slots[0], 2*blockSize)
					}
				})
			}
		}
	}
}
