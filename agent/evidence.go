package agent

import (
	"errors"
	"io"
	"slices"

	"example.com/dendro/internal/format/frames"
	"example.com/dendro/sml"
)

// quotation is evidence whose bulk still lies in the files, where a client can
// take its time over it.
type quotation struct {
	evidence            sml.Evidence
	steps, measurements frames.Span
	tree                io.Reader
}

// gather finds what goes with the latest quote: the log after from, and the IMA
// records between the checkpoint and the quoted PCRs.
func (k *keeper) gather(quote sml.Quote, from *sml.Cursor) (*quotation, error) {
	forest := k.journal.forest
	size := forest.Checkpoint.Size
	var start sml.Cursor
	if from != nil && from.Resets == forest.Begin.Resets && from.Steps <= forest.Steps && from.Measurements <= size {
		start = *from
	} else {
		from = nil
	}
	err := k.cover()
	tail, tailErr := k.store.span(size, k.quoter.covered)
	measurements, spanErr := k.store.span(start.Measurements, size)
	if err := errors.Join(err, tailErr, spanErr); err != nil {
		return nil, err
	}
	q := &quotation{
		evidence:     sml.Evidence{Quote: quote, PCRs: k.quoter.pcrs, From: from},
		steps:        k.journal.file.Span(start.Steps, forest.Steps),
		measurements: measurements,
		tree:         k.store.treeNodes(start.Measurements, size),
	}
	return q, tail.Each(func(frame []byte) error {
		if m := sml.Measurement(frame); m.Kind() == sml.KindIMA {
			q.evidence.Tail = append(q.evidence.Tail, slices.Clone(m))
		}
		return nil
	})
}

// summarize returns the summary of the latest quote.
func (k *keeper) summarize(quote sml.Quote) (sml.Summary, error) {
	s := sml.Summary{Quote: quote, PCRs: k.quoter.pcrs, Base: k.journal.base}
	for step, err := range decoded(k.journal.file.Span(s.Base.Steps, k.journal.forest.Steps), decodeStep) {
		if err != nil {
			return s, err
		}
		s.Steps = append(s.Steps, step)
	}
	return s, nil
}

// writeTo writes the evidence file. It needs neither the keeper nor a lock.
func (q *quotation) writeTo(w io.Writer) error {
	measurements := decoded(q.measurements, func(frame []byte) (sml.Measurement, error) { return frame, nil })
	return q.evidence.EncodeStream(w, decoded(q.steps, decodeStep), measurements, q.tree)
}

func decodeStep(frame []byte) (step sml.Step, err error) {
	err = step.UnmarshalBinary(frame)
	return step, err
}

func decoded[T sml.Step | sml.Measurement](span frames.Span, decode func([]byte) (T, error)) func(func(T, error) bool) {
	return func(yield func(T, error) bool) {
		stopped := errors.New("stopped")
		err := span.Each(func(frame []byte) error {
			if !yield(decode(frame)) {
				return stopped
			}
			return nil
		})
		if err != nil && !errors.Is(err, stopped) {
			var none T
			yield(none, err)
		}
	}
}
