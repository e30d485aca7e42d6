package bulk

import (
	"bytes"
	"fmt"
	"strings"
	"testing"
)

func TestEachReaderGetsEveryMeasurementInOrder(t *testing.T) {
	for _, size := range []int{0, 1, alone, alone + 1, 3 * ahead * BlockSize} {
		log := numbered(size)
		s := must(Keep(strings.NewReader(compactOf(evidenceOf(log))), roomy))
		var seen [3]int
		var readers []func(*Block)
		for r := range seen {
			readers = append(readers, func(b *Block) {
				for i, m := range b.Measurements {
					if b.Start+i == seen[r] && bytes.Equal(m, log[seen[r]]) {
						seen[r]++
					}
				}
			})
		}
		if err := s.Feed(readers...); err != nil || seen != [3]int{size, size, size} {
			t.Errorf("of %d measurements the readers saw %v; %v", size, seen, err)
		}
	}
}

func TestAReadersPanicReachesTheCaller(t *testing.T) {
	defer func() {
		if cause := fmt.Sprint(recover()); !strings.Contains(cause, "a reader's bug") {
			t.Errorf("recovered %s", cause)
		}
	}()
	_ = Of(evidenceOf(numbered(2*ahead*BlockSize))).Feed(func(*Block) {}, func(*Block) { panic("a reader's bug") })
}
