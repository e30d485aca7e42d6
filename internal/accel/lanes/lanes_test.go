package lanes

import (
	"crypto/sha1"
	"crypto/sha256"
	"fmt"
	"math/rand/v2"
	"testing"
)

func model(message []byte, short bool) (sum [32]byte) {
	if !short {
		return sha256.Sum256(message)
	}
	*(*[sha1.Size]byte)(sum[:]) = sha1.Sum(message)
	return sum
}

// eachWay gives a test a queue for each hash, with the lanes and without.
func eachWay(t *testing.T, test func(t *testing.T, check func(sizes []int))) {
	available := wide
	defer func() { wide = available }()
	for way := range 4 {
		q, source := &Queue{SHA1: way&1 == 1}, rand.NewChaCha8([32]byte{})
		wide = func() bool { return way&2 == 2 }
		t.Run(fmt.Sprintf("sha1=%t,wide=%t", q.SHA1, wide()), func(t *testing.T) {
			if wide() && !available() {
				t.Skip("this processor or build has no lanes")
			}
			test(t, func(sizes []int) {
				got, want := make([][32]byte, len(sizes)), make([][32]byte, len(sizes))
				for i, size := range sizes {
					got[i][31] = 1
					message := q.Add(&got[i], size)
					_, _ = source.Read(message)
					want[i] = model(message, q.SHA1)
				}
				q.Flush()
				for i, size := range sizes {
					if got[i] != want[i] {
						t.Fatalf("message %d of %d, with %d bytes: got %x, want %x", i, len(sizes), size, got[i], want[i])
					}
				}
			})
		})
	}
}

func TestEveryLengthInEveryLane(t *testing.T) {
	eachWay(t, func(_ *testing.T, check func([]int)) {
		for size := range (maxBlocks + 2) * blockSize {
			sizes := make([]int, width+size%width)
			for i := range sizes {
				sizes[i] = size
			}
			check(sizes)
		}
	})
}

func TestMixedLengths(t *testing.T) {
	eachWay(t, func(_ *testing.T, check func([]int)) {
		r := rand.New(rand.NewPCG(1, 2))
		for n := range 200 {
			sizes, longest := make([]int, n), 1+r.IntN((maxBlocks+2)*blockSize)
			for i := range sizes {
				sizes[i] = r.IntN(longest)
			}
			check(sizes)
		}
	})
}

func TestIdleLanesStoreNothing(t *testing.T) {
	for n := range width {
		var q Queue
		var earlier, later [width][32]byte
		for i := range earlier {
			q.Add(&earlier[i], 0)
		}
		q.Flush()
		clear(earlier[:])
		for i := range n {
			q.Add(&later[i], 0)
		}
		if q.Flush(); earlier != [width][32]byte{} {
			t.Fatalf("hashing %d messages wrote to a sum from before the last Flush", n)
		}
	}
}

func TestExtend(t *testing.T) {
	source := rand.NewChaCha8([32]byte{})
	var pair [64]byte
	for range 1000 {
		_, _ = source.Read(pair[32:])
		want := pair
		*(*[32]byte)(want[:]) = sha256.Sum256(pair[:])
		if Extend(&pair); pair != want {
			t.Fatalf("got %x, want %x", pair, want)
		}
	}
}

func BenchmarkTwoBlocks(b *testing.B) {
	var message [100]byte
	var sum [32]byte
	for _, short := range []bool{false, true} {
		b.Run(fmt.Sprintf("sha1=%t/queue", short), func(b *testing.B) {
			q := Queue{SHA1: short}
			for b.Loop() {
				copy(q.Add(&sum, len(message)), message[:])
			}
		})
		b.Run(fmt.Sprintf("sha1=%t/standard", short), func(b *testing.B) {
			for b.Loop() {
				sum = model(message[:], short)
			}
		})
	}
}

func BenchmarkExtend(b *testing.B) {
	var pair [64]byte
	b.Run("own", func(b *testing.B) {
		for b.Loop() {
			Extend(&pair)
		}
	})
	b.Run("standard", func(b *testing.B) {
		for b.Loop() {
			*(*[32]byte)(pair[:]) = sha256.Sum256(pair[:])
		}
	})
}
