package validator

import "slices"

// scanBatch is the first measurements of some items, decoded.
type scanBatch struct {
	firsts  []int32
	decoded [256]measured
}

// examineAll has the judge look at every item. It tells the policy some names
// ahead, because looking one up in a large policy is mostly waiting for memory.
func (log *authenticLog) examineAll(j *judge) error {
	var names [][]byte
	for b := range log.batches {
		names = names[:0]
		for n := range b.firsts {
			names = append(names, b.decoded[n].Name)
		}
		if j.policy != nil {
			j.policy.Prepare(names)
		}
		for n, i := range b.firsts {
			if _, err := j.examine(log.keys[i], b.decoded[n]); err != nil {
				return err
			}
		}
	}
	return nil
}

// batches yields all the items. Another goroutine decodes the next ones meanwhile,
// so the caller must not read the log's measurements.
func (log *authenticLog) batches(yield func(*scanBatch) bool) {
	const ahead = 8
	ready, free := make(chan *scanBatch, ahead), make(chan *scanBatch, ahead)
	go func() {
		defer close(ready)
		made := 0
		for firsts := range slices.Chunk(log.firsts, len(scanBatch{}.decoded)) {
			var b *scanBatch
			if made++; made <= ahead {
				b = new(scanBatch)
			} else if b = <-free; b == nil {
				return
			}
			b.firsts = firsts
			for n, i := range firsts {
				b.decoded[n] = log.at(int(i))
			}
			ready <- b
		}
	}()
	defer func() {
		for close(free); <-ready != nil; { // The goroutine ends after the batches that it has.
		}
	}()
	for b := range ready {
		if !yield(b) {
			return
		}
		free <- b
	}
}
