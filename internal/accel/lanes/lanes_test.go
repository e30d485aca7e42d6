package lanes

import (
	"crypto/sha1"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
)

func model(message []byte, short bool) (sum [32]byte) {
	if !short {
		return sha256.Sum256(message)
	}
	*(*[sha1.Size]byte)(sum[:]) = sha1.Sum(message)
	return sum
}

// processor is a kind of processor that this one can stand in for.
type processor struct {
	name   string
	choice *choice
}

// pretend uses c until the test ends.
func pretend(tb testing.TB, c *choice) {
	before := chosen
	tb.Cleanup(func() { chosen = before })
	chosen = func() *choice { return c }
}

// eachWay gives a test a queue for each hash on each kind of processor.
func eachWay(t *testing.T, test func(t *testing.T, q *Queue)) {
	for _, p := range processors() {
		for _, short := range []bool{false, true} {
			t.Run(fmt.Sprintf("%s/sha1=%t", p.name, short), func(t *testing.T) {
				pretend(t, p.choice)
				test(t, &Queue{SHA1: short})
			})
		}
	}
}

// random returns messages of these sizes.
func random(sizes []int) (messages [][]byte) {
	source := rand.NewChaCha8([32]byte{byte(len(sizes))})
	for _, size := range sizes {
		message := make([]byte, size)
		_, _ = source.Read(message)
		messages = append(messages, message)
	}
	return messages
}

func repeated(size, n int) [][]byte { return random(slices.Repeat([]int{size}, n)) }

// check hashes the messages with q and with the model. It also requires that the
// queue is left as it must be for the next ones.
func check(t *testing.T, q *Queue, messages [][]byte) {
	t.Helper()
	got := make([][32]byte, len(messages))
	for i, message := range messages {
		got[i][31] = 1
		copy(q.Add(&got[i], len(message)), message)
	}
	q.Flush()
	for i, message := range messages {
		if want := model(message, q.SHA1); got[i] != want {
			t.Fatalf("message %d of %d, with %d bytes: got %x, want %x", i, len(messages), len(message), got[i], want)
		}
	}
	for b, g := range q.groups {
		if g != nil && (g.n != 0 || string(g.slots) != string(zeros[:len(g.slots)])) {
			t.Fatalf("the group for %d blocks is not empty after %d messages", b+1, len(messages))
		}
	}
}

var zeros [width * maxBlocks * blockSize]byte

func TestEveryLengthInEveryLane(t *testing.T) {
	var groups [][][]byte
	for size := range (maxBlocks + 2) * blockSize {
		groups = append(groups, repeated(size, width+size%width))
	}
	eachWay(t, func(t *testing.T, q *Queue) {
		for _, messages := range groups {
			check(t, q, messages)
		}
	})
}

func TestMixedLengths(t *testing.T) {
	var groups [][][]byte
	r := rand.New(rand.NewPCG(1, 2))
	for n := range 200 {
		sizes, longest := make([]int, n), 1+r.IntN((maxBlocks+2)*blockSize)
		for i := range sizes {
			sizes[i] = r.IntN(longest)
		}
		groups = append(groups, random(sizes))
	}
	eachWay(t, func(t *testing.T, q *Queue) {
		for _, messages := range groups {
			check(t, q, messages)
		}
	})
}

func TestAnEmptyQueueChangesItsHash(t *testing.T) {
	eachWay(t, func(t *testing.T, q *Queue) {
		for n := range 2 * width {
			check(t, q, repeated(100, n))
			q.SHA1 = !q.SHA1
		}
	})
}

func TestIdleLanesStoreNothing(t *testing.T) {
	eachWay(t, func(t *testing.T, q *Queue) {
		for n := range width {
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
	})
}

// Each two bytes of sizes give a message, which starts somewhere in text.
func FuzzQueue(f *testing.F) {
	f.Add([]byte("\x80\x00\xff"), slices.Repeat([]byte{55, 0, 56, 0, 0, 4}, width+3))
	f.Add([]byte{}, []byte{0, 0})
	all := processors()
	f.Fuzz(func(t *testing.T, text, sizes []byte) {
		const longest = (maxBlocks + 2) * blockSize
		text = slices.Repeat(append(text[:len(text):len(text)], 1), 2*longest/(len(text)+1)+1)
		var messages [][]byte
		for i := range min(len(sizes)/2, longest) {
			messages = append(messages, text[i:][:binary.LittleEndian.Uint16(sizes[2*i:])%longest])
		}
		for _, p := range all {
			pretend(t, p.choice)
			check(t, &Queue{}, messages)
			check(t, &Queue{SHA1: true}, messages)
		}
	})
}

func TestExtend(t *testing.T) {
	for _, p := range processors() {
		pretend(t, p.choice)
		var pair [64]byte
		for _, value := range repeated(32, 1000) {
			copy(pair[32:], value)
			want := pair
			*(*[32]byte)(want[:]) = sha256.Sum256(pair[:])
			if Extend(&pair); pair != want {
				t.Fatalf("%s: got %x, want %x", p.name, pair, want)
			}
		}
	}
}

func BenchmarkTwoBlocks(b *testing.B) {
	var message [100]byte
	var sum [32]byte
	for _, short := range []bool{false, true} {
		for _, p := range processors() {
			b.Run(fmt.Sprintf("sha1=%t/%s", short, p.name), func(b *testing.B) {
				pretend(b, p.choice)
				q := Queue{SHA1: short}
				for b.Loop() {
					copy(q.Add(&sum, len(message)), message[:])
				}
			})
		}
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
